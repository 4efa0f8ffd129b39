"""Exchange: move the support, and accept a move only if it is feasible and lowers the objective."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Point
from app.solvers.exchange import moves
from app.solvers.journal import Kind, State
from app.solvers.options import ExchangeOptions
from app.solvers.strategy import Context

ROUND_OFF = 1e-10  # of a point's gain


@dataclass(frozen=True)
class _Notes:
    rings: int = 0
    failures: int = 0  # of swaps
    tried: int = 0


def stage_kind(swaps: bool) -> Kind[_Notes]:
    return Kind("exchange" if swaps else "search", _Notes, polishes=swaps)


@dataclass(frozen=True)
class Exchange:
    """Exchange on one level. `unconstrained` is the minimum there without a budget.

    Swaps only trim the edge's jags, and are left out after the rings if those `may_stay`.
    """

    context: Context
    level: Level
    budget: Budget
    unconstrained: Point
    may_stay: Callable[[Point], bool] = lambda _: False

    @classmethod
    def on(cls, context: Context, level: Level, budget: Budget) -> Self:
        return cls(context, level, budget, context.unconstrained(level))

    @property
    def options(self) -> ExchangeOptions:
        return self.context.options.exchange

    @property
    def across(self) -> float:
        """About how many cells wide a support is that uses the budget."""
        incidence = self.level.incidence
        sites = self.budget.K / incidence.measure * incidence.site_count
        return float(sites ** (1 / incidence.dim))

    @property
    def first_rings(self) -> int:
        """A power of two near a tenth of that."""
        return 2 ** max(round(np.log2(self.across / 10)), 0)

    def improve(self, start: Callable[[], Point], rings: int, swaps: bool = True) -> Point:
        """Ring moves from this many rings down to one, then swaps of single nodes."""
        return self.stage(start, rings, swaps).point

    def stage(self, start: Callable[[], Point], rings: int, swaps: bool) -> State[_Notes]:
        journal = self.context.journal

        def run(held: State[_Notes] | None) -> State[_Notes]:
            if held is None:
                held = State(start(), _Notes(rings, 0 if swaps else self.options.swap_failures))
                journal.record(self.level, "start", held.point, self.budget)
            return self._descend(held)

        return journal.stage(self.level, stage_kind(swaps), run)

    def continue_from(self, point: Point) -> Point:
        """Improve any point of the level, feasible or not."""
        return self.improve(lambda: self.shrink(point), self.first_rings)

    def solve(self, nodes: Mask, guess: Floats) -> Point:
        return self.context.solve_on(self.level, nodes, guess).point

    def trim(self, point: Point, budget: Budget | None = None) -> Point:
        """Keep the nodes of most worth that the budget admits, and solve on them."""
        scores = moves.worth(self.level, point)
        return self.solve(moves.best_nodes(self.level, scores, budget or self.budget), point.u)

    def shrink(self, point: Point) -> Point:
        """Trim in small steps, so that what stays can take over from what goes."""
        K = self.budget.K
        cost = self.budget.cost(self.level, point.u)
        steps = math.ceil(math.log(K / cost, self.options.shrink)) if cost > K else 1
        for remaining in range(steps - 1, 0, -1):
            wider = self.budget.limited_to(K * (cost / K) ** (remaining / steps))
            point = self.trim(point, wider)
            self.context.journal.record(self.level, "start", point, wider)
        return self.trim(point)

    def smooth(self, point: Point) -> Point:
        """Round off the edge, unless that costs much, as it does for a support with fine structure.

        Swaps leave facets along the mesh's lines. They pay on their own mesh, but on a finer one
        they are a poor shape that no single move improves.
        """
        smoothed = point
        for rings in self.options.smoothing_rings:
            smoothed, _ = self.ring_move(smoothed, rings)
            if smoothed.value - point.value > self.options.smoothing_loss * self.scale(point):
                return point
        return smoothed

    def scale(self, point: Point) -> float:
        """What the support has gained, or what the budget still costs if that is less."""
        left = point.value - self.unconstrained.value
        return min(self.level.objective.gain(point), max(left, 0.0))

    def gain(self, old: Point, new: Point) -> float:
        """How much lower the new point is; zero if it is not feasible or only round-off differs."""
        gain = old.value - new.value
        feasible = self.budget.admits(self.level, new.u)
        return gain if feasible and gain > ROUND_OFF * self.level.objective.gain(new) else 0.0

    def ring_move(self, point: Point, rings: int) -> tuple[Point, bool]:
        """Grow, solve and trim. Also says whether the growth took less than half of the room."""
        incidence = self.level.incidence
        grown = self.solve(moves.widen(incidence, incidence.active(point.u), rings), point.u)
        if not self.budget.admits(self.level, grown.u):
            return self.trim(grown), False
        before = self.budget.cost(self.level, point.u)
        after = self.budget.cost(self.level, grown.u)
        return grown, after - before < self.budget.K - after

    def _descend(self, state: State[_Notes]) -> State[_Notes]:
        options = self.options
        journal = self.context.journal
        point = state.point
        rings = state.notes.rings
        failures = state.notes.failures
        for tried in range(state.notes.tried, options.max_moves):
            if not rings and failures >= options.swap_failures:
                break
            journal.hold(self.level, State(point, _Notes(rings, failures, tried)))
            was_ring_move = rings > 0
            if was_ring_move:
                trial, room_left = self.ring_move(point, rings)
                gain = self.gain(point, trial)
                if gain <= options.ring_gain * self.scale(point):
                    rings //= 2
                elif room_left:
                    rings *= 2
            else:
                trial = self._swap(point, options.first_share / 2**failures)
                gain = self.gain(point, trial)
                if gain <= options.swap_gain * self.scale(point):
                    # A small gain says that little is left; a loss, that the step was too long.
                    failures += 2 if gain else 1
            if gain:
                point = trial
                journal.record(self.level, "exchange", point, self.budget)
            if was_ring_move and not rings and self.may_stay(point):
                break
        return State(point, _Notes())

    def _swap(self, point: Point, share: float) -> Point:
        """Swap until the objective is lower. Moving a whole row of nodes takes several swaps, of
        which the first go uphill; they are tried where the support is small and they are cheap."""
        incidence = self.level.incidence
        movable = incidence.active(self.level.objective.movable)
        affordable = self.options.lookahead_nodes / max(parallel.count(incidence.comm, point.u), 1)
        trial = point
        for _ in range(int(np.clip(affordable, 1, self.options.lookahead))):
            free = moves.swap(self.level, trial, self.budget.K, share) & movable
            if not parallel.anywhere(incidence.comm, free & ~incidence.active(trial.u)):
                break
            trial = self.solve(free, trial.u)
            if self.gain(point, trial):
                break
        return trial
