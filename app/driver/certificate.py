"""The certificate of a result: a proven bound, and its gap."""

from typing import Any

import numpy as np

from app import parallel
from app.discrete.level import MeshLevel
from app.errors import SolverError
from app.objective import Found


def certificate(
    bound: float, found: Found[MeshLevel], kind: str = "relaxation", holds_for: str = "mesh"
) -> dict[str, Any]:
    value, origin = found.value, found.level.objective.origin.value
    if bound - value > 1e-6 * (abs(value) + abs(origin)):
        raise SolverError(f"the lower bound {bound:.10g} lies above the result {value:.10g}.")
    gap = gap_of(bound, found)
    return {"bound": min(bound, value), "holds_for": holds_for, "kind": kind, "gap": gap}


def gap_of(bound: float, found: Found[MeshLevel]) -> float:
    excess, scale = max(found.value - bound, 0.0), gap_scale(found)
    # What is lost in the round-off of f(0) is no gap.
    if excess <= 1e-13 * abs(
        found.value if _is_held(found) else found.level.objective.origin.value
    ):
        return 0.0
    return excess / scale if scale > 0 else np.inf


def gap_scale(found: Found[MeshLevel]) -> float:
    value, origin = found.value, found.level.objective.origin.value
    return abs(value) if _is_held(found) else max(min(abs(value), origin - value), 0.0)


def _is_held(found: Found[MeshLevel]) -> bool:
    """Whether boundary values rule out u = 0."""
    return parallel.anywhere(found.level.space.comm, found.level.objective.pinned)
