"""What no u can beat on a mesh, whatever the budget."""

import math

from app.discrete.convex_objective import is_convex
from app.discrete.level import MeshLevel
from app.solvers.unconstrained import Unconstrained


def lower_bound(level: MeshLevel, unconstrained: Unconstrained) -> float | None:
    """None unless the objective is proved convex: a critical point may lie above another."""
    if not is_convex(level):
        return None
    bound = unconstrained.bound(level)
    return bound if math.isfinite(bound) else None
