"""The certificate of a result: a proven bound, and its gap."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from app.core import parallel
from app.core.errors import SolverError
from app.discrete.level import MeshLevel
from app.discrete.objectives.evident import evident_bound
from app.protocols.level import Found

WIDE = 0.1  # a gap from which the result may be far from the best
SEARCH_AGAIN = "Try a finer mesh, or as --start the result for a larger budget, and compare."
_ASSUMED = {
    "mesh": "The problem is the discrete one: this mesh, with its quadrature.",
    "continuum": "Integrals are exact; a run's own objective also has its quadrature's error.",
}
_EXACT = "Round-off and the error of linear solves do not count."


def certificate(
    bound: float,
    found: Found[MeshLevel],
    kind: str = "relaxation",
    holds_for: str = "mesh",
    sampled: Sequence[str] = (),
    advice: str = SEARCH_AGAIN,
    exact: float | None = None,
    unbudgeted: float | None = None,
) -> dict[str, Any]:
    """For a feasible result.

    Args:
        sampled: what the bound takes as this run took it, in sentences.
        advice: what to try if the gap is wide.
        exact: the result's objective with exact integrals, if its quadrature flatters it.
        unbudgeted: a proven bound without a budget, which stands in for a weaker one.
    """
    value = found.value
    origin = found.level.objective.origin.value
    judged = value if exact is None else exact
    if bound - judged > 1e-6 * (abs(value) + abs(origin)):
        raise SolverError(
            f"the lower bound {bound:.10g} lies above the feasible result {value:.10g}. One of "
            "the two is wrong, and that is a fault of this program. Rely on neither."
        )
    for name, plain in (("evident", evident_bound(found.level)), ("unconstrained", unbudgeted)):
        if plain is not None and bound < plain:
            bound = plain
            kind = name
            holds_for = "mesh"
            sampled = ()
    bound = min(bound, value)
    gap = gap_of(bound, found, judged)
    assumes = [*sampled, _ASSUMED["mesh" if holds_for == "mesh" else "continuum"], _EXACT]
    proved = {"bound": bound, "holds_for": holds_for, "kind": kind, "gap": gap}
    return proved | {"assumes": assumes} | ({"advice": advice} if gap > WIDE else {})


def gap_of(bound: float, found: Found[MeshLevel], value: float | None = None) -> float:
    """Up to this value, or else up to the result's own."""
    value = found.value if value is None else value
    excess = max(value - bound, 0.0)
    scale = gap_scale(found, value)
    # What is lost in the round-off of f(0) is no gap.
    if excess <= 1e-13 * abs(
        found.value if _is_held(found) else found.level.objective.origin.value
    ):
        return 0.0
    return excess / scale if scale > 0 else np.inf


def gap_scale(found: Found[MeshLevel], value: float | None = None) -> float:
    value = found.value if value is None else value
    origin = found.level.objective.origin.value
    return abs(value) if _is_held(found) else max(min(abs(value), origin - value), 0.0)


def _is_held(found: Found[MeshLevel]) -> bool:
    """Whether boundary values rule out u = 0."""
    return parallel.anywhere(found.level.space.comm, found.level.objective.pinned)
