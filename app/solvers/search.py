"""The search for good basins on one level: several starts, then moves of whole pieces."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np

from app import parallel
from app.objective import Point
from app.solvers import moves
from app.solvers.exchange import Exchange
from app.sparsity.knapsack import coarsely

SEEDS = 3  # single lobes tried from each of two rankings
PIECE_ROUNDS = 8
DIFFERENT = 0.2  # share of K in which two supports must differ to count as two basins


def search(exchange: Exchange, known: Sequence[Point]) -> list[Point]:
    """Local minima from every start, and from the `known` points."""
    rings = first_rings(exchange)
    starts: list[Callable[[], Point]] = [
        *_starts(exchange),
        *(partial(exchange.trim, point) for point in known),
    ]
    found = [exchange.improve(start, rings, swaps=False) for start in starts]
    best = ranked(exchange, found)[0]
    for _ in range(PIECE_ROUNDS):
        changes = (
            partial(change, exchange, best) for change in (_drop_piece, _add_piece, _move_piece)
        )
        found += (trials := [exchange.improve(start, rings, swaps=False) for start in changes])
        trial = ranked(exchange, trials)[0]
        if not (exchange.gain(best, trial) and _differ(exchange, best, trial, share=0.05)):
            break
        best = trial
    return found


def first_rings(exchange: Exchange) -> int:
    """A power of two near a tenth of the support's width in cells."""
    incidence = exchange.level.incidence
    cells = exchange.K / incidence.measure * incidence.cell_count
    return 2 ** max(round(np.log2(cells ** (1 / (incidence.corners - 1)) / 10)), 0)


def ranked(exchange: Exchange, points: Sequence[Point]) -> list[Point]:
    """Best first. Values that differ by round-off keep their order on every partition."""
    gains = coarsely(np.array([exchange.level.objective.gain(point) for point in points]))
    return [points[i] for i in np.argsort(-gains, kind="stable")]


def shortlist(exchange: Exchange, points: Sequence[Point], most: int, margin: float) -> list[Point]:
    """The best point of each basin that is within `margin` of the best of all."""
    best, *others = ranked(exchange, points)
    kept = [best]
    for point in others:
        close = point.value - best.value <= margin * exchange.stake(best)
        if len(kept) < most and close and all(_differ(exchange, point, k) for k in kept):
            kept.append(point)
    return kept


def _differ(exchange: Exchange, a: Point, b: Point, share: float = DIFFERENT) -> bool:
    incidence = exchange.level.incidence
    changed = incidence.lumped_mass[np.sign(a.u) != np.sign(b.u)]
    return parallel.total(incidence.comm, changed) > share * exchange.K


def _starts(exchange: Exchange) -> Iterator[Callable[[], Point]]:
    """The unconstrained minimum favours broad lobes of the load, and the load itself sharp ones.
    One lobe with the whole budget often beats several that share it, so these are tried alone."""
    level, origin = exchange.level, exchange.level.objective.origin
    yield lambda: exchange.shrink(exchange.unconstrained)
    broad = exchange.trim(exchange.unconstrained)
    sharp = exchange.solve(
        moves.best_nodes(level, moves.promise(level, origin), exchange.K), origin.u
    )
    tried = np.zeros(len(origin.u), dtype=bool)
    for point in (broad, sharp):
        yield partial(lambda start: start, point)
        lobes = moves.pieces(level, point, SEEDS)
        for lobe in lobes if len(lobes) > 1 else []:
            if (
                parallel.count(level.incidence.comm, lobe & tried)
                <= parallel.count(level.incidence.comm, lobe) / 2
            ):
                yield partial(exchange.solve, lobe, point.u)
                tried |= lobe


def _drop_piece(exchange: Exchange, point: Point) -> Point:
    rest = (point.u != 0) & ~moves.weakest_piece(exchange.level, point)
    return (
        exchange.solve(rest, point.u)
        if parallel.anywhere(exchange.level.incidence.comm, rest)
        else point
    )


def _add_piece(exchange: Exchange, point: Point, replace: bool = False) -> Point:
    """Add the best piece that lies apart from the support, about as large as its weakest."""
    level, incidence = exchange.level, exchange.level.incidence
    active, weakest = point.u != 0, moves.weakest_piece(level, point)
    apart = ~incidence.grow(active, 1)
    outside = exchange.solve(apart, 0 * point.u)
    size = min(incidence.support_measure(weakest), exchange.K / 2)
    nodes = moves.best_nodes(level, moves.worth(level, outside), size)
    seed = exchange.solve(nodes, outside.u)
    if replace:
        active &= ~weakest
    for lobe in moves.pieces(level, seed, 1):
        active |= lobe
    return exchange.shrink(exchange.solve(active, point.u + seed.u))


_move_piece = partial(_add_piece, replace=True)
