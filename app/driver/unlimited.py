"""What no u can beat on a mesh, whatever the budget."""

import math
from dataclasses import dataclass
from functools import cached_property

from app.discrete.level import MeshLevel
from app.discrete.objectives.convex_objective import is_convex
from app.discrete.objectives.evident import evident_bound
from app.protocols import Point, Solution
from app.solvers.unconstrained import Unconstrained


@dataclass(frozen=True)
class Unlimited:
    """The problem on a level without a budget."""

    level: MeshLevel
    unconstrained: Unconstrained

    @property
    def point(self) -> Point:
        """The best that is known."""
        return self.unconstrained(self.level)

    @cached_property
    def convex(self) -> bool:
        return is_convex(self.level)

    @cached_property
    def evident(self) -> float | None:
        return evident_bound(self.level)

    @cached_property
    def bound(self) -> float | None:
        """None unless it is proved: a critical point may lie above another."""
        objective = self.level.objective
        bounds = [self.unconstrained.bound(self.level)] if self.convex else []
        # Newton's minimum is sharper. A nonlinear state has no `lower_bound`, by its definition.
        exact = self.convex and self.unconstrained.is_exact(self.level)
        if objective.convex and not exact and self.evident is not None:
            bounds.append(self.evident)
        return max(filter(math.isfinite, bounds), default=None)

    def is_reached_by(self, solution: Solution) -> bool:
        """Whether the result is proved to be a minimum."""
        is_lower = self.level.objective.is_lower
        return self.bound is not None and not is_lower(self.bound, solution.point.value)

    def leaves_nothing(self, solution: Solution) -> bool:
        """Whether a larger budget would not improve the result."""
        objective = self.level.objective
        if self.is_reached_by(solution):
            return True
        if objective.is_lower(self.point.value, solution.point.value):
            return False
        needed = self.point.u if self.convex else objective.movable | objective.pinned
        return solution.budget.admits(self.level, needed)
