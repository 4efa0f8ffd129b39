"""What no u can beat on a mesh, whatever the budget."""

import math
from dataclasses import dataclass

from app.discrete.level import MeshLevel
from app.discrete.objectives.convex_objective import is_convex
from app.discrete.objectives.evident import evident_bound
from app.protocols.level import Found
from app.protocols.objective import Point
from app.solvers.unconstrained import Unconstrained
from app.sparsity import knapsack


def lower_bound(level: MeshLevel, unconstrained: Unconstrained) -> float | None:
    """None unless it is proved: a critical point may lie above another."""
    return Unlimited.on(level, unconstrained).bound


@dataclass(frozen=True)
class Unlimited:
    """The problem without a budget: the best `point` that is known, and the `lower_bound`."""

    point: Point
    bound: float | None
    convex: bool

    @classmethod
    def on(cls, level: MeshLevel, unconstrained: Unconstrained) -> "Unlimited":
        convex = is_convex(level)
        bound = unconstrained.bound(level) if convex else -math.inf
        objective = level.objective
        # Newton's minimum is sharper. A nonlinear state has no `lower_bound`, by its definition.
        exact = convex and objective.has_curvature
        if objective.convex and not exact and (evident := evident_bound(level)) is not None:
            bound = max(bound, evident)
        return cls(unconstrained(level), bound if math.isfinite(bound) else None, convex)

    def is_reached_by(self, found: Found[MeshLevel]) -> bool:
        """Whether the result is proved to be a minimum."""
        objective = found.level.objective
        value = found.point.value
        return self.bound is not None and not objective.is_lower(self.bound, value)

    def leaves_nothing(self, found: Found[MeshLevel], K: float) -> bool:
        """Whether a larger budget would not improve the result."""
        incidence = found.level.incidence
        objective = found.level.objective
        if self.is_reached_by(found):
            return True
        if objective.is_lower(self.point.value, found.point.value):
            return False
        needed = self.point.u if self.convex else objective.movable | objective.pinned
        return knapsack.fits(incidence.support_measure(needed), K)
