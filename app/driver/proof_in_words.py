"""What a certificate says, in the same words wherever it is shown."""

import math
from collections.abc import Mapping
from decimal import ROUND_CEILING, Decimal
from typing import Any


def proof_lines(certificate: dict[str, Any] | None) -> str:
    if certificate is None:
        return ""
    bound, gap, kind = certificate["bound"], certificate["gap"], certificate["kind"]
    anywhere = certificate["holds_for"] == "continuum"
    if gap is None or gap >= 1:
        claim = f"nothing on {'any' if anywhere else 'this'} mesh is below {bound:.6g}"
    elif anywhere:
        claim = f"no support of this measure, on any mesh, can do more than {percent(gap)} % better"
    else:
        claim = f"within {percent(gap)} % of the best possible on this mesh"
    lines = f"  proof      {claim} ({'no budget' if kind == 'unconstrained' else kind})\n"
    if why := certificate.get("weakness"):
        lines += f"             The gap may be wide because the bound is weak: {why}.\n"
    return lines


def certified(certificate: Mapping[str, Any]) -> str:
    where = "on this mesh" if certificate["holds_for"] == "mesh" else "on any mesh"
    bound, gap = f"at least {certificate['bound']:.8g}", certificate["gap"]
    if gap is None or not math.isfinite(gap):
        return f"the best possible {where} is {bound}"
    return f"within {percent(gap)} % of the best possible {where}, which is {bound}"


def percent(gap: float) -> str:
    """To two digits and rounded up, so that what is said of a gap stays true."""
    exact = Decimal(f"{max(100 * gap, 1e-6):.12g}")
    unit = Decimal(1).scaleb(exact.adjusted() - 1)
    return f"{exact.quantize(unit, ROUND_CEILING).normalize():f}"
