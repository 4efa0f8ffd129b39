"""The search for good basins on one level: several starts, then moves of whole lobes."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Point
from app.solvers import basins
from app.solvers.exchange import moves
from app.solvers.exchange.exchange import Exchange
from app.solvers.exchange.pool import Pool, Start

NEW = 0.05  # the share of K by which a better support must differ for a further round


def search(pool: Pool, known: Sequence[Point]) -> list[Point]:
    """Local minima from every start, and from the `known` points."""
    exchange = pool.exchange
    rings = exchange.first_rings
    starts: list[Start] = [*_starts(exchange), *(partial(Exchange.trim, point=p) for p in known)]
    found = pool.improve(starts, rings, swaps=False)
    best = ranked(exchange, found)[0]
    changes: tuple[Callable[..., Point], ...] = (
        _add_lobe,
        partial(_add_lobe, replace=True),
        partial(_shake, rings=2 * rings),
        partial(_shake, rings=4 * rings),
    )
    for _ in range(exchange.context.options.search.rounds):
        starts = [*_without_a_lobe(exchange, best), *(partial(c, point=best) for c in changes)]
        trials = pool.improve(starts, rings, swaps=False)
        found += trials
        trial = ranked(exchange, trials)[0]
        moved = basins.difference(exchange.level, best.u, trial.u)
        if not exchange.gain(best, trial) or moved <= NEW * exchange.budget.K:
            break
        best = trial
    return found


def ranked(exchange: Exchange, points: Sequence[Point]) -> list[Point]:
    return basins.by_gain(points, [exchange.level.objective.gain(point) for point in points])


def shortlist(
    exchange: Exchange, points: Sequence[Point], most: int, margin: float, twins: bool = False
) -> list[Point]:
    """The best point of each basin that is within `margin` of the best of all. With `twins`, any
    two supports count as two basins."""
    order = ranked(exchange, points)
    slack = margin * exchange.scale(order[0])
    close = [point for point in order if point.value - order[0].value <= slack]
    share = 0.0 if twins else exchange.context.options.search.different
    return basins.distinct(exchange.level, close, most, share * exchange.budget.K)


def _starts(exchange: Exchange) -> Iterator[Start]:
    """The unconstrained minimum favours broad lobes of the load, and the load itself sharp ones.
    A few lobes with the whole budget often beat many that share it, so the best are tried alone
    and together."""
    level = exchange.level
    origin = level.objective.origin
    seeds = exchange.context.options.search.seeds
    yield partial(Exchange.shrink, point=exchange.unconstrained)
    broad = exchange.trim(exchange.unconstrained)
    promising = moves.best_nodes(level, moves.promise(level, origin), exchange.budget)
    sharp = exchange.solve(promising, origin.u)
    tried: list[Mask] = []
    for point in (broad, sharp):
        lobes = moves.lobes(level, point, seeds + 1)
        whole = level.incidence.active(point.u)
        for nodes in (whole, *lobes[:seeds], *accumulate(lobes, np.logical_or)):
            if not any(_overlap(exchange, nodes, other) for other in tried):
                tried.append(nodes)
                yield partial(Exchange.solve, nodes=nodes, guess=point.u)


def _overlap(exchange: Exchange, a: Mask, b: Mask) -> bool:
    comm = exchange.level.incidence.comm
    share = 1 - exchange.context.options.search.different
    return parallel.count(comm, a & b) > share * parallel.count(comm, a | b)


def _shake(exchange: Exchange, point: Point, rings: int) -> Point:
    """A long ring move, taken even uphill: short ones cannot slide a lobe along a flat valley."""
    return exchange.ring_move(point, rings)[0]


def _without_a_lobe(exchange: Exchange, point: Point) -> Iterator[Start]:
    """A start that lacks the weakest lobe, unless that is the only one."""
    rest = exchange.level.incidence.active(point.u) & ~moves.weakest_lobe(exchange.level, point)
    if parallel.anywhere(exchange.level.incidence.comm, rest):
        yield partial(Exchange.solve, nodes=rest, guess=point.u)


def _add_lobe(exchange: Exchange, point: Point, replace: bool = False) -> Point:
    """Add the best lobe that lies apart from the support, about as large as its weakest."""
    level = exchange.level
    incidence = level.incidence
    active = incidence.active(point.u)
    weakest = moves.weakest_lobe(level, point)
    outside = exchange.solve(~incidence.grow(active, 1), 0 * point.u)
    size = min(incidence.measure_of(weakest), exchange.budget.K / 2)
    nodes = moves.best_nodes(level, moves.worth(level, outside), exchange.budget.limited_to(size))
    seed = exchange.solve(nodes, outside.u)
    if replace:
        active &= ~weakest
    for lobe in moves.lobes(level, seed, 1):
        active |= lobe
    return exchange.shrink(exchange.solve(active, point.u + seed.u))
