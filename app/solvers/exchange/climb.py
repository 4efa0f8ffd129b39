"""Search on a coarse level, and carry the best supports up by exchange."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

from app.protocols import Budget, Level, Point, WarmStart, prolonged
from app.solvers.exchange import search
from app.solvers.exchange.exchange import Exchange
from app.solvers.exchange.pool import Pool
from app.solvers.levels import Levels
from app.solvers.strategy import Context


@dataclass(frozen=True)
class Climb[L: Level]:
    """For one budget on nested levels. A carried point may stay `jagged` where that says so."""

    context: Context
    levels: Levels[L]
    budget: Budget
    jagged: Callable[[Level, Point], bool] = lambda *_: False

    @cached_property
    def first(self) -> L:
        """The coarsest level on which the values of two basins can be compared."""
        for level in self.levels:
            incidence = level.incidence
            room = self.budget.K - self.budget.cost(level, level.objective.origin.u)
            needed = self.context.options.search.resolved[incidence.dim]
            if room / incidence.measure * incidence.site_count >= needed:
                break
        return level

    def exchange(self, level: Level) -> Exchange:
        return Exchange.on(self.context, level, self.budget)

    def budget_is_ample(self) -> bool:
        """Whether it admits the finest level's unconstrained minimum."""
        unconstrained = self.context.unconstrained
        incidence = self.first.incidence
        # A coarse level has the larger support, by up to a ring of its cells.
        rough = incidence.active(unconstrained(self.first).u)
        if not self.budget.covers(incidence.measure_of(~incidence.grow(~rough, 1))):
            return False
        return self.budget.admits(self.levels.finest, unconstrained(self.levels.finest).u)

    def search(self, known: Sequence[Point]) -> list[Point]:
        """The best points of the first level, on which the `known` ones are further starts."""
        pool = Pool(self.exchange(self.first))
        found = search.search(pool, [pool.taken(point) for point in known])
        points = self._shortlist(pool.exchange, found, self.first)
        polished = pool.improve([partial(lambda _, start: start, start=p) for p in points], rings=0)
        return [pool.returned(point) for point in polished]

    def from_points(self, points: list[Point]) -> Iterator[tuple[L, list[Point]]]:
        """From these on the first level: each level with its best points, best first."""
        for level in self.levels.starting_at(self.first.depth):
            if level is not self.first:
                points = self._step_up(level, points, [])
            yield level, search.ranked(self.exchange(level), points)

    def from_starts(self, starts: Sequence[WarmStart[L]]) -> Iterator[tuple[L, list[Point]]]:
        """Likewise from the ends of an earlier search. Each joins on the level of its own size."""
        levels = list(self.levels.starting_at(self.first.depth))
        joining: dict[int, list[WarmStart[L]]] = {}
        for start in starts:
            ratios = [abs(math.log(level.incidence.site_count / start.sites)) for level in levels]
            joining.setdefault(levels[ratios.index(min(ratios))].depth, []).append(start)
        points: list[Point] = []
        for level in self.levels.starting_at(min(joining)):
            points = self._step_up(level, points, joining.get(level.depth, []))
            if level.depth >= max(joining):
                yield level, search.ranked(self.exchange(level), points)

    def rivals(self, level: L, points: Sequence[Point]) -> list[Point]:
        """Those that might be the best once their edges are smooth."""
        exchange = self.exchange(level)
        most, margin = self.context.options.search.rivals
        return search.shortlist(exchange, points, most, margin / exchange.across)

    def _step_up(self, level: L, below: list[Point], starts: list[WarmStart[L]]) -> list[Point]:
        """The best are carried up first, so the `starts` stand for as many of those `below`."""
        exchange = self.exchange(level)
        placed = {start.on(level): start for start in starts}
        here = self._shortlist(exchange, list(placed), level) if placed else []
        if below:
            below = self._shortlist(self.exchange(self.levels[level.depth - 1]), below, level)
        carrier = replace(exchange, may_stay=partial(self.jagged, level))
        return [
            *(take_up(exchange, placed[point], point) for point in here),
            *(carry(carrier, point) for point in below[len(here) :]),
        ]

    def _shortlist(self, exchange: Exchange, points: Sequence[Point], target: L) -> list[Point]:
        """Which of these points deserve work on the target level."""
        options = self.context.options.search
        if self.first.depth == self.levels.depth:
            # No finer level will reshape them, so near twins are worth polishing too.
            return search.shortlist(exchange, points, *options.finalists, twins=True)
        climbed = max(target.depth - self.first.depth - 1, 0)
        most, margin = options.survivors[climbed] if climbed < len(options.survivors) else (1, 0.0)
        return search.shortlist(exchange, points, most, margin)


def carry(exchange: Exchange, coarse: Point) -> Point:
    """Improve a point of the level below on the exchange's own."""
    start = prolonged(exchange.level, coarse)
    point = exchange.improve(partial(exchange.smooth, start), rings=1)
    return point if point.value <= start.value else exchange.improve(lambda: start, rings=1)


def take_up(exchange: Exchange, start: WarmStart, point: Point) -> Point:
    """Improve the start's point on the exchange's level, unless that has been done."""
    at_home = start.settled and start.sites == exchange.level.incidence.site_count
    if at_home and exchange.budget.admits(exchange.level, point.u):
        return point
    return exchange.continue_from(point)
