"""Fitting the mesh to the support: its cells stay the same, and their nodes move.

The least value on the support, plus a small multiple of the cells' distortion, is minimised by
L-BFGS in the inner product of H¹. Every step is brought back to the budget along one smooth shift.

A long descent magnifies round-off tenfold in a few steps, until a shift of the origin or a constant
in the objective leads to another shape. So a fit that turns out long begins again, with
each step rounded to a grid, which erases it. Short fits do without, as they would lose by it.

Under rules it may begin from a smoothed edge, whose bends then count as distortion. Parts and gaps
of the least size stay where they are, and no step may leave one too thin.
"""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import lbfgs
from app.protocols import Budget, Immovable, Level, Motion, Point, support_of
from app.solvers.fit.budgeting import at_cost
from app.solvers.fit.least_size import LeastSize
from app.solvers.fit.options import SmoothingOptions
from app.solvers.fit.smoothing import smooth_edge
from app.solvers.journal import Kind, State
from app.solvers.newton import Minimum
from app.solvers.strategy import Context


@dataclass(frozen=True)
class Aim:
    """Of one descent.

    Attributes:
        least: the value without a budget.
        enough: it ends when two steps gain less than this share of what the budget is worth.
        phase: of the history's rows.
        small: whether a grid helps. On many nodes some entry would round either way.
        smoothing: of the edge, before the descent. That is all if there are no `rounds`.
    """

    budget: Budget
    least: float
    enough: float
    rounds: int
    phase: str
    small: bool
    smoothing: SmoothingOptions | None = None


@dataclass(frozen=True)
class Notes:
    """`why` is the reason if there is no shift."""

    rounds: int = 0
    steps: int = 0
    on_grid: bool = False
    capped: bool = False
    marginal: float | None = None
    why: str = ""


STAGE = Kind("fit", Notes)


def descend(context: Context, level: Level, held: State[Notes], aim: Aim) -> State[Notes]:
    start = held
    try:
        if aim.smoothing and held.shift is None:
            pulse = context.journal.pulse
            point, shift = smooth_edge(level, held.point, aim.budget, aim.smoothing, pulse)
            start = State(point, Notes(on_grid=aim.small), shift)
        if not aim.rounds:
            return start
        with level.motion(start.point) as motion:
            return _Descent(context, level, aim, motion, start.point).run(start)
    except Immovable as error:
        return State(held.point, Notes(why=str(error)))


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
    distortion_gradient: Floats


@dataclass(frozen=True)
class _Iterate:
    """`marginal` is what a unit of cost gains. The `gradient` of the merit keeps the cost, if the
    budget `binds`."""

    trial: _Trial
    point: Point
    merit: float
    cost_gradient: Floats
    marginal: float
    binds: bool
    gradient: Floats


class _Descent:
    def __init__(
        self, context: Context, level: Level, aim: Aim, motion: Motion, point: Point
    ) -> None:
        self.context = context
        self.options = context.options.fit
        self.journal = context.journal
        self.level = level
        self.comm = level.incidence.comm
        self.aim = aim
        self.K = aim.budget.K
        self.price = aim.budget.price
        self.motion = motion
        # Left unused, so that the support is feasible however its measure is summed.
        self.margin = motion.round_off * self.K
        # The merit counts the distortion too, so the last iterate need not have the least value.
        self.best: _Iterate | None = None
        self.on_grid = False
        self.support = level.incidence.active(point.u)
        self.sites = support_of(level, point.u)
        size = aim.budget.rules.min_size
        self.least_size = None
        if size and aim.smoothing:
            self.least_size = LeastSize(motion, self.sites, size / 2, aim.smoothing)
        self.too_thin: Mask | None = None  # where the last line search has met the least size
        self.held = np.zeros_like(self.sites)
        self.resistance = self.options.resistance
        if aim.smoothing and level.piecewise_constant:
            self.resistance = aim.smoothing.resistance
        if aim.smoothing:
            motion.resist_bends(aim.smoothing.bends)

    def run(self, held: State[Notes]) -> State[Notes]:
        motion = self.motion
        point = held.point
        rounds = held.notes.rounds
        steps = held.notes.steps
        self.on_grid = held.notes.on_grid
        shift = np.zeros(motion.size) if held.shift is None else motion.part(held.shift)
        assembled_there = False
        while True:
            trial = _Trial(shift, motion.place(shift), *motion.distortion())
            if not assembled_there:
                point = self.solve(point).point
            try:
                now = self.begin_round(trial, point)
            except Immovable:
                if self.best is None and self.aim.smoothing:
                    return State(point, Notes(), motion.whole(shift))
                if self.best is None:
                    raise
                # It has gained all that the budget cost on the unmoved mesh.
                return self.state(Notes(steps=steps))
            now, taken, pace = self.round(now if rounds else self.filled(now))
            rounds += 1
            steps += taken
            point = now.point
            shift = now.trial.shift
            # Unless it is still under way, its last trials may have been rejected.
            assembled_there = pace >= 1 and not self.least_size
            as_it_began = self.scale_of(now.marginal, point, now.trial.cost) > self.scale / 2
            finished = pace < 1 and as_it_began
            if finished or rounds >= self.aim.rounds:
                return self.state(Notes(steps=steps, capped=not finished))
            is_long = rounds >= self.options.long_rounds or pace > self.options.long_gain
            if is_long and self.aim.small and not self.on_grid:
                self.on_grid = True
                rounds = steps = 0
                shift = np.zeros(motion.size)
                assembled_there = False
            elif self.best is now:
                self.journal.hold(self.level, self.state(Notes(rounds, steps, self.on_grid)))

    def state(self, notes: Notes) -> State[Notes]:
        """Of the best iterate. Without a price, only the cells' distortion leaves budget unused."""
        best = self.best
        assert best is not None
        unused = 0.0 if self.price else None
        marginal = max(best.marginal - self.price, 0.0) if best.binds else unused
        shift = self.motion.whole(best.trial.shift)
        return State(best.point, replace(notes, marginal=marginal), shift)

    def remember(self, new: _Iterate) -> None:
        def value(iterate: _Iterate) -> float:
            return iterate.point.value + self.price * iterate.trial.cost

        if self.best is None or value(new) <= value(self.best):
            self.best = new

    def begin_round(self, trial: _Trial, point: Point) -> _Iterate:
        self.held = np.zeros_like(self.held)
        value_gradient, cost_gradient = self.renewed(point)
        if self.least_size:  # its gradient must leave out what is held now
            trial = _Trial(trial.shift, trial.cost, *self.motion.distortion())
        marginal = -self.dot(self.outward, value_gradient) / self.dot(self.outward, cost_gradient)
        self.stiffness = max(marginal, self.price)
        self.scale = self.scale_of(marginal, point, trial.cost)
        if self.level.piecewise_constant:
            self.stiffness = max(self.stiffness, self.scale)
        if not self.scale > 0:
            raise Immovable("moving the edge outward gains nothing")
        if self.on_grid:  # a difference of values has lost the digits that a constant takes
            self.scale = self.stiffness * float(three_digits(self.scale / self.stiffness))
        return self.iterate(trial, point, value_gradient, cost_gradient)

    def renewed(self, point: Point) -> tuple[Floats, Floats]:
        """Hold what is tight, and renew the metric. Returns the gradients of value and cost."""
        motion = self.motion
        if self.least_size:
            self.held = self.held | self.least_size.tight()
            motion.hold(self.held)
        motion.renew_metric(self.resistance)
        cost_gradient = motion.cost_gradient()
        self.outward = motion.smoothed(cost_gradient)
        if self.least_size and not self.can_move(cost_gradient):
            raise Immovable("the whole edge is held by the least size")
        return motion.gradient(point), cost_gradient

    def can_move(self, cost_gradient: Floats) -> bool:
        """Inside the support, the cost's gradient is round-off."""
        neighbours = self.level.neighbours
        edge = neighbours.nodes_of(self.sites) & neighbours.nodes_of(~self.sites)
        free = parallel.anywhere(self.comm, edge & ~neighbours.nodes_of(self.held))
        return free and self.dot(self.outward, cost_gradient) > 0

    def held_back(self, now: _Iterate, thin: Mask) -> _Iterate | None:
        """The same iterate, with these sites held too. None if nothing is left to move."""
        motion = self.motion
        self.held = self.held | thin
        motion.place(now.trial.shift)
        motion.distortion()
        try:
            gradients = self.renewed(now.point)
        except Immovable:
            return None
        trial = _Trial(now.trial.shift, now.trial.cost, *motion.distortion())
        return self.iterate(trial, now.point, *gradients)

    def scale_of(self, marginal: float, point: Point, cost: float) -> float:
        """What a unit of cost is worth, or what is left to gain for each if that is less. The shape
        of uniform pieces matters even where more of the budget is worth nothing."""
        left = (point.value - self.aim.least) / cost
        return max(left if self.level.piecewise_constant else min(marginal, left), self.price)

    def filled(self, now: _Iterate) -> _Iterate:
        """Whole cells leave a little of the budget unused."""
        trial = None if self.price else self.placed(now.trial.shift, now, hold=True)
        return (trial and self.evaluated(trial, now, 0.0)) or now

    def round(self, now: _Iterate) -> tuple[_Iterate, int, float]:
        """The last iterate, the number of steps, and what the last two gained over `enough`."""
        enough = self.aim.enough * self.scale * now.trial.cost
        merits = [now.merit]
        memory = lbfgs.Memory(self.comm)
        smoothed = self.motion.smoothed(now.gradient)
        self.remember(now)
        for step in range(self.options.steps):
            direction = memory.direction(now.gradient, smoothed, 1 / self.stiffness)
            if self.on_grid:
                direction = self.motion.rounded(direction, self.options.grid)
            self.too_thin = None
            new = self.line_search(now, direction, enough)
            if new is not None:
                self.journal.record(
                    self.level, self.aim.phase, new.point, self.aim.budget, measure=new.trial.cost
                )
                self.remember(new)
                merits.append(new.merit)
            if self.too_thin is not None:
                now = new or now
                if (new := self.held_back(now, self.too_thin)) is None:
                    return now, step + 1, 0.0
                now = new
                memory = lbfgs.Memory(self.comm)
                smoothed = self.motion.smoothed(now.gradient)
                continue
            if new is None:
                return now, step, 0.0
            if len(merits) > 2 and merits[-3] - merits[-1] < enough:
                return new, step + 1, 0.0
            before = smoothed
            smoothed = self.motion.smoothed(new.gradient)
            if new.binds == now.binds:
                moved = new.trial.shift - now.trial.shift
                memory.remember(moved, new.gradient - now.gradient, smoothed - before)
            else:
                memory = lbfgs.Memory(self.comm)
            now = new
        return now, self.options.steps, (merits[-3:][0] - merits[-1]) / enough

    def line_search(self, now: _Iterate, direction: Floats, enough: float) -> _Iterate | None:
        fall = -self.dot(now.gradient, direction)
        length = 1.0
        while length * fall > enough / 100:
            self.journal.pulse()
            trial = self.placed(now.trial.shift + length * direction, now, now.binds)
            if trial is not None:
                # The distortion alone may rule the step out, and needs no solve.
                linear = self.dot(now.trial.distortion_gradient, trial.shift - now.trial.shift)
                second_order = trial.distortion - now.trial.distortion - linear
                if self.resistance * self.scale * second_order < 0.7 * length * fall:
                    if new := self.evaluated(trial, now, 1e-3 * length * fall):
                        return new
                    length *= 0.6
            length /= 2
        return None

    def placed(self, shift: Floats, now: _Iterate, hold: bool) -> _Trial | None:
        """Corrected to meet the budget, if it is to `hold` that or exceeds it."""
        rate = self.dot(self.outward, now.cost_gradient)
        if (placed := at_cost(self.motion, shift, self.outward, rate, self.K, hold)) is None:
            return None
        trial = _Trial(*placed, *self.motion.distortion())
        if not np.isfinite(trial.distortion):
            return None
        if self.least_size and (thin := self.least_size.too_tight(self.held)) is not None:
            self.too_thin = thin
            return None
        return trial

    def evaluated(self, trial: _Trial, now: _Iterate, gain: float) -> _Iterate | None:
        """The iterate there, if it gains so much. The trial must be the last that was placed."""
        minimum = self.solve(now.point)
        point = minimum.point
        if not (minimum.converged and self.merit(trial, point) <= now.merit - gain):
            return None
        return self.iterate(trial, point, self.motion.gradient(point), self.motion.cost_gradient())

    def solve(self, near: Point) -> Minimum:
        self.motion.reassemble()
        return self.context.solve_on(self.level, self.support, near.u)

    def iterate(
        self, trial: _Trial, point: Point, value_gradient: Floats, cost_gradient: Floats
    ) -> _Iterate:
        rate = self.dot(self.outward, cost_gradient)
        gradient = value_gradient + self.resistance * self.scale * trial.distortion_gradient
        multiplier = -self.dot(self.outward, gradient) / rate
        binds = trial.cost >= self.K - 2 * self.margin and multiplier > self.price
        gradient += (multiplier if binds else self.price) * cost_gradient
        marginal = -self.dot(self.outward, value_gradient) / rate
        merit = self.merit(trial, point)
        return _Iterate(trial, point, merit, cost_gradient, marginal, binds, gradient)

    def merit(self, trial: _Trial, point: Point) -> float:
        return (
            point.value + self.price * trial.cost + self.resistance * self.scale * trial.distortion
        )

    def dot(self, a: Floats, b: Floats) -> float:
        return parallel.dot(self.comm, a, b)
