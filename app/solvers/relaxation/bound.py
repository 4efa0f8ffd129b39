"""The relaxation's lower bound, for a result that another method has found."""

from app.protocols import Budget, Level, Point, prolonged
from app.solvers.journal import Journal
from app.solvers.newton import Pulse
from app.solvers.options import RelaxationOptions
from app.solvers.relaxation import dual, shares


def tangent_bound(level: Level, budget: Budget, point: Point) -> float:
    """From the tangent at this point. It takes no solve."""
    return shares.lower_bound(level, budget, point)


def relaxed_bound(level: Level, budget: Budget, pulse: Pulse) -> float:
    journal = Journal[Level](pulse=pulse)
    options = RelaxationOptions()

    def relaxed(level: Level) -> Point:
        start = prolonged(level, relaxed(level.parent)) if level.parent else level.objective.origin
        return dual.Relaxation(level, budget, options).solve(start, options.loose, journal).point

    return tangent_bound(level, budget, relaxed(level))
