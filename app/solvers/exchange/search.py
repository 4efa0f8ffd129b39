"""The search for good basins on one level: several starts, then moves of whole pieces."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers.exchange import moves
from app.solvers.exchange.exchange import Exchange
from app.solvers.team import Start, Team
from app.sparsity.knapsack import quantised

SEEDS = 3  # single lobes tried from each of two rankings
ROUNDS = 8  # of changes to the best support
DIFFERENT = 0.2  # share of K in which two supports must differ to count as two basins


def search(team: Team, known: Sequence[Point]) -> list[Point]:
    """Local minima from every start, and from the `known` points."""
    exchange = team.exchange
    rings = first_rings(exchange)
    starts: list[Start] = [*_starts(exchange), *(partial(Exchange.trim, point=p) for p in known)]
    found = team.improve(starts, rings, swaps=False)
    best = ranked(exchange, found)[0]
    changes: tuple[Callable[..., Point], ...] = (
        _add_piece,
        partial(_add_piece, replace=True),
        partial(_shake, rings=2 * rings),
        partial(_shake, rings=4 * rings),
    )
    for _ in range(ROUNDS):
        starts = [*_without_a_piece(exchange, best), *(partial(c, point=best) for c in changes)]
        trials = team.improve(starts, rings, swaps=False)
        found += trials
        trial = ranked(exchange, trials)[0]
        if not (exchange.gain(best, trial) and _differ(exchange, best, trial, share=0.05)):
            break
        best = trial
    return found


def first_rings(exchange: Exchange) -> int:
    """A power of two near a tenth of the support's width in cells."""
    incidence = exchange.level.incidence
    cells = exchange.K / incidence.measure * incidence.site_count
    return 2 ** max(round(np.log2(cells ** (1 / incidence.dim) / 10)), 0)


def ranked(exchange: Exchange, points: Sequence[Point]) -> list[Point]:
    """Best first. Values that differ by round-off keep their order on every partition."""
    gains = quantised(np.array([exchange.level.objective.gain(point) for point in points]))
    return [points[i] for i in np.argsort(-gains, kind="stable")]


def shortlist(
    exchange: Exchange, points: Sequence[Point], most: int, margin: float, share: float = DIFFERENT
) -> list[Point]:
    """The best point of each basin that is within `margin` of the best of all."""
    best, *others = ranked(exchange, points)
    kept = [best]
    for point in others:
        close = point.value - best.value <= margin * exchange.stake(best)
        if len(kept) < most and close and all(_differ(exchange, point, k, share) for k in kept):
            kept.append(point)
    return kept


def difference(level: Level, a: Floats, b: Floats) -> float:
    """The measure on which two functions differ in sign, with zero as a third."""
    incidence = level.incidence
    changed = np.sign(incidence.signed(a)) != np.sign(incidence.signed(b))
    return parallel.total(incidence.comm, incidence.lumped_cost[changed])


def _differ(exchange: Exchange, a: Point, b: Point, share: float) -> bool:
    return difference(exchange.level, a.u, b.u) > share * exchange.K


def _starts(exchange: Exchange) -> Iterator[Start]:
    """The unconstrained minimum favours broad lobes of the load, and the load itself sharp ones.
    A few lobes with the whole budget often beat many that share it, so the best are tried alone
    and together."""
    level = exchange.level
    origin = exchange.level.objective.origin
    yield partial(Exchange.shrink, point=exchange.unconstrained)
    broad = exchange.trim(exchange.unconstrained)
    sharp = exchange.solve(
        moves.best_nodes(level, moves.promise(level, origin), exchange.K), origin.u
    )
    tried: list[Mask] = []
    for point in (broad, sharp):
        lobes = moves.pieces(level, point, SEEDS + 1)
        for nodes in (
            level.incidence.active(point.u),
            *lobes[:SEEDS],
            *accumulate(lobes, np.logical_or),
        ):
            if not any(_overlap(exchange, nodes, other) for other in tried):
                tried.append(nodes)
                yield partial(Exchange.solve, nodes=nodes, guess=point.u)


def _overlap(exchange: Exchange, a: Mask, b: Mask) -> bool:
    comm = exchange.level.incidence.comm
    return parallel.count(comm, a & b) > (1 - DIFFERENT) * parallel.count(comm, a | b)


def _shake(exchange: Exchange, point: Point, rings: int) -> Point:
    """A long ring move, taken even uphill: short ones cannot slide a piece along a flat valley."""
    return exchange.ring_move(point, rings)[0]


def _without_a_piece(exchange: Exchange, point: Point) -> Iterator[Start]:
    """A start that lacks the weakest piece, unless that is the only one."""
    rest = exchange.level.incidence.active(point.u) & ~moves.weakest_piece(exchange.level, point)
    if parallel.anywhere(exchange.level.incidence.comm, rest):
        yield partial(Exchange.solve, nodes=rest, guess=point.u)


def _add_piece(exchange: Exchange, point: Point, replace: bool = False) -> Point:
    """Add the best piece that lies apart from the support, about as large as its weakest."""
    level = exchange.level
    incidence = exchange.level.incidence
    active = incidence.active(point.u)
    weakest = moves.weakest_piece(level, point)
    apart = ~incidence.grow(active, 1)
    outside = exchange.solve(apart, 0 * point.u)
    size = min(incidence.measure_of(weakest), exchange.K / 2)
    nodes = moves.best_nodes(level, moves.worth(level, outside), size)
    seed = exchange.solve(nodes, outside.u)
    if replace:
        active &= ~weakest
    for lobe in moves.pieces(level, seed, 1):
        active |= lobe
    return exchange.shrink(exchange.solve(active, point.u + seed.u))
