"""The minimum without a budget on each level, and how far it can be trusted."""

from collections.abc import Callable

from app.arrays import Floats
from app.errors import InputError, SolverError
from app.objective import Level, Objective, Point
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.rounding import by_the_dual

_TOO_WIDE = (
    "without a cost of u its bounds must hold it, and these are so wide that no minimum is found, "
    "even without a budget. Narrow them, or add a cost such as 1e-8 * u**2 * dx."
)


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
        self._pulse, self._by_sites, self._for_values = pulse, by_sites, for_values
        self._minima: dict[Level, Point] = {}
        self._bounds: dict[Level, float] = {}

    def __call__(self, level: Level) -> Point:
        if level not in self._minima:
            self._minima[level] = self._solve(level, self._guess(level))
        return self._minima[level]

    def bound(self, level: Level) -> float:
        """No value on the level is lower, if the objective is convex. It is the minimum's own
        value where Newton's method has converged, and else that of the dual."""
        point = self(level)
        return point.value if level.objective.has_curvature else self._bounds[level]

    def _solve(self, level: Level, guess: Floats | None) -> Point:
        objective = level.objective
        rough = guess is not None and self._for_values(level) and not objective.has_kinks
        if self._by_sites and objective.has_kinks:
            # Where the cost is small, active sets settle slowly, and the dual does not.
            everywhere = level.incidence.active(objective.movable)
            dual = by_the_dual(level, everywhere, Journal[Level](pulse=self._pulse))
            if not objective.has_curvature:
                if not dual.converged:
                    raise InputError(_TOO_WIDE)
                self._bounds[level] = dual.bound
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
        f"unbounded below, or not smooth. Check its terms, and the size of the load.{detail}"
    )
