"""The default method for a piecewise constant u: relax, round, and polish by swaps."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.protocols.level import Level, priced, prolonged
from app.protocols.objective import Point
from app.solvers import newton
from app.solvers.earlier import Earlier
from app.solvers.journal import Journal, Outcome
from app.solvers.levels import Levels
from app.solvers.relaxation import dual as relaxation
from app.solvers.relaxation import shares, site_moves
from app.solvers.relaxation.dual import Relaxed, relax
from app.solvers.relaxation.on_sites import by_the_dual
from app.sparsity import knapsack
from app.sparsity.curve import rounded
from app.sparsity.knapsack import quantised

# Gaps, relative as in a certificate: of the relaxation on the way and at the end, and one at which
# swaps have nothing left to gain.
LOOSE = 1e-3
TIGHT = 3e-5
ENOUGH = 1e-4
# The relaxation's multiplier is the result's slope if their gap is worth at most this share of K.
FAITHFUL = 0.03
MAX_MOVES = 40
FAILURES = (2, 6)  # of swaps: once the gap is within ten times what is enough, and before
SMALL_GAIN = 0.02  # of the gap; a move that gains less counts as a failure
SLIDES = 6  # single sites are tried where one of them matters
FEW_COEFFICIENTS = 300
# The support is called a mixture if this much of it, and so many sites, have shares in this range.
MIXED = 0.25
MIXED_SITES = 20
MIXED_RANGE = (0.1, 0.9)


class Rounding[L: Level]:
    """Has `Auto`'s methods. The relaxation has one minimum, so other points only compete with its
    rounding at the end."""

    def __init__(
        self, levels: Levels[L], unconstrained: Callable[[Level], Point], journal: Journal
    ) -> None:
        self._levels = levels
        self._unconstrained = unconstrained
        self._journal = journal
        self._relaxed: dict[Level, tuple[float, Outcome]] = {}
        self._unconverged: set[Point] = set()
        objective = levels[0].objective
        unbounded = objective.movable & np.isinf(objective.upper - objective.lower)
        if parallel.anywhere(objective.comm, unbounded & (objective.separation.curvatures == 0)):
            here = f" Here {doubt}." if (doubt := objective.separation.doubt) else ""
            other = ", or use --method dc" * objective.has_curvature
            raise InputError(
                "for a piecewise constant u, auto needs a term of its own such as "
                f"alpha * u**2 * dx, or finite bounds.{here} Add one{other}."
            )

    def search_level(self, K: float) -> L:
        return self._levels.finest

    def solve(
        self, K: float, known: Sequence[Point] = (), earlier: Sequence[Earlier[L]] = ()
    ) -> Point:
        finest = self._levels.finest
        free = self._unconstrained(finest)
        if not finest.objective.price and _fits(finest, free, K):
            return free
        best = self._or_better(finest, K, *known, *(other.point(finest) for other in earlier))
        if not (finest.objective.quadratic or finest.objective.gain(best)):
            # The relaxation descends from u = 0, and stays there if that is a critical point.
            best = min(best, self.continue_from(finest, free, K), key=priced(finest))
        return best

    def remember(self, K: float, earlier: Earlier[L]) -> None:
        pass

    def carry(self, level: Level, coarse: Point, K: float) -> Point:
        return self._or_better(level, K, prolonged(level, coarse))

    def continue_from(self, level: Level, point: Point, K: float) -> Point:
        """Improve any point of this level, whether it fits in K or not."""
        incidence = level.incidence
        sizes = quantised(incidence.site_values(point.u))
        gains = quantised(np.maximum(shares.answer_at(level, point).gains, 0.0))
        order = [sizes, gains, incidence.site_keys]
        support = knapsack.greedy(incidence.comm, order, incidence.costs, K, sizes > 0)
        return self._polish(level, K, lambda: (support, point.u))

    def take_up(self, level: Level, earlier: Earlier[L], point: Point, K: float) -> Point:
        return self._or_better(level, K, point)

    def findings(self, level: Level, point: Point, K: float) -> dict[str, Any]:
        """The lower bound or why there is none, -df/dK, and whether the support is a mixture."""
        bound = shares.lower_bound(level, point, K)
        mixed = False
        marginal = None
        if level in self._relaxed and self._relaxed[level][0] == K:
            relaxed = self._shares(level, K)
            dual = shares.lower_bound(level, self._relaxed[level][1].point, K)
            gap = priced(level)(point) - dual
            if abs(gap) < FAITHFUL * relaxed.threshold * K:
                marginal = relaxed.threshold
            bound = max(bound, dual)
            mixed = _is_mixture(level, point, relaxed)
        doubt = level.objective.separation.doubt
        proof = {"doubt": doubt} if doubt else {"bound": bound}
        converged = point not in self._unconverged
        return proof | {"marginal": marginal, "mixed": mixed, "converged": converged}

    def _or_better(self, level: Level, K: float, *others: Point) -> Point:
        """The rounding, unless one of the other points leads to something better."""
        best = self._round(level, K)
        value = priced(level)
        for other in others:
            if value(other) < value(best):
                best = min(best, self.continue_from(level, other, K), key=value)
        return best

    def _relax(self, level: Level, K: float) -> Outcome:
        """A stage on each level up to this one."""
        if level in self._relaxed and self._relaxed[level][0] == K:
            return self._relaxed[level][1]
        below = self._relax(level.parent, K) if level.parent else None
        final = level.depth >= self._levels.depth
        journal = self._journal

        def run(_: Outcome | None) -> Outcome:
            start = prolonged(level, below.point) if below else level.objective.origin
            width = relaxation.NARROWING * below.notes["width"] if below else None
            tolerance = TIGHT if final else LOOSE
            found = relax(level, K, start, tolerance, journal, width=width, settle=final)
            journal.record(level, "relax", found.point, K)
            return found

        self._relaxed[level] = K, journal.stage(level, "relaxation", run)
        return self._relaxed[level][1]

    def _shares(self, level: Level, K: float) -> Relaxed:
        return relaxation.shares_at(level, K, self._relax(level, K))

    def _round(self, level: Level, K: float) -> Point:
        def start() -> tuple[Mask, Floats]:
            incidence = level.incidence
            relaxed = self._shares(level, K)
            full = rounded(incidence, level.centres, relaxed.shares)
            order = [full + quantised(relaxed.shares), incidence.site_keys]
            # Where the budget binds, whatever still fits is worth having.
            among = relaxed.gains > 0 if relaxed.threshold > 0 else full
            support = knapsack.greedy(incidence.comm, order, incidence.costs, K, among | full)
            return support, relaxed.values

        return self._polish(level, K, start)

    def _polish(self, level: Level, K: float, start: Callable[[], tuple[Mask, Floats]]) -> Point:
        """A stage: solve on the support that `start` gives with a guess, and swap sites."""
        journal = self._journal
        value = priced(level)
        relaxed = self._relax(level, K)
        bound = shares.lower_bound(level, relaxed.point, K)
        origin = level.objective.origin

        def run(held: Outcome | None) -> Outcome:
            if held is None:
                point, converged = self._solve_on(level, *start(), relaxed)
                point = min(point, origin, key=value)
                held = Outcome(
                    point, {"tried": 0, "failures": 0, "slides": 0, "converged": converged}
                )
                journal.record(level, "round", point, K)
            point = held.point
            notes = dict(held.notes)
            while notes["tried"] < MAX_MOVES:
                gap = value(point) - bound
                enough = ENOUGH * relaxation.scale(level.objective, value(point))
                few = parallel.count(level.incidence.comm, point.u) <= FEW_COEFFICIENTS
                if gap > enough and notes["failures"] < FAILURES[gap > 10 * enough]:
                    kind = "failures"
                    move = site_moves.swap
                elif gap > 10 * enough and few and notes["slides"] < SLIDES:
                    kind = "slides"
                    move = site_moves.slide
                else:
                    break
                journal.hold(level, Outcome(point, dict(notes)))
                support, guess = move(level, point, K, notes[kind])
                gain = 0.0
                if parallel.anywhere(
                    level.incidence.comm, support != level.incidence.active(point.u)
                ):
                    trial, converged = self._solve_on(level, support, guess, relaxed)
                    gain = value(point) - value(trial) if converged else 0.0
                    notes["tried"] += 1
                notes[kind] += gain < SMALL_GAIN * gap
                if gain > 1e-6 * gap:
                    point, notes["converged"], notes["slides"] = trial, True, 0
                    journal.record(level, "exchange", point, K)
            return Outcome(point, notes)

        outcome = journal.stage(level, "rounding", run)
        if not outcome.notes["converged"]:
            self._unconverged.add(outcome.point)
        return outcome.point

    def _solve_on(
        self, level: Level, support: Mask, guess: Floats, relaxed: Outcome
    ) -> tuple[Point, bool]:
        objective = level.objective
        journal = self._journal
        if not objective.has_curvature:
            if objective.convex:
                dual = by_the_dual(level, support, journal, relaxed)
            else:
                start = objective.admit(level.incidence.spread(support) * guess)
                dual = by_the_dual(level, support, journal, start=start)
            return dual.point, dual.converged
        solution = newton.minimise_on(
            objective, level.incidence.spread(support), guess, journal.pulse
        )
        journal.counts.newton += solution.steps
        return solution.point, solution.converged


def _fits(level: Level, point: Point, K: float) -> bool:
    return knapsack.fits(level.incidence.support_measure(point.u), K)


def _is_mixture(level: Level, point: Point, relaxed: Relaxed) -> bool:
    """Whether the relaxation wants sites in part, and the point has them scattered among others."""
    incidence = level.incidence
    neighbours = level.neighbours
    comm = level.incidence.comm
    z = np.where(relaxed.gains > 0, relaxed.shares, 0.0)
    used = incidence.costs * z
    mixed = (z > MIXED_RANGE[0]) & (z < MIXED_RANGE[1])
    much = parallel.total(comm, used[mixed]) > MIXED * parallel.total(comm, used)
    inside = incidence.active(point.u)
    at_edge = neighbours.sites_at(neighbours.nodes_of(inside) & neighbours.nodes_of(~inside))
    count = parallel.count(comm, mixed)
    return much and count >= MIXED_SITES and 2 * parallel.count(comm, mixed & at_edge) > count
