"""Where the support is a handful of sites, the relaxation is weak and its rounding misleads. So
the sites' responses are tabulated, the search runs on that table, and the objective judges it."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.protocols import Budget, Level, Solution
from app.solvers.few.model import Model
from app.solvers.few.options import FewOptions
from app.solvers.few.pool import Pool, width_of
from app.solvers.few.swaps import GRID, Layout, Swaps
from app.solvers.journal import Journal, Kind, State
from app.solvers.newton import Minimum
from app.sparsity.knapsack import quantised

type SolveOn = Callable[[Mask, Floats], Minimum]


@dataclass(frozen=True)
class _Notes:
    converged: bool = True
    passes: int = 0


_FEW = Kind("few", _Notes, polishes=True)


def pays_for_few(level: Level, budget: Budget, options: FewOptions) -> bool:
    """Whether the budget has room for few sites only, even of the cheapest."""
    sites = level.incidence.active(level.objective.movable)
    cheapest = budget.select(level, [quantised(1 / level.incidence.costs)], sites, fill=False)
    return _are_few(level, cheapest, options)


@dataclass(frozen=True)
class FewSites:
    """For one level and budget, on which no value is expected below the `bound`. `solve_on` gives
    the best values on some sites, from a guess."""

    journal: Journal
    options: FewOptions
    bound: float
    solve_on: SolveOn

    def is_far(self, solution: Solution) -> bool:
        """From the bound, so that the relaxation says little of the best sites."""
        return self.leaves(solution, self.options.wide_gap)

    def leaves(self, solution: Solution, gap: float) -> bool:
        """Whether the bound is further off than this, relative as in a certificate."""
        objective = solution.level.objective
        gain = objective.origin.value - solution.value
        size = min(abs(solution.value - objective.separation.constant), gain)
        return max(gap * size, GRID * gain) < solution.value - self.bound < np.inf

    def search[L: Level](self, start: Solution[L]) -> Solution[L]:
        """A stage that ends no higher than its start, if that has few sites and room to gain."""
        level = start.level
        options = self.options
        few = _are_few(level, level.incidence.active(start.point.u), options)
        if level.objective.is_held or not (few and self.leaves(start, options.gap)):
            return start
        origin = level.objective.origin.value
        most = origin - self.bound  # far too much, if the relaxation has ended early
        scale = max(origin - start.value, min(most, abs(origin))) or most

        def run(held: State[_Notes] | None) -> State[_Notes]:
            state = held or State(start.point, _Notes(start.converged))
            while state.notes.passes < options.passes:
                self.journal.hold(level, state)
                state = _Pass(self, level, start.budget, state, scale).run()
            return state

        end = self.journal.stage(level, _FEW, run)
        return Solution(level, end.point, start.budget, end.notes.converged)


def _are_few(level: Level, sites: Mask, options: FewOptions) -> bool:
    count = max(parallel.count(level.incidence.comm, sites), 1)
    return count <= options.most_sites and count * width_of(level) <= options.most_coefficients


class _Pass:
    """One table of responses, at the point that it starts from. The first rank holds it."""

    def __init__(
        self, few: FewSites, level: Level, budget: Budget, state: State[_Notes], scale: float
    ) -> None:
        self._few = few
        self._level = level
        self._budget = budget
        self._best = state
        self._base = state.point
        self._scale = scale
        self._journal = few.journal
        self._options = options = few.options
        self._on_root = partial(parallel.on_root, level.incidence.comm)
        self._pool = Pool(level, budget, state.point, scale, options.pool)
        self._model = Model(self._pool.table, options.products)
        self._swaps = Swaps(self._model, replace(budget, price=budget.price / scale), options)
        self._products = 0
        self._known = np.zeros(self._model.count, dtype=bool)  # the sites where the model is exact

    def run(self) -> State[_Notes]:
        options = self._options
        if not self._model.count:  # no site is cheap enough
            return State(self._base, _Notes(passes=options.passes))
        self._sketch()
        self._learn_sites(self._current()[0])
        if not self._best.notes.converged:
            self._judge(self._search(0.0, 0, None), settles=True)
        solution = Solution(self._level, self._best.point, self._budget)
        if self._few.leaves(solution, options.gap):
            self._propose(1.0 if self._few.is_far(solution) else options.effort_when_near)
        final = self._pool.complete and self._level.objective.quadratic
        again = not final and self._best.point is not self._base
        passes = self._best.notes.passes + 1 if again else options.passes
        return State(self._best.point, replace(self._best.notes, passes=passes))

    def _sketch(self) -> None:
        """Products in random directions. With few observations they soon find nothing new."""
        misses = 0
        while misses < 2 and self._products < self._options.probes:
            misses = 0 if self._learn(self._pool.probe(self._products)) else misses + 1
        self._known[:] = misses == 2

    def _propose(self, effort: float) -> None:
        """A proposal may owe its gain to what the model lacks. Then it learns those sites."""
        options = self._options
        tried = {frozenset(self._current()[0].tolist())}
        for number in range(options.rounds):
            # The first search is the wide one, and the last keeps to what is certain.
            share = effort if number == 0 else effort / 4
            kicks = options.kicks if number == 0 else options.kicks // 10
            last = number == options.rounds - 1
            layout = self._search(share * options.work, kicks, self._known if last else None)
            if (key := frozenset(layout.sites.tolist())) in tried and self._is_known(layout):
                return
            tried.add(key)
            final = self._is_exact(layout)
            has_gained = self._judge(layout)
            has_learnt = self._learn_sites(layout.sites)
            if final or not (has_learnt or has_gained):
                return

    def _is_known(self, layout: Layout) -> bool:
        return bool(self._known[layout.sites].all())

    def _is_exact(self, layout: Layout) -> bool:
        return self._level.objective.quadratic and self._is_known(layout)

    def _search(self, work: float, kicks: int, allowed: Mask | None) -> Layout:
        sites, values = self._current()
        gradient = self._pool.slopes(self._best.point.gradient)

        def search() -> Layout:
            self._model.touch(values, gradient)
            return self._swaps.search(sites, values[sites], work, kicks, allowed)

        self._journal.pulse()
        return self._on_root(search)

    def _judge(self, layout: Layout, settles: bool = False) -> bool:
        """Whether the objective itself is lower on these sites. Then they are kept. A layout that
        `settles` the values on the present sites tells whether these have converged."""
        level = self._level
        values = np.zeros_like(self._pool.table.lower)
        values[layout.sites] = layout.values
        u = self._pool.coefficients(values)
        if self._is_exact(layout):
            trial = Minimum(level.objective.admit(u), 0, True)
        else:
            trial = self._few.solve_on(level.incidence.active(u), u)
        value = partial(self._budget.value, level)
        gain = value(self._best.point) - value(trial.point)
        is_kept = gain > 0 if settles else trial.converged and gain > GRID * self._scale
        if is_kept or settles:
            notes = replace(self._best.notes, converged=trial.converged)
            self._best = State(trial.point if is_kept else self._best.point, notes)
            self._journal.record(level, "exchange", self._best.point, self._budget)
        return is_kept

    def _current(self) -> tuple[Ints, Floats]:
        values = self._pool.values(self._best.point.u)
        return np.flatnonzero(values.any(axis=1)), values

    def _learn_sites(self, sites: Ints) -> bool:
        """As far as products are left. Whether any site has become known."""
        before = self._products
        for site in sites[~self._known[sites]]:
            slots = np.flatnonzero(self._pool.movable[site])
            if self._products + len(slots) <= self._options.products:
                for slot in slots:
                    direction = np.zeros_like(self._pool.table.lower)
                    direction[site, slot] = 1.0
                    self._learn(direction)
                self._known[site] = True
        return self._products > before

    def _learn(self, direction: Floats) -> bool:
        objective = self._level.objective
        self._journal.pulse()
        self._products += 1
        u = self._pool.coefficients(direction)
        dense = objective.hessian.convex_times(self._base, u) - objective.separation.curvatures * u
        return self._on_root(partial(self._model.learn, direction, self._pool.slopes(dense)))
