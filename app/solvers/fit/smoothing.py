"""Taking the zigzag out of an edge, by geometry alone.

The objective of a piecewise constant u hardly feels a zigzag, so no descent would remove it. And a
part of the least size must be smooth before a descent holds it where it is.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import lbfgs
from app.protocols import Budget, Immovable, Level, Motion, Point, support_of
from app.solvers.fit.budgeting import at_cost
from app.solvers.fit.ears import without_ears
from app.solvers.fit.least_size import LeastSize, width_at_edge
from app.solvers.fit.options import SmoothingOptions
from app.sparsity.pieces import Pieces


class _TooThin(Immovable):
    def __init__(self, sites: Mask) -> None:
        super().__init__("a smooth edge would not keep the least size")
        self.sites = sites


def smooth_edge(
    level: Level, point: Point, budget: Budget, options: SmoothingOptions, pulse: Callable[[], None]
) -> tuple[Point, Floats]:
    """A guess with the support that is left without ears, and a whole shift. That keeps the cost,
    or brings it to K if that is all but spent. A place that stays too thin is left as it was."""
    neighbours = level.neighbours
    first = support_of(level, point.u)
    cost = budget.cost(level, point.u)
    if cost >= options.full * budget.K and not budget.price:
        cost = budget.K
    spared = np.zeros_like(first)

    def attempt() -> tuple[Point, Floats]:
        guess = without_ears(level, point, spared, options.trims) if options.trims else point
        support = support_of(level, guess.u)
        with level.motion(guess) as motion:
            motion.resist_bends(options.bends)
            motion.hold(spared)
            size = budget.rules.min_size
            least_size = LeastSize(motion, support, size / 2, options) if size else None
            smoothing = _Smoothing(level, motion, support, first, least_size, options, pulse)
            return guess, motion.whole(smoothing.shift(cost))

    for rings in range(options.retreats):
        try:
            return attempt()
        except _TooThin as error:
            spared |= neighbours.sites_at(neighbours.grow(neighbours.nodes_of(error.sites), rings))
    return attempt()


@dataclass(frozen=True)
class _Smoothing:
    """The `support` may differ by its ears from the `first` one."""

    level: Level
    motion: Motion
    support: Mask
    first: Mask
    least_size: LeastSize | None
    options: SmoothingOptions
    pulse: Callable[[], None]

    def shift(self, cost: float) -> Floats:
        """To a smooth edge at this cost, with pieces of their first sizes."""
        return self._legal(self._with_first_sizes(self._unbent()), cost)

    def _unbent(self) -> Floats:
        motion = self.motion
        shift: Floats = np.zeros(motion.size)
        for _ in range(self.options.rounds):
            self._distortion(shift)
            motion.renew_metric(1.0)
            memory = lbfgs.Memory(self.level.incidence.comm)
            shift = lbfgs.minimise(
                self._distortion,
                motion.smoothed,
                shift,
                memory,
                1.0,
                self.options.steps,
                self.pulse,
            )
        return shift

    def _with_first_sizes(self, shift: Floats) -> Floats:
        """Ears count for much in a small piece. Each piece gets a pressure for what it lacks."""
        motion = self.motion
        pieces = Pieces(self.level.neighbours, self.support)
        # An ear touches only its own piece.
        around = Pieces(self.level.neighbours, self.support | self.first)
        if around.count != pieces.count:
            return shift
        wanted = around.sums(self.level.incidence.sizes * self.first)

        def lack(shift: Floats) -> Floats:
            motion.place(shift)
            return wanted - around.sums(motion.balls().sizes * self.support)

        def pressed(pressures: Floats) -> Floats:
            weights = self.support * np.append(pressures, 0.0)[around.labels]
            return motion.smoothed(motion.size_gradient(weights))

        missing = lack(shift)
        rates = missing - lack(shift + self._scaled(pressed(np.ones(pieces.count))))
        weights = np.divide(1.0, rates, out=np.zeros(len(rates)), where=rates > 1e-6 * rates.max())
        for _ in range(self.options.corrections):
            step = self._scaled(pressed(weights * missing))
            change = missing - lack(shift + step)
            if not (square := change @ (weights * change)) > 0:
                break
            trial = shift + (missing @ (weights * change)) / square * step
            if not np.isfinite(self._distortion(trial)[0]):
                break
            shift = trial
            missing = lack(shift)
        return shift

    def _legal(self, shift: Floats, cost: float) -> Floats:
        """At that cost, and widened wherever it is too thin."""
        motion = self.motion
        self._distortion(shift)
        motion.renew_metric(1.0)
        gradient = motion.cost_gradient()
        outward = motion.smoothed(gradient)
        rate = parallel.dot(self.level.incidence.comm, outward, gradient)
        thin = None
        for _ in range(self.options.pushes if rate > 0 else 0):
            self.pulse()
            placed = at_cost(motion, shift, outward, rate, cost, hold=True)
            if placed is None or not np.isfinite(motion.distortion()[0]):
                break
            shift = placed[0]
            if self.least_size is None or (thin := self.least_size.broken()) is None:
                return shift
            shift = shift + self._scaled(motion.smoothed(motion.size_gradient(1.0 * thin)))
        if thin is None:
            raise Immovable("the cells leave no room for a smooth edge at the same cost")
        raise _TooThin(thin)

    def _scaled(self, step: Floats) -> Floats:
        """To the length of a push."""
        length = self.options.push * width_at_edge(self.motion.balls(), self.support)
        return step * (length / (parallel.largest(self.level.incidence.comm, np.abs(step)) or 1.0))

    def _distortion(self, shift: Floats) -> tuple[float, Floats]:
        self.motion.place(shift)
        return self.motion.distortion()
