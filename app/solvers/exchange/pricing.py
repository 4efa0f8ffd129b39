"""The strategy when the support has a price: the budget becomes one more thing to choose."""

from collections.abc import Sequence
from functools import partial

from app.protocols import Budget, Level, Point, Solution, WarmStart, prolonged
from app.solvers.exchange.climb import Climb, carry
from app.solvers.exchange.exchange import Exchange
from app.solvers.exchange.multilevel import Multilevel
from app.solvers.levels import Levels
from app.solvers.strategy import Context, Strategy


class Pricing[L: Level](Strategy[L]):
    """K is only the most that the support may cost."""

    knows_price = True

    def __init__(self, context: Context, multilevel: Multilevel[L]) -> None:
        super().__init__(context)
        self._multilevel = multilevel
        self._options = context.options.pricing
        self._finest: L | None = None  # the only level on which swaps pay

    def solve(
        self, levels: Levels[L], budget: Budget, starts: Sequence[WarmStart[L]]
    ) -> Solution[L]:
        finest = self._finest = levels.finest
        given = [Solution(finest, start.on(finest), budget) for start in starts]
        ends = [Solution(finest, finest.objective.origin, budget), *map(self.improve, given)]
        chosen = self._best_cost(levels, budget)
        if chosen is not None:
            point = self._multilevel.on_whole_cells(levels, budget.limited_to(chosen)).point
            ends.append(self._vary(finest, point, budget, *self._options.fine))
        return min(ends, key=lambda end: end.value)

    def carry(self, coarse: Solution[L], level: L, starts: Sequence[WarmStart[L]]) -> Solution[L]:
        budget = coarse.budget
        cost = min(budget.cost(level, level.prolong(coarse.point.u)), budget.K)
        point = carry(Exchange.on(self.context, level, budget.limited_to(cost)), coarse.point)
        return self._vary(level, point, budget, *self._options.fine)

    def improve(self, start: Solution[L]) -> Solution[L]:
        budget = start.budget
        point = start.point
        cost = min(start.cost, budget.K)
        if cost > 0:
            exchange = Exchange.on(self.context, start.level, budget.limited_to(cost))
            point = exchange.continue_from(point)
        factors = self._options.coarse[0], self._options.fine[1]
        return self._vary(start.level, point, budget, *factors)

    def _best_cost(self, levels: Levels[L], budget: Budget) -> float | None:
        """The best value is not convex in the cost, so go down a whole ladder of them."""
        level = Climb(self.context, levels, budget).first
        point = self.context.unconstrained(level)
        least = budget.cost(levels.finest, levels.finest.objective.origin.u)
        affordable = least + level.objective.gain(point) / budget.price
        top = min(budget.K, budget.cost(level, point.u), affordable)
        best: Solution[L] | None = None
        for rung in range(self._options.rungs if top > least else 0):
            trial = budget.limited_to(least + (top - least) * self._options.ladder**rung)
            while level.depth < Climb(self.context, levels, trial).first.depth:
                level = levels[level.depth + 1]
                point = prolonged(level, point)
            point = self._resized(level, point, trial)
            found = Solution(level, point, trial)
            if best is None or found.value < best.value:
                best = found
            # A smaller budget cannot lower f, whatever it saves.
            if point.value + budget.price * least >= best.value or not level.objective.gain(point):
                break
        if best is None or not best.level.objective.gain(best.point):
            return None
        varied = self._vary(best.level, best.point, budget, *self._options.coarse)
        return best.budget.K if varied.point is best.point else varied.cost or None

    def _vary(
        self, level: L, point: Point, budget: Budget, factor: float, least: float
    ) -> Solution[L]:
        """Try a larger and a smaller cost, by a `factor` that falls to the `least`."""
        value = partial(budget.value, level)
        fixed = budget.cost(level, level.objective.origin.u)
        while factor >= least and (cost := budget.cost(level, point.u)) > fixed:
            for limit in (min(cost * factor, budget.K), fixed + (cost - fixed) / factor):
                if limit <= cost < limit / 0.999:
                    continue
                trial = self._resized(level, point, budget.limited_to(limit))
                if value(point) - value(trial) > 1e-9 * level.objective.gain(point):
                    point = trial
                    break
            else:
                factor **= 0.5
        return Solution(level, point, budget, balanced=True)

    def _resized(self, level: L, point: Point, budget: Budget) -> Point:
        exchange = Exchange.on(self.context, level, budget)
        rings = exchange.first_rings

        def start() -> Point:
            grows = budget.cost(level, point.u) < budget.K
            return exchange.ring_move(point, rings)[0] if grows else exchange.shrink(point)

        return exchange.improve(start, rings, swaps=level is self._finest)
