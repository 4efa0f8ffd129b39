"""One solve, step by step. Every method goes this way."""

from collections.abc import Sequence
from dataclasses import replace
from pkgutil import resolve_name

from app.core.errors import InputError
from app.protocols import Budget, Level, Solution, WarmStart
from app.solvers.adaptation import near_edge
from app.solvers.fit.fitting import Fitting
from app.solvers.incumbent import Incumbent, in_place_of
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.options import SolverOptions
from app.solvers.paper.dc import dc
from app.solvers.relaxation.on_sites import ByDual
from app.solvers.shape.shaping import Shaping
from app.solvers.shape.values import keeping_rules
from app.solvers.starts import chosen_start
from app.solvers.strategies import OF_THE_PAPER, STRATEGIES
from app.solvers.strategy import Context, DCSettings, Plan, Strategy
from app.solvers.support import solver_for
from app.solvers.unconstrained import Unconstrained
from app.sparsity import knapsack


class Pipeline[L: Level]:
    """Solves for one budget after another. They must rise, as each starts from the last."""

    def __init__(
        self, levels: Levels[L], plan: Plan[L], journal: Journal[L], options: SolverOptions
    ) -> None:
        self.levels = levels
        exact = plan.method in OF_THE_PAPER
        solver = solver_for(levels[0], options, exact)
        unconstrained = Unconstrained(journal.pulse, options, exact)
        self.context = Context(plan, options, journal, solver, unconstrained)
        self._strategy: Strategy[L] = resolve_name(STRATEGIES[plan.method].place)(self.context)
        self._incumbent = Incumbent(levels, journal)
        self._skipped: list[WarmStart[L]] = []

    def solve(self, budget: Budget, stored: Sequence[WarmStart[L]] = ()) -> Solution[L]:
        """`stored` are starts beside the user's own."""
        self._check(budget.without_rules)
        own = chosen_start(self.context, budget.without_rules, self._incumbent)
        starts = [own, *stored, *self._skipped]
        self._skipped = []
        solution = self._search(budget.without_rules, starts)
        if solution.fit is None:  # else the strategy has fitted a coarse level, and refined that
            solution = self._shape(solution, starts)
            solution = self._fit(solution, self.context)
        solution = self._close(solution)
        if budget.rules:
            solution = self._under_rules(solution, budget)
        solution = self._best_known(solution)
        return self._strategy.prove(solution)

    def skip(self, solution: WarmStart[L]) -> None:
        """Go on as if this had just been found for a budget."""
        self._incumbent.offer(self.levels.finest, solution.on(self.levels.finest))
        self._skipped = [WarmStart(solution.on)]

    def _check(self, budget: Budget) -> None:
        self._strategy.check(self.levels[0], budget)
        if not any(budget.admits(level, level.objective.origin.u) for level in self.levels):
            level = self.levels.finest
            raise InputError(
                f"K = {budget.K:g} is too small for the boundary values of u, as their cells "
                f"measure {budget.cost(level, level.objective.origin.u):g}. Raise K or use a "
                "finer mesh."
            )

    def _search(self, budget: Budget, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        """Search or relax, as the strategy has it, unless there is nothing to choose."""
        plan = self.context.plan
        covers_all = self.levels[0].incidence.measure * (1 - knapsack.SLACK) <= budget.K
        if not covers_all or budget.price or plan.l1_weight is not None:
            return self._strategy.solve(self.levels, budget, starts)
        level = self.levels.finest
        if plan.start not in ("unconstrained", "l1"):
            self.context.unconstrained.learn(level, starts[0].on(level))
        return Solution(level, self.context.unconstrained(level), budget)

    def _shape(self, solution: Solution[L], starts: Sequence[WarmStart[L]]) -> Solution[L]:
        """Settle which whole cells the support has, on a mesh that is refined near its edge."""
        for _ in range(self.context.plan.adapt):
            cells = near_edge(solution.level, solution.point)
            if cells is not None:
                solution = self._strategy.carry(solution, solution.level.finer(cells), starts)
        # A better point on whole cells can still be improved and fitted; a fitted one waits.
        better = self._incumbent.better_than(solution, moved=False)
        if better is not None:
            solution = self._strategy.improve(better) or in_place_of(solution, better)
        self.context.unconstrained.learn(solution.level, solution.point)
        return solution

    def _under_rules(self, free: Solution[L], budget: Budget) -> Solution[L]:
        """Shape and fit once more. No DC run follows, as that knows only K."""
        solution = replace(free, budget=budget)
        if free.level.piecewise_constant or not solution.feasible:
            context = keeping_rules(self.context, budget)
            solution = Shaping[L](context, budget).solid(self.levels, free)
            fitted = self._fit(solution, context)
            if fitted.fit is not None and not fitted.feasible:
                fitted = replace(solution, unfitted="moving the nodes would break a rule")
            solution = replace(fitted, converged=solution.converged, closed=True)
        return replace(solution, without_rules=free.value)

    def _fit(self, solution: Solution[L], context: Context) -> Solution[L]:
        """Move the nodes, so that the edge is smooth."""
        if not context.plan.fit or solution.unfitted is not None:
            return solution
        return Fitting[L](context, self.levels.depth).best(solution)

    def _close(self, solution: Solution[L]) -> Solution[L]:
        """End with the paper's DC iteration, within the cost that a price has chosen. That
        decides whether the result has converged."""
        level = solution.level
        if solution.closed:
            return solution
        if isinstance(self.context.support_solver, ByDual):
            failed = self.context.unconstrained.has_failed(level, solution.point)
            return replace(solution, converged=solution.converged and not failed)
        budget = solution.budget
        if budget.price:
            budget = budget.limited_to(solution.cost)
        settings = DCSettings(self.context.plan.paper.rhos)
        end = dc(self.context, level, solution.point, budget, settings)
        if solution.fit is None and solution.beats(end):  # as with a first rho that is too small
            self._incumbent.offer(level, solution.point)
        return replace(solution, point=end.point, converged=end.converged, closed=True)

    def _best_known(self, solution: Solution[L]) -> Solution[L]:
        """No result is worse than a feasible point that the run has seen or was given."""
        better = self._incumbent.better_than(solution)
        if better is not None:
            if solution.fit is not None:
                solution.level.destroy()
            solution = in_place_of(solution, better)
        self._incumbent.keep(solution)
        return solution
