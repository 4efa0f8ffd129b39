"""The minimum without a budget on each level, and how far it can be trusted."""

from contextlib import suppress

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError, SolverError
from app.protocols import Level, Point
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.newton import Minimum
from app.solvers.options import SolverOptions
from app.solvers.relaxation.interior import is_cheap
from app.solvers.relaxation.on_sites import ByDual, DualMinimum, by_interior
from app.solvers.support import ByNewton, solver_for

SMALL_COST = 1e-6  # of the largest curvature, roughly: it holds u, and biases it little


class Unconstrained:
    """Gives the point for a level, from that of the level below where there is one. Unless the
    objective is convex, it is only the lowest critical point that is known.

    Unless it must be `exact`, as the start of the paper's methods is, a large level is solved only
    for its value, and a piecewise constant u within bounds by the dual.
    """

    def __init__(self, pulse: newton.Pulse, options: SolverOptions, exact: bool) -> None:
        self._uncounted = Journal[Level](pulse=pulse)
        self._options = options
        self._exact = exact
        self._minima: dict[Level, Point] = {}
        self._duals: dict[Level, DualMinimum] = {}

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
        return self(level).value if self.is_exact(level) else self._duals[level].bound

    def is_exact(self, level: Level) -> bool:
        """Whether Newton's method gives the minimum, and not the dual."""
        self(level)
        return level not in self._duals

    def has_failed(self, level: Level, point: Point) -> bool:
        """Whether this is the point at which the dual gave up."""
        dual = self._duals.get(level)
        return dual is not None and dual.point is point and not dual.converged

    def learn(self, level: Level, point: Point) -> None:
        """A point below the known one lies in a deeper basin, so descend from there."""
        objective = level.objective
        if objective.quadratic or not objective.is_lower(point.value, self(level).value):
            return
        if self.is_exact(level):
            with suppress(SolverError):
                point = self._by_newton(level, point.u).point
        else:
            point = self._by_the_dual(level, point).point
        self._minima = {
            other: minimum for other, minimum in self._minima.items() if other.depth <= level.depth
        }
        self._minima[level] = point

    def _by_newton(self, level: Level, guess: Floats, tolerance: float = newton.TIGHT) -> Minimum:
        solver = ByNewton(self._options.newton, tolerance)
        return solver.solve(level, _everywhere(level), guess, self._uncounted)

    def _by_the_dual(self, level: Level, start: Point | None = None) -> DualMinimum:
        solver = ByDual(self._options.relaxation)
        if start is None and is_cheap(level.objective, self._options.relaxation.interior):
            options = self._options.relaxation
            minimum = by_interior(level, _everywhere(level), None, options, self._uncounted)
            if minimum.converged:
                return minimum
        return solver.minimum(level, _everywhere(level), start, self._uncounted)

    def _solve(self, level: Level, guess: Floats | None) -> Point:
        objective = level.objective
        if level.piecewise_constant and objective.has_kinks and not self._exact:
            # Where the cost is small, active sets settle slowly, and the dual does not.
            dual = self._by_the_dual(level)
            suffices = isinstance(solver_for(level, self._options), ByDual) and dual.converged
            if suffices or not objective.has_curvature:
                if objective.quadratic and not dual.converged:
                    raise _undetermined(level)
                self._duals[level] = dual
                return dual.point
            self._duals.pop(level, None)
            return self._minimum(level, dual.point.u, newton.TIGHT)
        if guess is None:
            return self._minimum(level, objective.origin.u, newton.TIGHT)
        large = level.vertices.node_count > self._options.fit.large
        rough = large and not (self._exact or level.piecewise_constant or objective.has_kinks)
        return self._minimum(level, guess, newton.FOR_VALUES if rough else newton.TIGHT)

    def _minimum(self, level: Level, guess: Floats, tolerance: float) -> Point:
        detail = ""
        try:
            minimum = self._by_newton(level, guess, tolerance)
            if minimum.converged:
                return minimum.point
        except SolverError as error:
            if level.objective.quadratic:
                raise
            detail = f" On the way {error}"
        raise InputError(
            "Newton's method finds no minimum even without a budget: the objective seems to be "
            "unbounded below, not smooth, or lost in the round-off of terms that cancel. Check its "
            f"terms, and the size of the load.{detail}"
        )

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
    mass = objective.step_length * level.incidence.spread(level.incidence.lumped_mass)
    descent = objective.movable * objective.origin.gradient / mass
    product = objective.hessian.hessian_times(objective.origin, descent)
    curvature, square = (
        parallel.dot(objective.comm, descent, x) for x in (product, mass * descent)
    )
    weight = SMALL_COST * curvature / square
    return InputError(
        "u has no cost, and its bounds are so wide for this objective that no minimum is found, "
        "even without a budget. Narrow them to the values that u can really take, or add "
        f"{weight:.0e} times the integral of u**2 to the objective."
    )


def _everywhere(level: Level) -> Mask:
    return level.incidence.active(level.objective.movable)
