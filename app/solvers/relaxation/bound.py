"""The relaxation's lower bound, for a result that another method has found."""

from app.protocols.budget import Budget
from app.protocols.level import Level, prolonged
from app.protocols.objective import Point
from app.solvers.journal import Journal
from app.solvers.newton import Pulse
from app.solvers.relaxation import dual, rounding, shares


def tangent_bound(level: Level, budget: Budget, point: Point) -> float:
    """From the tangent at this point. It takes no solve."""
    return shares.lower_bound(level, point, budget.K)


def relaxed_bound(level: Level, budget: Budget, pulse: Pulse) -> float:
    journal = Journal[Level](pulse=pulse)

    def relaxed(level: Level) -> Point:
        start = prolonged(level, relaxed(level.parent)) if level.parent else level.objective.origin
        return dual.relax(level, budget.K, start, rounding.LOOSE, journal).point

    return tangent_bound(level, budget, relaxed(level))
