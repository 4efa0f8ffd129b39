"""The summary that a run prints at its end."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from app.driver.notebook import bound_in_words, gain_in_words, pieces_in_words, rules_in_words
from app.driver.proof_in_words import proof_lines
from app.driver.result import Result


def overview(results: Sequence[Result], folder: Path, seconds: float) -> str:
    parts = []
    for result in results:
        s = result.summary
        verdict = result.verdict if result.feasible else result.verdict + _remedy(s)
        steps = f"{s['dc_iterations']} DC and {s['newton_iterations']} Newton steps"
        if "l1_weight" in s:
            steps = f"{s['l1_iterations']} SpaRSA steps with weight {s['l1_weight']:.5g}"
        misfit = f", misfit {s['misfit']:.5g}" if s.get("misfit") is not None else ""
        method = s["settings"]["method"]
        domain = s["domain_measure"]
        least = bound_in_words(s, digits=6)
        bound = f" (without a budget {least})" if least else " (not proved convex)"
        parts.append(
            f"\n{s['problem']}, method {method}, K = {result.K:.6g}: {verdict}\n"
            f"  objective  {result.objective:.8g}{bound}{misfit}\n"
            f"{proof_lines(result.certificate)}"
            f"  support    {result.support_measure:.6g} of a domain of {domain:.6g}\n"
            f"{_shape(s)}"
            f"  work       {steps}, {s['dofs']:,} free nodes"
        )
    ranks = results[0].summary["ranks"]
    noun = "ranks" if ranks > 1 else "rank"
    parts.append(f"\nResults are in {folder} ({seconds:.1f} s on {ranks} {noun}).")
    return "\n".join(parts)


def _remedy(summary: dict[str, Any]) -> str:
    """For a support that is over the budget."""
    if "l1_weight" in summary:
        return " (raise --l1-weight, or leave it out)"
    if not summary["dc_iterations"] or "rules" in summary:  # the penalty has played no part
        return ""
    if "rho" not in summary.get("provenance", {}).get("defaults", ()):
        return " (raise --rho, or leave it out)"
    return " (raise --rho)" if summary["converged"] else ""


def _shape(summary: dict[str, Any]) -> str:
    facts = "; ".join(filter(None, [pieces_in_words(summary), gain_in_words(summary)]))
    lines = {"pieces": facts, "rules": rules_in_words(summary)}
    return "".join(f"  {label:11}{text}\n" for label, text in lines.items() if text)
