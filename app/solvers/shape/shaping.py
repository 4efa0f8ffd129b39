"""From the best support without rules to the best that can be built.

The first says where, and how densely. It is made solid in several ways on the coarsest level that
resolves the rules, and each is improved by moving its edge. The best gets holes and islands while
they gain, and is carried up.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Solution, balls_on, support_of
from app.solvers.adaptation import near_edge
from app.solvers.journal import Kind, State
from app.solvers.levels import Levels
from app.solvers.options import ShapeOptions
from app.solvers.relaxation import dual
from app.solvers.shape.layouts import Layouts
from app.solvers.shape.proposals import Neighbourhood
from app.solvers.shape.starts import Starts
from app.solvers.shape.tiny import best_first
from app.solvers.strategy import Context
from app.sparsity.knapsack import quantised
from app.sparsity.pieces import Pieces

type Start = Callable[[], tuple[Mask | None, Floats]]  # a support, and a guess for its values


@dataclass(frozen=True)
class _Notes:
    step: float = 1.0
    tried: int = 0
    converged: bool = True


_STAGE = Kind("shape", _Notes, polishes=True)


@dataclass(frozen=True)
class Shaping[L: Level]:
    """The context's support solver must suit the budget's rules."""

    context: Context
    budget: Budget

    @property
    def options(self) -> ShapeOptions:
        return self.context.options.shape

    def solid(self, levels: Levels[L], free: Solution[L]) -> Solution[L]:
        """On the finest level, from the solution without rules."""
        level = next((each for each in levels if self._resolves(each)), levels.finest)
        plain = Layouts(level, self.budget, self.options)
        ways = [plain, replace(plain, bridges=True)] if self.budget.rules.pieces else [plain]
        u = free.point.u if level is free.level else level.interpolate(free.level, free.point.u)
        density = self._density(plain, free)
        ends = [
            (self._descend(layouts, start, self.options.first_moves), layouts)
            for layouts in ways
            for start in self._starts(layouts, density, u, free.cost)
        ]
        best, layouts = ends[0]
        for end, way in ends[1:]:  # the first is the plainest
            if best.value - end.value > self.options.worthwhile * self._scale(level, end.value):
                best = end
                layouts = way
        best = self._improved(layouts, best)
        for finer in levels.starting_at(level.depth + 1):
            best = self.carry(best, finer, layouts.bridges)
        if levels.finest.incidence.site_count <= self.options.tiny_sites:
            best = self._one_by_one(replace(layouts, level=best.level), best)
        for _ in range(self.context.plan.adapt):
            cells = near_edge(best.level, best.point)
            if cells is not None:
                best = self.carry(best, best.level.finer(cells), layouts.bridges)
        return best

    def carry(self, coarse: Solution[L], level: L, bridges: bool = False) -> Solution[L]:
        layouts = Layouts(level, self.budget, self.options, bridges)

        def start() -> tuple[Mask | None, Floats]:
            u = level.prolong(coarse.point.u)
            sites = support_of(level, u)
            smooth = layouts.balls.mean(1.0 * sites, 3)
            limited = replace(layouts, budget=self._about(layouts.cost(sites)))
            found = limited.best(smooth, 0.1, smooth)
            return sites if found is None else found, u

        return self._descend(layouts, start, self.options.fine_moves)

    def _about(self, cost: float) -> Budget:
        """The budget, unless a support of this cost leaves much of it unused."""
        return self.budget if cost > 0.9 * self.budget.K else self.budget.limited_to(cost)

    def _resolves(self, level: L) -> bool:
        incidence = level.incidence
        layouts = Layouts(level, self.budget, self.options)
        sites = min(self.budget.K / incidence.measure, 1) * incidence.site_count
        enough = sites >= 3 * self.context.options.search.resolved.get(incidence.dim, 0)
        return enough and not 0 < layouts.radius < self.options.radius_in_cells * layouts.width

    def _density(self, layouts: Layouts, free: Solution[L]) -> Floats:
        """The share of each site that the free support covers, as seen from a little way off."""
        level = layouts.level
        source = free.level
        nodes = 1.0 * source.incidence.active(free.point.u)
        if level is not source:
            if source.piecewise_constant:
                passes = 4 ** (source.depth - level.depth)
                nodes = balls_on(source).mean(nodes, passes)
            carried = level.interpolate(source, source.incidence.spread(nodes))
            nodes = level.incidence.pool(carried) / level.incidence.pool(np.ones(len(carried)))
        return np.asarray(level.incidence.D @ nodes / level.incidence.corners)

    def _starts(self, layouts: Layouts, density: Floats, u: Floats, used: float) -> Iterator[Start]:
        level = layouts.level
        limited = replace(layouts, budget=self._about(used))
        worth = level.incidence.site_values(u)
        most = self.budget.rules.pieces or 0

        def start(preference: Floats) -> tuple[Mask | None, Floats]:
            return limited.best(preference, 0.0, worth), u

        for preference in Starts(limited, density, u):
            if layouts.bridges:
                sites = limited.budget.select(level, [quantised(preference)], preference > 0, False)
                if Pieces(level.neighbours, sites).count <= most:
                    continue
            yield partial(start, preference)

    def _improved(self, layouts: Layouts, best: Solution[L]) -> Solution[L]:
        """Go on with the edge, then try holes and islands."""
        sites = support_of(best.level, best.point.u)
        best = self._descend(layouts, lambda: (sites, best.point.u), self.options.moves)
        for _ in range(self.options.punches if layouts.radius else 0):
            near = Neighbourhood(self.context, layouts, best.point)
            trial = self._descend(layouts, partial(_punched, near), self.options.first_moves)
            if not trial.beats(best):
                break
            best = trial
        return best

    def _one_by_one(self, layouts: Layouts, start: Solution[L]) -> Solution[L]:
        def run(_: State[_Notes] | None) -> State[_Notes]:
            point = best_first(self.context, layouts, start.point)
            self.context.journal.record(start.level, "shape", point, self.budget)
            return State(point, _Notes())

        return replace(start, point=self.context.journal.stage(start.level, _STAGE, run).point)

    def _descend(self, layouts: Layouts, start: Start, moves: int) -> Solution[L]:
        """A stage: move the edge in steps that grow while they gain, and shrink when they lose."""
        level = layouts.level
        journal = self.context.journal
        objective = level.objective
        value = partial(self.budget.value, level)

        def solved(sites: Mask | None, guess: Floats, notes: _Notes) -> State[_Notes]:
            if sites is None:
                return State(objective.origin, notes)
            minimum = self.context.solve_on(level, level.incidence.enclosed_by(sites), guess)
            return State(minimum.point, replace(notes, converged=minimum.converged))

        def run(state: State[_Notes] | None) -> State[_Notes]:
            if state is None:
                state = solved(*start(), _Notes())
                journal.record(level, "shape", state.point, self.budget)
            near = Neighbourhood(self.context, layouts, state.point)
            while state.notes.step >= self.options.shortest_step and state.notes.tried < moves:
                journal.hold(level, state)
                step = state.notes.step
                notes = replace(state.notes, step=step / 2, tried=state.notes.tried + 1)
                sites = near.shifted(step)
                if sites is None or not parallel.anywhere(objective.comm, sites != near.sites):
                    state = State(state.point, notes)
                    continue
                trial = solved(sites, near.guess, notes)
                before = value(state.point)
                after = value(trial.point)
                if not objective.is_lower(after, before):
                    state = State(state.point, notes)
                    continue
                if before - after > self.options.small_gain * self._scale(level, after):
                    longer = min(self.options.growth * step, self.options.longest_step)
                    trial = State(trial.point, replace(trial.notes, step=longer))
                state = trial
                near = Neighbourhood(self.context, layouts, state.point)
                journal.record(level, "shape", state.point, self.budget)
            return state

        end = journal.stage(level, _STAGE, run)
        return Solution(level, end.point, self.budget, end.notes.converged, closed=True)  # type: ignore[arg-type]

    def _scale(self, level: Level, value: float) -> float:
        if level.piecewise_constant:
            return dual.scale(level.objective, value)
        return max(level.objective.origin.value - value, 0.0)


def _punched(near: Neighbourhood) -> tuple[Mask | None, Floats]:
    return near.punched(), near.guess
