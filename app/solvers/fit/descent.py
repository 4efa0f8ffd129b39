"""Fitting the mesh to the support: its cells stay the same, and their nodes move.

The least value on the support, plus a small multiple of the cells' distortion, is minimised by
L-BFGS in the inner product of H¹. Every step is brought back to the budget along one smooth shift.

A long descent magnifies round-off tenfold in a few steps, until a shift of the origin or a constant
in the objective leads to another shape. So a fit that turns out long begins again, with
each step rounded to a grid, which erases it. Short fits do without, as they would lose by it.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.protocols.level import Found, Level, priced
from app.protocols.motion import Immovable, Motion
from app.protocols.objective import Point
from app.solvers import newton
from app.solvers.journal import Journal, Outcome
from app.sparsity import knapsack

RESISTANCE = 0.01  # of the cells to distortion, relative to what a unit of the budget gains
STEPS = 15  # in a round, which has its own metric and memory, and can be resumed
GRID = 2.0**-10  # of a step's largest entry
# A fit is long after so many rounds, or if one ends with this multiple of the gain that ends a fit.
LONG_ROUNDS = 2
LONG_GAIN = 10


@dataclass(frozen=True)
class Aim:
    """The budget, and the least value without one. A fit ends when two steps gain less than the
    share `enough` of what the budget is worth."""

    K: float
    least: float
    enough: float
    rounds: int
    phase: str  # of the history's rows
    small: bool  # on many nodes some entry would round either way, and no grid helps


def descend[L: Level](
    level: L, held: Outcome, aim: Aim, motion: Callable[[L, Point], Motion], journal: Journal
) -> Outcome:
    """Without a shift, its notes say why there is none."""
    try:
        with motion(level, held.point) as moving:
            return _Descent(level, aim, moving, journal).run(held)
    except Immovable as error:
        return Outcome(held.point, {"why": str(error)})


def restated[L: Level](
    level: L, point: Point, outcome: Outcome, K: float, journal: Journal
) -> Found[L]:
    """What the descent from this point has come to, on a new mesh. Raises Immovable unless that
    is truly better."""
    if outcome.shift is None:
        raise Immovable(outcome.notes["why"])
    try:
        moved = level.moved(outcome.shift)
        support = level.incidence.spread(level.incidence.active(point.u))
        solution = newton.minimise_on(moved.objective, support, outcome.point.u, journal.pulse)
    except InputError as error:
        raise Immovable(f"the problem cannot be stated on the moved mesh ({error})") from error
    journal.counts.newton += solution.steps
    better = solution.point
    if not (solution.converged and knapsack.fits(moved.incidence.support_measure(better.u), K)):
        raise Immovable("the support no longer fits once the data are stated on the moved mesh")
    gain = priced(level)(point) - priced(moved)(better)
    if gain <= 0:
        raise Immovable("moving the nodes gains nothing")
    if moved.quadrature_change(better) - level.quadrature_change(point) > gain / 2:
        raise Immovable("its gain would not hold under finer quadrature")
    report = {"level": level.depth, "steps": outcome.notes["steps"]}
    notes = {name: outcome.notes.get(name) for name in ("marginal", "capped")}
    return Found(moved, better, {"fit": report} | notes)


def three_digits(x: ArrayLike) -> Floats:
    """Or so. It erases round-off, which depends on the partition and on the origin."""
    mantissas, exponents = np.frexp(x)
    return np.asarray(np.ldexp(np.round(mantissas * 1024) / 1024, exponents))


@dataclass(frozen=True)
class _Trial:
    """Where the nodes are, and what can be told without a solve."""

    shift: Floats
    cost: float
    distortion: float
    distortion_slope: Floats


@dataclass(frozen=True)
class _Iterate:
    """`marginal` is what a unit of cost gains. The `gradient` of the merit keeps the cost, if the
    budget `binds`."""

    trial: _Trial
    point: Point
    merit: float
    slope: Floats
    cost_slope: Floats
    marginal: float
    binds: bool
    gradient: Floats


class _Descent:
    def __init__(self, level: Level, aim: Aim, motion: Motion, journal: Journal) -> None:
        self.level = level
        self.aim = aim
        self.K = aim.K
        self.motion = motion
        self.journal = journal
        self.comm = level.incidence.comm
        self.price = level.objective.price
        # Left unused, so that the support fits however its measure is summed.
        self.margin = motion.round_off * aim.K
        # The merit counts the distortion too, so the last iterate need not have the least value.
        self.best: _Iterate | None = None
        self.on_grid = False

    def run(self, held: Outcome) -> Outcome:
        level = self.level
        motion = self.motion
        point = held.point
        self.support = level.incidence.spread(level.incidence.active(point.u))
        rounds = held.notes.get("rounds", 0)
        steps = held.notes.get("steps", 0)
        self.on_grid = held.notes.get("on_grid", False)
        shift = np.zeros(motion.size) if held.shift is None else motion.part(held.shift)
        assembled_there = False
        while True:
            trial = _Trial(shift, motion.place(shift), *motion.distortion())
            if not assembled_there:
                point = self.solve(point)[0]
            try:
                now = self.begin_round(trial, point)
            except Immovable:
                if self.best is None:
                    raise
                # It has gained all that the budget cost on the unmoved mesh.
                return self.outcome({"steps": steps, "capped": False})
            now, taken, pace = self.round(now if rounds else self.filled(now))
            rounds = rounds + 1
            steps = steps + taken
            point = now.point
            shift = now.trial.shift
            assembled_there = pace >= 1  # else its last trials may have been rejected
            as_it_began = self.scale_of(now.marginal, point, now.trial.cost) > self.scale / 2
            finished = pace < 1 and as_it_began
            if finished or rounds >= self.aim.rounds:
                return self.outcome({"steps": steps, "capped": not finished})
            if self.aim.small and not self.on_grid and (rounds >= LONG_ROUNDS or pace > LONG_GAIN):
                self.on_grid = True
                rounds = steps = 0
                shift = np.zeros(motion.size)
                assembled_there = False
            elif self.best is now:
                state = {"rounds": rounds, "steps": steps, "on_grid": self.on_grid}
                self.journal.hold(level, self.outcome(state))

    def outcome(self, notes: dict[str, Any]) -> Outcome:
        """Of the best iterate. Without a price, only the cells' distortion leaves budget unused."""
        best = self.best
        assert best is not None
        unused = 0.0 if self.price else None
        marginal = max(best.marginal - self.price, 0.0) if best.binds else unused
        shift = self.motion.whole(best.trial.shift)
        return Outcome(best.point, notes | {"marginal": marginal}, shift)

    def remember(self, new: _Iterate) -> None:
        def value(iterate: _Iterate) -> float:
            return iterate.point.value + self.price * iterate.trial.cost

        if self.best is None or value(new) <= value(self.best):
            self.best = new

    def begin_round(self, trial: _Trial, point: Point) -> _Iterate:
        self.motion.renew_metric(RESISTANCE)
        slope = self.motion.gradient(point)
        cost_slope = self.motion.cost_gradient()
        self.outward = self.motion.smoothed(cost_slope)
        marginal = -self.dot(self.outward, slope) / self.dot(self.outward, cost_slope)
        self.stiffness = max(marginal, self.price)
        self.scale = self.scale_of(marginal, point, trial.cost)
        if not self.scale > 0:
            raise Immovable("moving the edge outward gains nothing")
        if self.on_grid:  # a difference of values has lost the digits that a constant takes
            self.scale = self.stiffness * float(three_digits(self.scale / self.stiffness))
        return self.iterate(trial, point, slope, cost_slope)

    def scale_of(self, marginal: float, point: Point, cost: float) -> float:
        """What a unit of cost is worth, or what is left to gain for each if that is less."""
        return max(min(marginal, (point.value - self.aim.least) / cost), self.price)

    def filled(self, now: _Iterate) -> _Iterate:
        """Whole cells leave a little of the budget unused."""
        trial = None if self.price else self.placed(now.trial.shift, now, hold=True)
        return (trial and self.evaluated(trial, now, 0.0)) or now

    def round(self, now: _Iterate) -> tuple[_Iterate, int, float]:
        """The last iterate, the number of steps, and what the last two gained over `enough`."""
        enough = self.aim.enough * self.scale * now.trial.cost
        merits = [now.merit]
        memory: list[tuple[Floats, Floats, Floats]] = []
        smoothed = self.motion.smoothed(now.gradient)
        self.remember(now)
        for step in range(STEPS):
            direction = self.direction(now.gradient, smoothed, memory)
            if self.on_grid:
                direction = self.motion.rounded(direction, GRID)
            if (new := self.line_search(now, direction, enough)) is None:
                return now, step, 0.0
            self.journal.record(
                self.level, self.aim.phase, new.point, self.K, measure=new.trial.cost
            )
            self.remember(new)
            merits.append(new.merit)
            if len(merits) > 2 and merits[-3] - merits[-1] < enough:
                return new, step + 1, 0.0
            before = smoothed
            smoothed = self.motion.smoothed(new.gradient)
            moved = new.trial.shift - now.trial.shift
            change = new.gradient - now.gradient
            if new.binds != now.binds:
                memory = []
            elif self.dot(moved, change) > 0:
                memory.append((moved, change, smoothed - before))
            now = new
        return now, STEPS, (merits[-3] - merits[-1]) / enough

    def direction(
        self, gradient: Floats, smoothed: Floats, memory: list[tuple[Floats, Floats, Floats]]
    ) -> Floats:
        """The memory holds each step, the change of the gradient, and that change smoothed."""
        weights = []
        length = 1 / self.stiffness
        for moved, change, smoothed_change in reversed(memory):
            weights.append(self.dot(moved, gradient) / self.dot(moved, change))
            gradient = gradient - weights[-1] * change
            smoothed = smoothed - weights[-1] * smoothed_change
        if memory:
            moved, change, smoothed_change = memory[-1]
            length = self.dot(moved, change) / self.dot(change, smoothed_change)
        step = length * smoothed
        for (moved, change, _), weight in zip(memory, reversed(weights), strict=True):
            step += (weight - self.dot(change, step) / self.dot(moved, change)) * moved
        return -step

    def line_search(self, now: _Iterate, direction: Floats, enough: float) -> _Iterate | None:
        fall = -self.dot(now.gradient, direction)
        length = 1.0
        while length * fall > enough / 100:
            self.journal.pulse()
            trial = self.placed(now.trial.shift + length * direction, now, now.binds)
            if trial is not None:
                # The distortion alone may rule the step out, and needs no solve.
                linear = self.dot(now.trial.distortion_slope, trial.shift - now.trial.shift)
                bend = trial.distortion - now.trial.distortion - linear
                if RESISTANCE * self.scale * bend < 0.7 * length * fall:
                    if new := self.evaluated(trial, now, 1e-3 * length * fall):
                        return new
                    length *= 0.6
            length /= 2
        return None

    def placed(self, shift: Floats, now: _Iterate, hold: bool) -> _Trial | None:
        """Corrected to meet the budget, if it is to `hold` that or exceeds it."""
        cost = self.motion.place(shift)
        rate = self.dot(self.outward, now.cost_slope)
        for _ in range(12):
            excess = cost - self.K + self.margin
            if abs(excess) <= self.margin / 2 or (excess < 0 and not hold):
                trial = _Trial(shift, cost, *self.motion.distortion())
                return trial if np.isfinite(trial.distortion) else None
            shift = shift - excess / rate * self.outward
            hold = True
            before = cost
            cost = self.motion.place(shift)
            rate *= (before - cost) / excess
            if not rate > 0:
                break
        return None

    def evaluated(self, trial: _Trial, now: _Iterate, gain: float) -> _Iterate | None:
        """The iterate there, if it gains so much. The trial must be the last that was placed."""
        point, converged = self.solve(now.point)
        if not (converged and self.merit(trial, point) <= now.merit - gain):
            return None
        return self.iterate(trial, point, self.motion.gradient(point), self.motion.cost_gradient())

    def solve(self, near: Point) -> tuple[Point, bool]:
        self.motion.reassemble()
        solution = newton.minimise_on(
            self.level.objective, self.support, near.u, self.journal.pulse
        )
        self.journal.counts.newton += solution.steps
        return solution.point, solution.converged

    def iterate(self, trial: _Trial, point: Point, slope: Floats, cost_slope: Floats) -> _Iterate:
        rate = self.dot(self.outward, cost_slope)
        gradient = slope + RESISTANCE * self.scale * trial.distortion_slope
        multiplier = -self.dot(self.outward, gradient) / rate
        binds = trial.cost >= self.K - 2 * self.margin and multiplier > self.price
        gradient += (multiplier if binds else self.price) * cost_slope
        marginal = -self.dot(self.outward, slope) / rate
        merit = self.merit(trial, point)
        return _Iterate(trial, point, merit, slope, cost_slope, marginal, binds, gradient)

    def merit(self, trial: _Trial, point: Point) -> float:
        return point.value + self.price * trial.cost + RESISTANCE * self.scale * trial.distortion

    def dot(self, a: Floats, b: Floats) -> float:
        return parallel.dot(self.comm, a, b)
