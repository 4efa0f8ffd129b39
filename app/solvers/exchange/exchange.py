"""Exchange: move the support, and accept a move only if it fits in K and lowers the objective."""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers import newton
from app.solvers.exchange import moves
from app.solvers.journal import Journal, Outcome
from app.sparsity import knapsack

# A kind of move is given up when it gains less than this share of what is at stake.
RING_GAIN = 1e-3
SWAP_GAIN = 2e-4
ROUND_OFF = 1e-10
FIRST_SHARE = 0.4  # of the nodes that a swap could drop
SWAP_FAILURES = 4  # each halves the share
LOOKAHEAD = 4  # swaps in a chain
LOOKAHEAD_NODES = 20_000  # solved for in a chain
MAX_MOVES = 200
SMOOTHING_RINGS = (4, 2)
SMOOTHING_LOSS = 0.1  # of what is at stake
SHRINK = 0.9  # of the measure, in each step of a gradual start


@dataclass(frozen=True)
class Exchange:
    """Exchange on one level. `unconstrained` is the minimum there without a budget.

    Swaps only trim the edge's jags, and are left out after the rings if those `may_stay`.
    """

    level: Level
    K: float
    unconstrained: Point
    journal: Journal
    may_stay: Callable[[Point], bool] = lambda _: False

    def improve(self, start: Callable[[], Point], rings: int, swaps: bool = True) -> Point:
        """A stage: ring moves from this many rings down to one, then swaps of single nodes."""

        def run(held: Outcome | None) -> Outcome:
            if held is None:
                failures = 0 if swaps else SWAP_FAILURES
                held = Outcome(start(), {"rings": rings, "failures": failures, "tried": 0})
                self.journal.record(self.level, "start", held.point, self.K)
            return Outcome(self._descend(held.point, **held.notes))

        return self.journal.stage(self.level, self.kind(swaps), run).point

    @staticmethod
    def kind(swaps: bool) -> str:
        return "exchange" if swaps else "search"

    def solve(self, nodes: Mask, guess: Floats) -> Point:
        solution = newton.minimise_on(
            self.level.objective, self.level.incidence.spread(nodes), guess, self.journal.pulse
        )
        self.journal.counts.newton += solution.steps
        return solution.point

    def trim(self, point: Point, K: float | None = None) -> Point:
        """Keep the nodes of most worth that fit, and solve on them."""
        scores = moves.worth(self.level, point)
        return self.solve(moves.best_nodes(self.level, scores, K or self.K), point.u)

    def shrink(self, point: Point) -> Point:
        """Trim in small steps, so that what stays can take over from what goes."""
        measure = self.level.incidence.support_measure(point.u)
        steps = math.ceil(math.log(self.K / measure, SHRINK)) if measure > self.K else 1
        for remaining in range(steps - 1, 0, -1):
            budget = self.K * (measure / self.K) ** (remaining / steps)
            point = self.trim(point, budget)
            self.journal.record(self.level, "start", point, budget)
        return self.trim(point)

    def smooth(self, point: Point) -> Point:
        """Round off the edge, unless that costs much, as it does for a support with fine structure.

        Swaps leave facets along the mesh's lines. They pay on their own mesh, but on a finer one
        they are a poor shape that no single move improves.
        """
        smoothed = point
        for rings in SMOOTHING_RINGS:
            smoothed, _ = self.ring_move(smoothed, rings)
            if smoothed.value - point.value > SMOOTHING_LOSS * self.stake(point):
                return point
        return smoothed

    def stake(self, point: Point) -> float:
        """What the support has gained, or what the budget still costs if that is less."""
        price = point.value - self.unconstrained.value
        return min(self.level.objective.gain(point), max(price, 0.0))

    def gain(self, old: Point, new: Point) -> float:
        """How much lower the new point is; zero if it does not fit or only round-off differs."""
        gain = old.value - new.value
        fits = knapsack.fits(self.level.incidence.support_measure(new.u), self.K)
        return gain if fits and gain > ROUND_OFF * self.level.objective.gain(new) else 0.0

    def _descend(self, point: Point, rings: int, failures: int, tried: int) -> Point:
        while (rings or failures < SWAP_FAILURES) and tried < MAX_MOVES:
            state = {"rings": rings, "failures": failures, "tried": tried}
            self.journal.hold(self.level, Outcome(point, state))
            tried += 1
            if rings:
                trial, room_left = self.ring_move(point, rings)
                gain = self.gain(point, trial)
                if gain <= RING_GAIN * self.stake(point):
                    rings //= 2
                elif room_left:
                    rings *= 2
            else:
                trial = self._swap(point, FIRST_SHARE / 2**failures)
                gain = self.gain(point, trial)
                if gain <= SWAP_GAIN * self.stake(point):
                    # A small gain says that little is left; a loss, that the step was too long.
                    failures += 2 if gain else 1
            if gain:
                point = trial
                self.journal.record(self.level, "exchange", point, self.K)
            if state["rings"] and not rings and self.may_stay(point):
                break
        return point

    def ring_move(self, point: Point, rings: int) -> tuple[Point, bool]:
        """Grow, solve and trim. Also says whether the growth took less than half of the room."""
        incidence = self.level.incidence
        grown = self.solve(moves.widen(incidence, incidence.active(point.u), rings), point.u)
        before, after = (incidence.support_measure(p.u) for p in (point, grown))
        if knapsack.fits(after, self.K):
            return grown, after - before < self.K - after
        return self.trim(grown), False

    def _swap(self, point: Point, share: float) -> Point:
        """Swap until the objective is lower. Moving a whole row of nodes takes several swaps, of
        which the first go uphill; they are tried where the support is small and they are cheap."""
        level = self.level
        incidence = self.level.incidence
        trial = point
        movable = incidence.active(level.objective.movable)
        nodes = parallel.count(incidence.comm, point.u)
        for _ in range(int(np.clip(LOOKAHEAD_NODES / max(nodes, 1), 1, LOOKAHEAD))):
            free = moves.swap(level, trial, self.K, share) & movable
            if not parallel.anywhere(incidence.comm, free & ~incidence.active(trial.u)):
                break
            trial = self.solve(free, trial.u)
            if self.gain(point, trial):
                break
        return trial
