"""What a certificate says, in the same words wherever it is shown."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, ROUND_FLOOR, Decimal
from typing import Any

_WHERE = {
    "continuum": "on any mesh",
    "sampled": "for the data and the shape as this run sampled them",
    "mesh": "on this mesh",
}
_KINDS = {"unconstrained": "even without a budget", "evident": "by the signs of its terms"}


def proof_lines(certificate: Mapping[str, Any] | None) -> str:
    """For the summary of a run."""
    if certificate is None:
        return ""
    labelled = [("proof", _statement(certificate)), *(("", each) for each in _doubts(certificate))]
    for place, sentence in enumerate(certificate.get("assumes", ())):
        labelled.append(("" if place else "assumes", sentence))
    return "".join(f"  {label:11}{text}\n" for label, text in labelled)


def certified(certificate: Mapping[str, Any]) -> str:
    """As one paragraph."""
    assumes = certificate.get("assumes", [])
    sentences = [f"{_statement(certificate)}.", *_doubts(certificate)]
    return " ".join([*sentences, "It assumes:", *assumes] if assumes else sentences)


def percent(gap: float) -> str:
    """To two digits and rounded up, so that what is said of a gap stays true."""
    return f"{_rounded(max(100 * gap, 1e-6), 2, ROUND_CEILING):f}"


def floor(bound: float) -> str:
    """To seven digits and rounded down, for the same reason."""
    return f"{float(_rounded(bound, 7, ROUND_FLOOR)) + 0.0:.7g}"


def _statement(certificate: Mapping[str, Any]) -> str:
    gap = certificate["gap"]
    kind = certificate["kind"]
    holds_for = certificate["holds_for"]
    if holds_for == "continuum" and "assumes" not in certificate:
        holds_for = "sampled"  # earlier releases knew the data by samples alone
    where = _WHERE[holds_for]
    how = _KINDS.get(kind, f"by {kind}")
    least = f"below {floor(certificate['bound'])} ({how})"
    if gap is None or not math.isfinite(gap):
        return f"no layout gets {least}, {where}"
    return f"no layout can do more than {percent(gap)} % better, {where}: none gets {least}"


def _doubts(certificate: Mapping[str, Any]) -> list[str]:
    sentences = []
    if advice := certificate.get("advice"):
        sentences.append(f"That gap is wide, so the result may be far from the best. {advice}")
    if why := certificate.get("weakness"):
        sentences.append(f"The gap may be due to the bound: {why}.")
    return sentences


def _rounded(value: float, digits: int, direction: str) -> Decimal:
    exact = Decimal(f"{value:.12g}")
    unit = Decimal(1).scaleb(exact.adjusted() + 1 - digits)
    return exact.quantize(unit, direction).normalize()
