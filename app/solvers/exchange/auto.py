"""The default method: search on a coarse level, and carry the best supports up by exchange."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial

from app.core import parallel
from app.core.arrays import Mask
from app.protocols.level import Level, prolonged
from app.protocols.objective import Point
from app.solvers.earlier import Earlier
from app.solvers.exchange import search
from app.solvers.exchange.exchange import Exchange
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.team import Team
from app.sparsity import knapsack

# Cells that a support needs before the values of two basins can be compared; by dimension.
RESOLVED = {1: 16, 2: 300, 3: 1000}
# How many basins go on from the search level and from the next, and how far behind they may be.
SURVIVORS = ((3, 0.08), (2, 0.01))
FINALISTS = (6, 0.08)
# How many basins are fitted, and how far behind they may be, times the cells across the support.
RIVALS = 3
JAGGED = 0.6
EDGE_RINGS = 2  # refined on either side of the support's edge

type Jagged = Callable[[Level, Point], bool]


def _never(level: Level, point: Point) -> bool:
    return False


class Auto[L: Level]:
    """Solves for one K after another on nested levels, coarsest first."""

    def __init__(
        self,
        levels: Levels[L],
        unconstrained: Callable[[Level], Point],
        journal: Journal,
        shortcut: Callable[[L, float], Point | None] = lambda *_: None,
    ) -> None:
        """A `shortcut` may find the best point of the search level without a search on it."""
        self._levels = levels
        self._unconstrained = unconstrained
        self._journal = journal
        self._shortcut = shortcut
        self._last: dict[int, Point] = {}  # by level, for the previous K

    def search_level(self, K: float) -> L:
        for level in self._levels:
            incidence = level.incidence
            room = K - incidence.support_measure(level.objective.origin.u)
            if room / incidence.measure * incidence.site_count >= RESOLVED[incidence.dim]:
                break
        return level

    def solve(
        self, K: float, known: Sequence[Point] = (), earlier: Sequence[Earlier[L]] = ()
    ) -> Point:
        """The best point found on the finest level."""
        *_, (_, points) = self.climb(K, known, earlier)
        return points[0]

    def climb(
        self,
        K: float,
        known: Sequence[Point] = (),
        earlier: Sequence[Earlier[L]] = (),
        jagged: Jagged = _never,
    ) -> Iterator[tuple[L, list[Point]]]:
        """Each level up to the finest, with its best points, best first.

        `known` are starts on the search level. The `earlier` points are further starts, or take the
        search's place if it was over. Carried points may stay `jagged` where that says so.
        """
        first = self.search_level(K)
        # A coarse level has the larger support, by up to a ring of its cells.
        rough = first.incidence.active(self._unconstrained(first).u)
        if knapsack.fits(first.incidence.measure_of(~first.incidence.grow(~rough, 1)), K):
            finest = self._levels.finest
            if knapsack.fits(finest.incidence.support_measure(self._unconstrained(finest).u), K):
                yield finest, [self._unconstrained(finest)]
                return
        stored: dict[int, list[Earlier[L]]] = {}
        if any(other.searched for other in earlier):
            self.remember(K, earlier[0])
            levels = list(self._levels.starting_at(first.depth))
            for other in earlier:
                stored.setdefault(other.nearest(levels).depth, []).append(other)
        else:
            known = [*known, *(other.point(first) for other in earlier)]
        points: list[Point] = []
        for level in self._levels.starting_at(min(stored, default=first.depth)):
            if level is first and not stored:
                points = self._search(level, K, known)
            else:
                points = self._step_up(level, K, points, stored.get(level.depth, []), jagged)
            best = search.ranked(self._exchange(level, K), points)
            self._last[level.depth] = best[0]
            if level.depth >= max(stored, default=0):
                yield level, best

    def rivals(self, level: L, K: float, points: Sequence[Point]) -> list[Point]:
        """Those that might be the best once their edges are smooth."""
        incidence = level.incidence
        across = (K / incidence.measure * incidence.site_count) ** (1 / incidence.dim)
        return search.shortlist(self._exchange(level, K), points, RIVALS, JAGGED / across)

    def remember(self, K: float, earlier: Earlier[L]) -> None:
        """Take this as the solution for K, to be a start for the next one."""
        level = self.search_level(K)
        self._last[level.depth] = earlier.point(level)

    def _search(self, level: L, K: float, known: Sequence[Point]) -> list[Point]:
        if (point := self._shortcut(level, K)) is not None:
            return [point, *(self.continue_from(level, start, K) for start in known)]
        team = Team(self._exchange(level, K))
        warm = [self._last[level.depth]] if level.depth in self._last else []
        found = search.search(team, [team.taken(point) for point in (*known, *warm)])
        points = self._shortlist(team.exchange, found, level)
        polished = team.improve([partial(lambda _, start: start, start=p) for p in points], rings=0)
        return [team.returned(point) for point in polished]

    def _step_up(
        self, level: L, K: float, below: list[Point], stored: list[Earlier[L]], jagged: Jagged
    ) -> list[Point]:
        """The best are carried up first, so `stored` points stand for as many of those `below`."""
        placed = {other.point(level): other for other in stored}
        here = self._shortlist(self._exchange(level, K), list(placed), level) if placed else []
        below = below and self._shortlist(
            self._exchange(self._levels[level.depth - 1], K), below, level
        )
        return [
            *(self.take_up(level, placed[point], point, K) for point in here),
            *(self.carry(level, point, K, jagged) for point in below[len(here) :]),
        ]

    def _shortlist(self, exchange: Exchange, points: Sequence[Point], target: L) -> list[Point]:
        """Which of these points deserve work on the target level."""
        first = self.search_level(exchange.K)
        if first.depth == self._levels.depth:
            # No finer level will reshape them, so near twins are worth polishing too.
            return search.shortlist(exchange, points, *FINALISTS, share=0.0)
        climbed = max(target.depth - first.depth - 1, 0)
        most, margin = SURVIVORS[climbed] if climbed < len(SURVIVORS) else (1, 0.0)
        return search.shortlist(exchange, points, most, margin)

    def carry(self, level: Level, coarse: Point, K: float, jagged: Jagged = _never) -> Point:
        """Improve a point of the level below on this one."""
        exchange = replace(self._exchange(level, K), may_stay=partial(jagged, level))
        start = prolonged(level, coarse)
        point = exchange.improve(partial(exchange.smooth, start), rings=1)
        return point if point.value <= start.value else exchange.improve(lambda: start, rings=1)

    def continue_from(self, level: Level, point: Point, K: float) -> Point:
        """Improve any point of this level, whether it fits in K or not."""
        exchange = self._exchange(level, K)
        return exchange.improve(partial(exchange.shrink, point), search.first_rings(exchange))

    def take_up(self, level: Level, earlier: Earlier[L], point: Point, K: float) -> Point:
        """Improve `point`, which is the earlier one on this level, unless that has been done."""
        incidence = level.incidence
        at_home = earlier.settled and earlier.cells == incidence.site_count
        if at_home and knapsack.fits(incidence.support_measure(point.u), K):
            return point
        return self.continue_from(level, point, K)

    def _exchange(self, level: Level, K: float) -> Exchange:
        return Exchange(level, K, self._unconstrained(level), self._journal)


def near_edge(level: Level, point: Point) -> Mask | None:
    """The cells near the free edge of the support, or None if it has none."""
    incidence = level.incidence
    vertices = level.vertices
    active = incidence.active(point.u)
    movable = incidence.active(level.objective.movable)
    if not level.piecewise_constant:
        edge = (incidence.grow(active, 1) & ~active & movable)[: vertices.owned]
    else:
        edge = level.neighbours.nodes_of(active) & level.neighbours.nodes_of(~active & movable)
    if not parallel.anywhere(incidence.comm, edge):
        return None
    return vertices.sites_at(vertices.grow(edge, EDGE_RINGS - 1))
