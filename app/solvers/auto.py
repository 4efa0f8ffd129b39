"""The default method: the strategy that suits the problem, and what it makes of `--start`."""

from collections.abc import Sequence
from functools import partial

from app.core.errors import InputError
from app.protocols import Budget, Level, Point, Solution, WarmStart
from app.solvers.exchange.multilevel import Multilevel
from app.solvers.exchange.pricing import Pricing
from app.solvers.fit.fitting import Fitting
from app.solvers.levels import Levels
from app.solvers.paper.dc import dc
from app.solvers.relaxation.rounding import Rounding
from app.solvers.strategy import Context, DCSettings, Strategy


class Auto[L: Level](Strategy[L]):
    """The strategies within make their own starts, and take any that they are given as further
    ones. The user's start joins these if it is a name. A function is improved apart from them, on
    the finest level, where it loses nothing."""

    knows_price = True
    needs_curvature = False

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self._multilevel = Multilevel[L](context)
        self._pricing = Pricing(context, self._multilevel)
        self._rounding = Rounding[L](context)

    def _chosen(self, level: L, budget: Budget) -> Strategy[L]:
        if level.piecewise_constant:
            return self._rounding
        return self._pricing if budget.price else self._multilevel

    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        own, *others = starts
        name = self.context.plan.start
        strategy = self._chosen(levels[0], budget)
        if name == "unconstrained" and not self._has_paper_options():
            return strategy.solve(levels, budget, others)
        if isinstance(name, str) and levels[0].objective.has_curvature:
            if not any(other.searched for other in others):
                others.insert(0, WarmStart(partial(self._through_dc, own, budget)))
            return strategy.solve(levels, budget, others)
        # A start is refused, if at all, before the search.
        given = Solution(levels.finest, own.on(levels.finest), budget)
        found = strategy.solve(levels, budget, others)
        rival = self.improve(given)
        if found.fit is not None:
            rival = Fitting[L](self.context, levels.depth).best(rival)
        return min(found, rival, key=lambda solution: solution.value)

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        return self._chosen(level, coarse.budget).carry(coarse, level, starts[1:])

    def improve(self, start: Solution[L]) -> Solution[L]:
        self.context.unconstrained.learn(start.level, start.point)
        solution = self._chosen(start.level, start.budget).improve(start) or start
        self.context.unconstrained.learn(solution.level, solution.point)
        return solution

    def prove(self, solution: Solution[L]) -> Solution[L]:
        return self._chosen(solution.level, solution.budget).prove(solution)

    def check(self, level: L, budget: Budget) -> None:
        needs_dc = self._has_paper_options() or self.context.plan.start == "l1"
        if needs_dc and not level.objective.has_curvature:
            raise InputError(
                "the starts zero and l1, and the options of dc, need a cost such as "
                "alpha * u**2 * dx. Without one, use --method auto with any other start."
            )
        self._chosen(level, budget).check(level, budget)

    def _has_paper_options(self) -> bool:
        paper = self.context.plan.paper
        return paper != DCSettings(paper.rhos)

    def _through_dc(self, start: WarmStart[L], budget: Budget, level: L) -> Point:
        """A named start has no support to speak of, until the paper's method has given it one."""
        point = dc(self.context, level, start.on(level), budget, self.context.plan.paper).point
        self.context.unconstrained.learn(level, point)
        return point
