"""The strategy for a piecewise constant u: relax, round, and polish by swaps."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.protocols import Budget, Level, Point, Solution, WarmStart, prolonged
from app.solvers.few.search import FewSites, pays_for_few
from app.solvers.journal import Kind, State
from app.solvers.levels import Levels
from app.solvers.newton import Minimum
from app.solvers.relaxation import dual, interior, shares, site_moves
from app.solvers.relaxation.dual import Relaxation, Relaxed
from app.solvers.relaxation.on_sites import ByDual
from app.solvers.strategy import Context, Strategy
from app.sparsity.curve import rounded
from app.sparsity.knapsack import quantised

# The relaxation's multiplier is the marginal value if their gap is worth at most this share of K.
FAITHFUL = 0.03
# The support is called a mixture if this much of it, and so many sites, have shares in this range.
MIXED = 0.25
MIXED_SITES = 20
MIXED_RANGE = (0.1, 0.9)


@dataclass(frozen=True)
class _Notes:
    """The moves that were `tried`, and the failures of swaps and of `slides`."""

    converged: bool = True
    tried: int = 0
    failures: int = 0
    slides: int = 0


# A relaxation's point is no solution: even where it is within K, it may exceed the bounds.
_RELAXATION = Kind("relaxation", dual.Notes, gives_candidates=False)
_ROUNDING = Kind("rounding", _Notes, polishes=True)


class Rounding[L: Level](Strategy[L]):
    """The relaxation has one minimum, so starts only compete with its rounding at the end."""

    knows_price = True

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._few = context.options.few
        self._relaxed: dict[Level, tuple[Budget, State[dual.Notes]]] = {}

    def check(self, level: L, budget: Budget) -> None:
        objective = level.objective
        unbounded = objective.movable & np.isinf(objective.upper - objective.lower)
        if parallel.anywhere(objective.comm, unbounded & (objective.separation.curvatures == 0)):
            here = f" Here {doubt}." if (doubt := objective.separation.doubt) else ""
            other = ", or use --method dc" if objective.has_curvature else ""
            raise InputError(
                "for a piecewise constant u, auto needs a term of its own such as "
                f"alpha * u**2 * dx, or finite bounds.{here} Add one{other}."
            )

    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        level = levels.finest
        others = [start.on(level) for start in starts]
        unconstrained = Solution(level, self.context.unconstrained(level), budget)
        if not budget.price and unconstrained.feasible:
            return unconstrained
        best = self._rounded_or_better(level, budget, others)
        if not (level.objective.quadratic or level.objective.gain(best.point)):
            # The relaxation descends from u = 0, and stays there if that is a critical point.
            best = min(best, self.improve(unconstrained), key=lambda each: each.value)
        return best

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        others = [prolonged(level, coarse.point), *(start.on(level) for start in starts)]
        return self._rounded_or_better(level, coarse.budget, others)

    def improve(self, start: Solution[L]) -> Solution[L]:
        level = start.level
        sizes = quantised(level.incidence.site_values(start.point.u))
        gains = shares.answer_at(level, start.budget, start.point).gains
        support = start.budget.select(level, [sizes, quantised(np.maximum(gains, 0.0))], sizes > 0)
        return self._polish(level, start.budget, lambda: (support, start.point.u))

    def prove(self, solution: Solution[L]) -> Solution[L]:
        """With the lower bound or why there is none, -df/dK, and whether it is a mixture."""
        level = solution.level
        budget = solution.budget.without_rules
        if solution.budget.rules:
            self._relax(level, budget)  # its bound tells what the rules cost
        bound = shares.lower_bound(level, budget, solution.point)
        if (known := self._known(level, budget)) is not None:
            relaxed = self._relaxation(level, budget).shares_at(known)
            least = shares.lower_bound(level, budget, known.point)
            bound = max(bound, least)
            near = abs(solution.value - least) < FAITHFUL * relaxed.threshold * budget.K
            marginal = relaxed.threshold if near and solution.ended_at is None else None
            mixed = _is_mixture(level, solution.point, relaxed)
            solution = replace(solution, marginal=marginal, mixed=mixed)
        doubt = level.objective.separation.doubt
        return replace(solution, bound=None if doubt else bound, doubt=doubt)

    def _rounded_or_better(self, level: L, budget: Budget, others: Iterable[Point]) -> Solution[L]:
        best = self._polish(level, budget, partial(self._rounded, level, budget))
        for point in others:
            other = Solution(level, point, budget)
            if other.value < best.value:
                best = min(best, self.improve(other), key=lambda each: each.value)
        if self._is_for_few(level, budget):
            self._relax_further(best)
        return best

    def _relax_further(self, solution: Solution[L]) -> None:
        """For few sites the relaxation ends once its steps get dear. It goes on if its bound could
        still prove much of this solution, as no bound exceeds the value of any shares."""
        level = solution.level
        budget = solution.budget
        objective = level.objective
        journal = self.context.journal
        relaxation = self._relaxation(level, budget)
        early = self._relax(level, budget)
        bound = shares.lower_bound(level, budget, early.point)
        relaxed = relaxation.shares_at(early)
        z = relaxed.shares
        point = objective.evaluate(level.incidence.spread(z) * relaxed.values)
        costs = level.incidence.pool(objective.separation.curvatures * relaxed.values**2 / 2)
        costs = z * ((1 - z) * costs + budget.price * level.incidence.costs)
        most = min(point.value + parallel.total(objective.comm, costs), solution.value)
        small = relaxation.options.loose * dual.scale(objective, solution.value)
        if most - bound <= max(small, self._few.closable * (solution.value - bound)):
            return

        def run(_: State[dual.Notes] | None) -> State[dual.Notes]:
            tolerance = relaxation.options.tight
            width = early.notes.width
            return relaxation.solve(early.point, tolerance, journal, width=width, settle=True)

        further = journal.stage(level, _RELAXATION, run)
        if shares.lower_bound(level, budget, further.point) > bound:
            self._relaxed[level] = budget, further

    def _relaxation(self, level: Level, budget: Budget) -> Relaxation:
        return Relaxation(level, budget, self.context.options.relaxation)

    def _is_for_few(self, level: Level, budget: Budget) -> bool:
        """Whether the search among few sites needs nothing of the relaxation but a start."""
        return level.objective.quadratic and pays_for_few(level, budget, self._few)

    def _known(self, level: Level, budget: Budget) -> State[dual.Notes] | None:
        solved_for, state = self._relaxed.get(level, (None, None))
        return state if solved_for == budget else None

    def _relax(self, level: Level, budget: Budget, goal: Level | None = None) -> State[dual.Notes]:
        """A stage on each level up to this one, which may only be a start for a finer `goal`. A
        moved level goes on from its unmoved one."""
        if (known := self._known(level, budget)) is not None:
            return known
        journal = self.context.journal
        options = self.context.options.relaxation
        final = goal is None
        if self._is_for_few(goal or level, budget):
            most = min(options.max_iterations, self._few.relaxation_iterations)
            options = replace(options, max_iterations=most)
            # The interior point method has no dear steps to end at, but many of them.
            final &= not interior.is_costless(level.objective, options.interior)
        unmoved = self._known(level.unmoved, budget) if level.unmoved else None
        near = unmoved
        if near is None and level.parent:
            near = self._relax(level.parent, budget, goal or level)

        def start() -> Point:
            if unmoved is not None:
                point = level.objective.admit(unmoved.point.u)
                return point if np.isfinite(point.value) else level.objective.origin
            return prolonged(level, near.point) if near else level.objective.origin

        def run(_: State[dual.Notes] | None) -> State[dual.Notes]:
            found = Relaxation(level, budget, options).solve(
                start(),
                options.tight if final else options.loose,
                journal,
                width=options.narrowing * near.notes.width if near else None,
                settle=final,
            )
            journal.record(level, "relax", found.point, budget)
            return found

        state = journal.stage(level, _RELAXATION, run)
        self._relaxed[level] = budget, state
        return state

    def _rounded(self, level: Level, budget: Budget) -> tuple[Mask, Floats]:
        relaxed = self._relaxation(level, budget).shares_at(self._relax(level, budget))
        full = rounded(level.incidence, level.centres, relaxed.shares)
        # Where the budget binds, whatever it still has room for is worth having.
        among = (relaxed.gains > 0) | full if relaxed.threshold > 0 else full
        return budget.select(level, [full + quantised(relaxed.shares)], among), relaxed.values

    def _polish(
        self, level: L, budget: Budget, start: Callable[[], tuple[Mask, Floats]]
    ) -> Solution[L]:
        """From the support that `start` gives with a guess. Few sites have their own search."""
        objective = level.objective
        bound = shares.lower_bound(level, budget, self._relax(level, budget).point)
        few = FewSites(
            self.context.journal, self._few, bound, partial(self._solve_on, level, budget)
        )
        searched = None
        if self._is_for_few(level, budget):
            # Far from the bound the relaxation's gains are no guide, and each swap is a dear solve.
            sites, guess = start()
            point = objective.admit(level.incidence.spread(sites) * guess)
            point = min(point, objective.origin, key=partial(budget.value, level))
            unsolved = Solution(level, point, budget, converged=False)
            if few.is_far(unsolved):
                searched = few.search(unsolved)
                if searched.converged and few.is_far(searched):
                    return searched
        swapped = self._swapped(level, budget, start, bound)
        if searched is not None and searched.converged and not swapped.beats(searched):
            return searched
        return few.search(swapped)

    def _swapped(
        self, level: L, budget: Budget, start: Callable[[], tuple[Mask, Floats]], bound: float
    ) -> Solution[L]:
        """A stage: solve on the support, and swap sites."""
        journal = self.context.journal

        def run(held: State[_Notes] | None) -> State[_Notes]:
            if held is None:
                minimum = self._solve_on(level, budget, *start())
                point = min(minimum.point, level.objective.origin, key=partial(budget.value, level))
                held = State(point, _Notes(minimum.converged))
                journal.record(level, "round", point, budget)
            while (moved := self._move(level, budget, held, bound)) is not None:
                held = moved
            return held

        end = journal.stage(level, _ROUNDING, run)
        return Solution(level, end.point, budget, end.notes.converged)

    def _move(
        self, level: Level, budget: Budget, state: State[_Notes], bound: float
    ) -> State[_Notes] | None:
        """The state after one more swap or slide, or None if no more is worth trying."""
        options = self.context.options.rounding
        comm = level.incidence.comm
        point = state.point
        notes = state.notes
        value = budget.value(level, point)
        gap = value - bound
        enough = options.enough * dual.scale(level.objective, value)
        far = gap > 10 * enough
        patience = options.failures if far else options.failures_when_near
        swaps = gap > enough and notes.failures < patience
        few = parallel.count(comm, point.u) <= options.few_coefficients
        slides = far and few and notes.slides < options.slides
        if notes.tried >= options.max_moves or not (swaps or slides):
            return None
        self.context.journal.hold(level, state)
        if swaps:
            sites, guess = site_moves.swap(
                level, budget, point, notes.failures, options.first_share
            )
        else:
            sites, guess = site_moves.slide(level, budget, point, notes.slides)
        gain = 0.0
        if parallel.anywhere(comm, sites != level.incidence.active(point.u)):
            trial = self._solve_on(level, budget, sites, guess)
            gain = value - budget.value(level, trial.point) if trial.converged else 0.0
            notes = replace(notes, tried=notes.tried + 1)
        if gain < options.small_gain * gap:
            failed = replace(notes, failures=notes.failures + 1)
            notes = failed if swaps else replace(notes, slides=notes.slides + 1)
        if gain <= 1e-6 * gap:
            return State(point, notes)
        self.context.journal.record(level, "exchange", trial.point, budget)
        return State(trial.point, replace(notes, converged=True, slides=0))

    def _solve_on(self, level: Level, budget: Budget, sites: Mask, guess: Floats) -> Minimum:
        solver = self.context.support_solver
        if isinstance(solver, ByDual):
            solver = replace(solver, near=self._relax(level, budget))
        return solver.solve(level, sites, guess, self.context.journal)


def _is_mixture(level: Level, point: Point, relaxed: Relaxed) -> bool:
    """Whether the relaxation wants sites in part, and the point has them scattered among others."""
    neighbours = level.neighbours
    comm = level.incidence.comm
    z = np.where(relaxed.gains > 0, relaxed.shares, 0.0)
    used = level.incidence.costs * z
    mixed = (z > MIXED_RANGE[0]) & (z < MIXED_RANGE[1])
    much = parallel.total(comm, used[mixed]) > MIXED * parallel.total(comm, used)
    inside = level.incidence.active(point.u)
    at_edge = neighbours.sites_at(neighbours.nodes_of(inside) & neighbours.nodes_of(~inside))
    count = parallel.count(comm, mixed)
    return much and count >= MIXED_SITES and 2 * parallel.count(comm, mixed & at_edge) > count
