"""A solution as the `notes` of a finished result in a checkpoint. The keys never change."""

from collections.abc import Mapping
from typing import Any

from app.protocols import Fit, L1Run, Solution

_PLAIN = (
    "converged",
    "unfitted",
    "bound",
    "doubt",
    "mixed",
    "ended_at",
    "passed_over",
    "without_rules",
)


def notes_of(solution: Solution) -> dict[str, Any]:
    notes = {name: value for name in _PLAIN if (value := getattr(solution, name)) is not None}
    if not solution.balanced:
        notes["marginal"] = solution.marginal
    if fit := solution.fit:
        notes |= {"fit": {"level": fit.level, "steps": fit.steps}, "capped": fit.capped}
    if solution.l1:
        notes |= {"weight": solution.l1.weight, "steps": solution.l1.steps}
    return notes


def members(notes: Mapping[str, Any], method: str) -> dict[str, Any]:
    """Of the solution that this method has found."""
    known = {name: notes[name] for name in (*_PLAIN, "marginal") if name in notes}
    known["balanced"] = method == "auto" and "marginal" not in notes
    if "fit" in notes:
        known["fit"] = Fit(**notes["fit"], capped=bool(notes.get("capped")))
    if "weight" in notes:
        known["l1"] = L1Run(notes["weight"], notes["steps"])
    return known
