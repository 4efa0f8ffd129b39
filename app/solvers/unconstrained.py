"""The minimum without a budget on each level, and how far it can be trusted."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError, SolverError
from app.protocols.level import Level
from app.protocols.objective import Objective, Point
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.relaxation.on_sites import OnSites, by_the_dual

SMALL_COST = 1e-6  # of the largest curvature, roughly: it holds u, and biases it little


class Unconstrained:
    """Gives the point for a level, from that of the level below where there is one. Unless the
    objective is convex, it is only the lowest critical point that is known.

    Args:
        by_sites: whether to solve by the dual where bounds hold a piecewise constant u.
        for_values: whether a level needs only the value, if a level below has given a guess.
    """

    def __init__(
        self, pulse: newton.Pulse, by_sites: bool, for_values: Callable[[Level], bool]
    ) -> None:
        self._pulse = pulse
        self._by_sites = by_sites
        self._for_values = for_values
        self._minima: dict[Level, Point] = {}
        self._duals: dict[Level, OnSites] = {}

    def __call__(self, level: Level) -> Point:
        if level not in self._minima:
            self._minima[level] = point = self._solve(level, self._guess(level))
            objective = level.objective
            if not (objective.quadratic or parallel.anywhere(objective.comm, point.u)):
                # Zero is critical wherever u enters by a power, as a material does.
                for bounds in (objective.upper, objective.lower):
                    self.learn(level, objective.admit(np.where(np.isfinite(bounds), bounds, 0.0)))
        return self._minima[level]

    def bound(self, level: Level) -> float:
        """No value on the level is lower, if the objective is convex. It is the minimum's own
        value where Newton's method has converged, and else that of the dual."""
        point = self(level)
        return point.value if level.objective.has_curvature else self._duals[level].bound

    def has_failed(self, level: Level, point: Point) -> bool:
        """Whether this is the point at which the dual gave up."""
        dual = self._duals.get(level)
        return dual is not None and dual.point is point and not dual.converged

    def learn(self, level: Level, point: Point) -> None:
        """A point below the known one lies in a deeper basin, so descend from there."""
        objective = level.objective
        if objective.quadratic or not objective.is_lower(point.value, self(level).value):
            return
        if objective.has_curvature:
            with suppress(SolverError):
                point = newton.minimise_on(objective, objective.movable, point.u, self._pulse).point
        else:
            point = self._by_the_dual(level, point).point
        self._minima = {
            other: minimum for other, minimum in self._minima.items() if other.depth <= level.depth
        }
        self._minima[level] = point

    def _by_the_dual(self, level: Level, start: Point | None = None) -> OnSites:
        everywhere = level.incidence.active(level.objective.movable)
        return by_the_dual(level, everywhere, Journal[Level](pulse=self._pulse), start=start)

    def _solve(self, level: Level, guess: Floats | None) -> Point:
        objective = level.objective
        rough = guess is not None and self._for_values(level) and not objective.has_kinks
        if self._by_sites and objective.has_kinks:
            # Where the cost is small, active sets settle slowly, and the dual does not.
            dual = self._by_the_dual(level)
            if not objective.has_curvature:
                if objective.quadratic and not dual.converged:
                    raise _undetermined(level)
                self._duals[level] = dual
                return dual.point
            guess = dual.point.u
        guess = objective.origin.u if guess is None else guess
        tolerance = newton.FOR_VALUES if rough else newton.TIGHT
        return _minimum(objective, guess, self._pulse, tolerance)

    def _guess(self, level: Level) -> Floats | None:
        if level in self._minima:
            return self._minima[level].u
        if level.unmoved is not None:
            return self._guess(level.unmoved)
        below = None if level.parent is None else self._guess(level.parent)
        return None if below is None else level.prolong(below)


def _undetermined(level: Level) -> InputError:
    """The cost is measured by the curvature along the steepest descent."""
    objective = level.objective
    incidence = level.incidence
    mass = incidence.spread(incidence.lumped_mass)
    descent = objective.movable * objective.origin.gradient / mass
    bent = objective.hessian.hessian_times(objective.origin, descent)
    curvature, square = (parallel.dot(objective.comm, descent, x) for x in (bent, mass * descent))
    weight = SMALL_COST * curvature / square / objective.step_length
    return InputError(
        "u has no cost, and its bounds are so wide for this objective that no minimum is found, "
        "even without a budget. Narrow them to the values that u can really take, or add "
        f"{weight:.0e} times the integral of u**2 to the objective."
    )


def _minimum(objective: Objective, guess: Floats, pulse: newton.Pulse, tolerance: float) -> Point:
    detail = ""
    try:
        solution = newton.minimise_on(objective, objective.movable, guess, pulse, tolerance)
        if solution.converged:
            return solution.point
    except SolverError as error:
        if objective.quadratic:
            raise
        detail = f" On the way {error}"
    raise InputError(
        "Newton's method finds no minimum even without a budget: the objective seems to be "
        "unbounded below, not smooth, or lost in the round-off of terms that cancel. Check its "
        f"terms, and the size of the load.{detail}"
    )
