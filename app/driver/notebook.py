"""What Jupyter shows of a result: a table, and figures that need no file."""

import base64
import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from html import escape
from importlib import import_module
from typing import Any

from app.driver.proof_in_words import certified, percent


@dataclass(frozen=True)
class Figure:
    """A drawn figure. `png` is the content of its file."""

    name: str
    png: bytes = field(repr=False)

    def _repr_png_(self) -> bytes:
        return self.png


class Figures(list[Figure]):
    """A list that shows its figures when it is a cell's value, or is given to `display`."""

    def _ipython_display_(self) -> None:
        import_module("IPython.display").display(*self)  # loaded already by whoever calls this

    def _repr_html_(self) -> str:
        """For notebooks that do not run on IPython."""
        encoded = (base64.b64encode(figure.png).decode() for figure in self)
        return "".join(f'<img src="data:image/png;base64,{text}">' for text in encoded)


def table(summary: Mapping[str, Any], verdict: str) -> str:
    s = summary
    rows = {
        "objective": f"{s['objective']:.8g}",
        "certificate": certified(s["certificate"]) if s.get("certificate") else "",
        "without a budget": bound_in_words(s, digits=8),
        "misfit": f"{s['misfit']:.5g}" if s.get("misfit") is not None else "",
        "K": f"{s['K']:.6g}",
        "support": f"{s['support_measure']:.6g} of a domain of {s['domain_measure']:.6g}",
        "pieces": pieces_in_words(s),
        "rules": rules_in_words(s),
        "marginal value": gain_in_words(s),
        "method": f"{s['settings']['method']}, {verdict}",
        "mesh": f"{s['nodes']:,} nodes, {s['cells']:,} cells",
        "steps": f"{len(s['times'])}, to t = {s['times'][-1]:g}" if s.get("times") else "",
        "time": f"{s['seconds']['total']:.1f} s",
    }
    lines = "".join(
        f'<tr><th>{name}</th><td style="text-align: left">{escape(text)}</td></tr>'
        for name, text in [*rows.items(), *(("note", note) for note in s["notes"])]
        if text
    )
    return f"<table><caption>{escape(s['problem'])}</caption>{lines}</table>"


def pieces_in_words(summary: Mapping[str, Any]) -> str:
    """Empty for a result that was stored without them."""
    if (pieces := summary.get("pieces")) is None:
        return ""
    count = summary["piece_count"]
    measures = [f"{piece['measure']:.3g}" for piece in pieces[:3]]
    if count < 2:
        return str(count)
    listed = f"{', '.join(measures[:-1])} and {measures[-1]}"
    return f"{count:,}, {'the largest of' if count > len(measures) else 'of'} {listed}"


def rules_in_words(summary: Mapping[str, Any]) -> str:
    """The certificate's bound holds without them too, so its gap is the most that they cost."""
    if (rules := summary.get("rules")) is None:
        return ""
    names = {
        "min_size": f"a size of at least {rules['min_size'] or 0:g}",
        "pieces": f"at most {rules['pieces']} piece{'' if rules['pieces'] == 1 else 's'}",
        "uniform": "one value on each piece",
    }
    if rules["broken"]:
        return "NOT MET: " + ", ".join(names[name] for name in rules["broken"])
    met = ", ".join(text for name, text in names.items() if rules[name]) + ": met"
    gap = (summary.get("certificate") or {}).get("gap")
    if gap is not None and math.isfinite(gap):
        return f"{met}; they cost at most the proof's {percent(gap)} %"
    if rules["objective_without"] is None:
        return met
    return f"{met}; without, the run reached {rules['objective_without']:.8g}"


def bound_in_words(summary: Mapping[str, Any], digits: int) -> str:
    bound = summary["lower_bound"]
    return "" if bound is None else f"at least {bound:.{digits}g} on this mesh"


def gain_in_words(summary: Mapping[str, Any]) -> str:
    """For a share of the budget, as a unit of it may be far larger than the domain."""
    if (marginal := summary.get("marginal_value")) is None:
        return ""
    gain = marginal * summary["K"] / 100
    if summary["lower_bound"] is not None:
        gain = min(gain, summary["objective"] - summary["lower_bound"])
    return f"1 % more budget would gain {gain:.3g}"
