"""The default method when the support has a price: the budget becomes one more thing to choose."""

from collections.abc import Callable, Sequence

from app.protocols.level import Level, priced, prolonged
from app.protocols.objective import Point
from app.solvers.earlier import Earlier
from app.solvers.exchange import search
from app.solvers.exchange.auto import Auto
from app.solvers.exchange.exchange import Exchange
from app.solvers.journal import Journal
from app.solvers.levels import Levels

LADDER = 0.7  # from one trial budget to the next
RUNGS = 40
# The first and the least factor by which the measure is varied, on a coarse level and a fine one.
COARSE = (1.2, 1.04)
FINE = (1.06, 1.01)


class Pricing[L: Level]:
    """Has `Auto`'s methods. K is only the most that the support may measure."""

    def __init__(
        self,
        levels: Levels[L],
        auto: Auto[L],
        unconstrained: Callable[[Level], Point],
        journal: Journal,
    ) -> None:
        self._levels = levels
        self._unconstrained = unconstrained
        self._journal = journal
        self._auto = auto

    def search_level(self, K: float) -> L:
        return self._levels.finest

    def solve(
        self, K: float, known: Sequence[Point] = (), earlier: Sequence[Earlier[L]] = ()
    ) -> Point:
        finest = self._levels.finest
        points = [*known, *(other.point(finest) for other in earlier)]
        points = [self.continue_from(finest, point, K) for point in points]
        if (budget := self._best_budget(K)) is not None:
            points.append(self._vary(finest, self._auto.solve(budget), K, *FINE))
        return min([finest.objective.origin, *points], key=priced(finest))

    def remember(self, K: float, earlier: Earlier[L]) -> None:
        pass

    def carry(self, level: Level, coarse: Point, K: float) -> Point:
        budget = min(level.incidence.support_measure(level.prolong(coarse.u)), K)
        return self._vary(level, self._auto.carry(level, coarse, budget), K, *FINE)

    def continue_from(self, level: Level, point: Point, K: float) -> Point:
        budget = min(level.incidence.support_measure(point.u), K)
        if budget > 0:
            point = self._auto.continue_from(level, point, budget)
        return self._vary(level, point, K, COARSE[0], FINE[1])

    def take_up(self, level: Level, earlier: Earlier[L], point: Point, K: float) -> Point:
        return self.continue_from(level, point, K)

    def _best_budget(self, K: float) -> float | None:
        """The best value is not convex in the budget, so go down a whole ladder of them."""
        level: Level = self._auto.search_level(K)
        point = self._unconstrained(level)
        price = level.objective.price
        least = self._levels.finest.incidence.support_measure(
            self._levels.finest.objective.origin.u
        )
        top = min(
            K, level.incidence.support_measure(point.u), least + level.objective.gain(point) / price
        )
        best: tuple[float, Level, Point, float] | None = None
        for budget in (
            least + (top - least) * LADDER**rung for rung in range(RUNGS if top > least else 0)
        ):
            while level.depth < self._auto.search_level(budget).depth:
                level = self._levels[level.depth + 1]
                point = prolonged(level, point)
            point = self._moved(level, point, budget)
            value = priced(level)(point)
            if best is None or value < best[0]:
                best = value, level, point, budget
            # A smaller budget cannot lower f, whatever it saves.
            if point.value + price * least >= best[0] or not level.objective.gain(point):
                break
        if best is None or not best[1].objective.gain(best[2]):
            return None
        _, level, point, budget = best
        varied = self._vary(level, point, K, *COARSE)
        return budget if varied is point else level.incidence.support_measure(varied.u) or None

    def _vary(self, level: Level, point: Point, K: float, factor: float, least: float) -> Point:
        """Try a larger and a smaller measure, in ever shorter steps."""
        value = priced(level)
        incidence = level.incidence
        fixed = incidence.support_measure(level.objective.origin.u)
        while factor >= least and (measure := incidence.support_measure(point.u)) > fixed:
            for budget in (min(measure * factor, K), fixed + (measure - fixed) / factor):
                trial = (
                    point
                    if budget <= measure < budget / 0.999
                    else self._moved(level, point, budget)
                )
                if value(point) - value(trial) > 1e-9 * level.objective.gain(point):
                    point = trial
                    break
            else:
                factor **= 0.5
        return point

    def _moved(self, level: Level, point: Point, budget: float) -> Point:
        exchange = Exchange(level, budget, self._unconstrained(level), self._journal)
        rings = search.first_rings(exchange)

        def start() -> Point:
            grows = level.incidence.support_measure(point.u) < budget
            return exchange.ring_move(point, rings)[0] if grows else exchange.shrink(point)

        return exchange.improve(start, rings, swaps=level is self._levels.finest)
