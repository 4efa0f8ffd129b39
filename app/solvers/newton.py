"""The semismooth Newton method for f(u) + penalty(u), safeguarded to converge from any start.

Full steps are the primal-dual active-set method: fast, but they may cycle. So the best point is
remembered, and when full steps stop improving on it, the method returns there and takes a descent
step: a proximal gradient step, then a Newton step on its face, both with backtracking.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.krylov import Accuracy
from app.protocols import Objective, Point
from app.solvers.options import NewtonOptions
from app.solvers.penalty import Face, Penalty

TIGHT = 1e-9  # error in the energy norm, relative to the solution's
FOR_VALUES = 1e-6  # where only the value counts, whose error is the square of this
_OPTIONS = NewtonOptions()
_SUFFICIENT = 1e-4
_BACKTRACKS = 4.0 ** -np.arange(120)


# Called on all ranks before each step and each trial of one. It may raise, to stop the run.
type Pulse = Callable[[], None]


@dataclass(frozen=True)
class Minimum:
    point: Point
    steps: int
    converged: bool


def minimise(
    objective: Objective,
    penalty: Penalty,
    start: Point,
    tolerance: float = TIGHT,
    pulse: Pulse = lambda: None,
    options: NewtonOptions = _OPTIONS,
) -> Minimum:
    return _Newton(objective, penalty, tolerance, pulse, options).run(start)


def minimise_on(
    objective: Objective,
    free: Mask,
    guess: Floats,
    pulse: Pulse,
    tolerance: float = TIGHT,
    options: NewtonOptions = _OPTIONS,
) -> Minimum:
    """Minimise f over the functions that vanish outside these coefficients and the pinned ones."""
    none = np.zeros(len(free))
    kept = free | objective.pinned
    lower, upper = (np.where(kept, bound, 0.0) for bound in (objective.lower, objective.upper))
    u = np.clip(guess, lower, upper)
    start = objective.evaluate(u) if parallel.anywhere(objective.comm, u) else objective.origin
    if not np.isfinite(start.value):
        start = objective.origin
    method = _Newton(objective, Penalty(none, none, lower, upper), tolerance, pulse, options)
    kinked = np.isfinite(lower) | np.isfinite(upper) | (objective.l1_weights > 0)
    if objective.quadratic and not parallel.anywhere(objective.comm, (lower < upper) & kinked):
        point = method.full_step(start, Face(lower, upper, none))
        return Minimum(point, method.steps, True)
    return method.run(start)


@dataclass
class _Newton:
    """Minimises the objective plus the `added` penalty."""

    objective: Objective
    added: Penalty
    tolerance: float
    pulse: Pulse
    options: NewtonOptions
    steps: int = 0

    def __post_init__(self) -> None:
        self.comm = self.objective.comm
        # A point's value holds the objective's own L1 term, and its gradient does not.
        self.penalty = self.added.plus(self.objective.l1_weights)

    def run(self, point: Point) -> Minimum:
        if not np.isfinite(point.value):
            point = self.objective.origin
        best = point
        least = self.merit(point)
        # Only on a quadratic does a full step land on the minimum of its face.
        patience = self.options.patience if self.objective.quadratic else 0
        stalled = 0
        solved = None
        attempts = 0
        initial = least
        first_gain = 0.0
        while attempts < self.options.max_steps:
            curvatures = self.objective.curvatures(point)
            wanted, face = self.penalty.next_face(point.u, point.gradient, curvatures)
            if solved is not None:
                moves = (curvatures * (wanted - point.u) ** 2)[face.differs(solved)]
                if parallel.total(self.comm, moves) <= self.negligible(point):
                    return Minimum(self.moved(point, face.project(point.u)), self.steps, True)
            attempts += 1
            if stalled < patience:
                point = self.full_step(point, face)
                solved = face
                candidate = self.moved(point, face.project(point.u))
                merit = self.merit(candidate)
                stalled += 1
                if merit < least:
                    best = candidate
                    least = merit
                    stalled = 0
            else:
                point, solved = self.descent_step(best)
                if point is best and solved is None:
                    break
                best = point
                least = self.merit(point)
                stalled = 0
                first_gain = first_gain or max(initial - least, 0.0)
                if 0 < self.options.runaway * first_gain < initial - least:
                    break
        return Minimum(best, self.steps, False)

    def full_step(self, point: Point, face: Face) -> Point:
        self.pulse()
        start = self.moved(point, np.where(face.free, point.u, face.lower))
        if start.value > self.objective.origin.value:
            # Zero is the better guess, and keeps the tolerance relative to the solution.
            start = self.moved(point, np.where(face.free, 0.0, face.lower))
        step, decrement = self.direction(start, face)
        if decrement <= self.negligible(start):
            self.steps += start is not point
            return start
        self.steps += 1
        return self.objective.evaluate(start.u + step)

    @np.errstate(all="ignore")  # a trial may overflow, and is then rejected
    def descent_step(self, point: Point) -> tuple[Point, Face | None]:
        """A point that is no worse, and its face if it is the minimum there."""
        curvatures = self.objective.curvatures(point)
        merit = self.merit(point)
        for length in _BACKTRACKS:
            self.pulse()
            u, face = self.penalty.proximal_step(point.u, point.gradient, curvatures / length)
            expected = parallel.dot(self.comm, curvatures / length, (u - point.u) ** 2)
            start = self.moved(point, u)
            if self.descends(start, merit, expected):
                break
        else:
            return point, None
        step, decrement = self.direction(start, face)
        if decrement <= self.negligible(start):
            if expected <= self.negligible(start):
                start = self.moved(point, face.project(point.u))
            return start, face
        self.steps += 1
        merit = self.merit(start)
        slope = start.gradient + face.slope
        for length in _BACKTRACKS:
            self.pulse()
            trial = self.moved(start, face.project(start.u + length * step))
            expected = max(parallel.dot(self.comm, slope, start.u - trial.u), 0.0)
            if self.descends(trial, merit, expected):
                return trial, None
        return start, None

    def direction(self, point: Point, face: Face) -> tuple[Floats, float]:
        """The Newton step on the face, and the square of its energy norm."""
        free = face.free
        if not parallel.anywhere(self.comm, free):
            return np.zeros(len(free)), 0.0
        rhs = np.where(free, -point.gradient - face.slope, 0.0)
        accuracy = Accuracy(self.tolerance, (2 * self.objective.gain(point)) ** 0.5)
        step = self.objective.hessian.newton_step(point, free, rhs, accuracy)
        return step, parallel.dot(self.comm, step, rhs)

    def descends(self, trial: Point, merit: float, expected: float) -> bool:
        round_off = 1e-14 * (abs(merit) + abs(self.objective.origin.value))
        reached = self.merit(trial)
        return bool(np.isfinite(reached)) and reached <= merit - _SUFFICIENT * expected + round_off

    def merit(self, point: Point) -> float:
        return point.value + parallel.total(self.comm, self.added.local_value(point.u))

    def negligible(self, point: Point) -> float:
        # Twice the linear solver's tolerance, so that its own solutions count as solved.
        return (2 * self.tolerance) ** 2 * 2 * self.objective.gain(point)

    def moved(self, point: Point, u: Floats) -> Point:
        return self.objective.evaluate(u) if parallel.anywhere(self.comm, u != point.u) else point
