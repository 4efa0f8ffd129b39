"""The strategy for a piecewise linear u: from a coarse search to the finest level.

A fitted support holds its shape better than many levels of whole cells would. So the way ends on a
moved mesh if the run fits, and otherwise a fitted support, the sketch, is the start on the run's
own. A mesh that has no coarse level is given one.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from app.protocols import Budget, Level, Point, Solution, WarmStart
from app.solvers.exchange.climb import Climb, carry, take_up
from app.solvers.exchange.coarse_meshes import CoarseMeshes
from app.solvers.exchange.exchange import Exchange
from app.solvers.fit.fitting import Fitting
from app.solvers.levels import Levels
from app.solvers.strategy import Context, Strategy

type Starts[L: Level] = Sequence[WarmStart[L]]


class Multilevel[L: Level](Strategy[L]):
    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._coarse_meshes = CoarseMeshes[L](context)
        self._last: dict[L, Point] = {}  # the best for the previous budget

    def solve(self, levels: Levels[L], budget: Budget, starts: Starts[L]) -> Solution[L]:
        if any(start.adapted for start in starts):
            # The same point as before leads to the same refinement, on which they are at home.
            stored = [start for start in starts if start.searched or start.adapted]
            starts = [min(stored, key=lambda start: start.sites)]
        if self.context.plan.fit and not self.context.plan.adapt:
            return self._fitted(levels, budget, starts, Fitting(self.context, levels.depth), 0)
        sketching = Fitting[L](self.context, levels.depth, sketch=True)
        solution = self._fitted(levels, budget, starts, sketching, 2)
        return self._adopt(levels.finest, solution) if solution.fit else solution

    def carry(self, coarse: Solution[L], level: L, starts: Starts[L]) -> Solution[L]:
        exchange = Exchange.on(self.context, level, coarse.budget)
        ahead = [s for s in starts if s.adapted and s.sites > coarse.level.incidence.site_count]
        if ahead:
            start = min(ahead, key=lambda start: start.sites)
            point = take_up(exchange, start, start.on(level))
            if point.value <= coarse.point.value:
                return Solution(level, point, coarse.budget, balanced=True)
        return Solution(level, carry(exchange, coarse.point), coarse.budget, balanced=True)

    def improve(self, start: Solution[L]) -> Solution[L]:
        point = Exchange.on(self.context, start.level, start.budget).continue_from(start.point)
        return Solution(start.level, point, start.budget, balanced=True)

    def on_whole_cells(self, levels: Levels[L], budget: Budget) -> Solution[L]:
        """By exchange on every level."""
        *_, (solution, _rivals) = self._climb(levels, budget, (), lambda *_: False)
        return solution

    def _fitted(
        self, levels: Levels[L], budget: Budget, starts: Starts[L], fitting: Fitting[L], least: int
    ) -> Solution[L]:
        """From the first level on which the fit is due and succeeds, at `least` so many below the
        fit's depth; or else the best point on the last level."""

        def is_due(level: Level, point: Point) -> bool:
            return fitting.depth - level.depth >= least and fitting.is_due(level, point)

        for solution, rivals in self._climb(levels, budget, starts, is_due):
            if solution.level.depth == fitting.depth and not fitting.sketch:
                return fitting.best(solution, rivals())
            if is_due(solution.level, solution.point):
                fitted = fitting.best(solution, rivals())
                if fitted.fit:
                    return fitted
        return solution

    def _climb(
        self,
        levels: Levels[L],
        budget: Budget,
        starts: Starts[L],
        fit_is_due: Callable[[Level, Point], bool],
    ) -> Iterator[tuple[Solution[L], Callable[[], list[Point]]]]:
        """The best of each level up to the finest, and what gives its rivals for a fit."""

        def jagged(level: Level, point: Point) -> bool:
            """Swaps shorten a fit, but with states they cost more than that saves."""
            return point.state is not None and fit_is_due(level, point)

        climb = Climb(self.context, levels, budget, jagged)
        first = climb.first
        searched = [start for start in starts if start.searched]
        known = [] if searched else [start.on(first) for start in starts]
        adopted = None
        steps: Iterator[tuple[L, list[Point]]]
        if climb.budget_is_ample():
            steps = iter([(levels.finest, [self.context.unconstrained(levels.finest)])])
        elif searched:
            self._last[first] = searched[0].on(first)
            steps = climb.from_starts(searched)
        elif adopted := self._from_a_coarse_mesh(first, budget):
            others = map(climb.exchange(first).continue_from, known)
            steps = climb.from_points([adopted.point, *others])
        else:
            warm = [self._last[first]] if first in self._last else []
            steps = climb.from_points(climb.search([*known, *warm]))
        for level, points in steps:
            self._last[level] = points[0]
            solution = Solution(level, points[0], budget, balanced=True)
            if adopted and adopted.point is points[0]:
                solution = adopted
            yield solution, partial(climb.rivals, level, points)

    def _from_a_coarse_mesh(self, level: L, budget: Budget) -> Solution[L] | None:
        if level.is_auxiliary:
            return None
        for coarse in self._coarse_meshes.below(level, budget):
            sketching = Fitting[L](self.context, coarse.depth + 1, sketch=True)
            sketch = self._fitted(coarse, budget, (), sketching, 1)
            if sketch.level.objective.gain(sketch.point):
                return self._adopt(level, sketch)
        return None

    def _adopt(self, level: L, sketch: Solution[L]) -> Solution[L]:
        """From a support on another mesh. A fitted one knows the marginal value best."""
        exchange = Exchange.on(self.context, level, sketch.budget)

        def start() -> Point:
            u = level.interpolate(sketch.level, sketch.point.u)
            point = exchange.trim(exchange.solve(level.incidence.active(u), u))
            return point if sketch.fit else exchange.smooth(point)

        point = exchange.improve(start, rings=0 if sketch.fit else 1)
        return replace(sketch, level=level, point=point, fit=None)
