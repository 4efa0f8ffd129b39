"""Ways to propose another set of sites, from their gains at a point. Each returns the sites, which
the budget admits, and a guess for the values on them."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.protocols import Budget, Level, Point
from app.solvers.relaxation import shares
from app.sparsity import knapsack
from app.sparsity.knapsack import quantised


def swap(
    level: Level, budget: Budget, point: Point, failures: int, share: float
) -> tuple[Mask, Floats]:
    """Move this share of the sites that are most plainly on the wrong side, and none of their
    neighbours. Each failure halves their number."""
    incidence = level.incidence
    neighbours = level.neighbours
    comm = level.incidence.comm
    inside = incidence.active(point.u)
    answer = shares.answer_at(level, budget, point)
    excess = answer.gains - shares.threshold(level, budget, answer.gains)
    scores = quantised(np.abs(excess))
    sides = [
        wrong & (neighbours.site_maxima(neighbours.node_maxima(scores, wrong), wrong) == scores)
        for wrong in (~inside & (excess >= 0) & (answer.gains > 0), inside & (excess <= 0))
    ]
    counts = [parallel.count(comm, side) for side in sides]
    wanted = share * (min(counts) or max(counts)) / 2**failures
    if failures and wanted <= 0.5:  # a single site has been tried
        return inside, point.u
    added, dropped = (_best(comm, scores, incidence.site_keys, np.ceil(wanted), s) for s in sides)
    return _within(level, budget, point, answer, added, dropped)


def slide(level: Level, budget: Budget, point: Point, failures: int) -> tuple[Mask, Floats]:
    """Move one site to a neighbour that gains more. Each failure passes on to the next best."""
    incidence = level.incidence
    neighbours = level.neighbours
    comm = level.incidence.comm
    inside = incidence.active(point.u)
    answer = shares.answer_at(level, budget, point)
    outside = ~inside & (answer.gains > 0)
    top = parallel.largest(comm, answer.gains)
    highs = quantised(np.maximum(answer.gains, 0.0))
    lows = quantised(2 * top - answer.gains)
    high = neighbours.node_maxima(highs, outside)
    low = neighbours.node_maxima(lows, inside)
    order = comm, quantised(high + low), neighbours.node_keys
    both = (high > 0) & (low > 0)
    around = neighbours.sites_at(_best(*order, failures + 1, both) & ~_best(*order, failures, both))
    added = _best(comm, highs, incidence.site_keys, 1, around & outside)
    dropped = _best(comm, lows, incidence.site_keys, 1, around & inside)
    return _within(level, budget, point, answer, added, dropped)


def _best(comm: parallel.Comm, scores: Floats, keys: Ints, count: float, among: Mask) -> Mask:
    return knapsack.leading(comm, [scores, keys], np.ones(len(scores)), count, among)


def _within(
    level: Level, budget: Budget, point: Point, answer: shares.Answer, added: Mask, dropped: Mask
) -> tuple[Mask, Floats]:
    """Sites differ in cost, so the worst may have to go too, or the best of the rest find room."""
    inside = level.incidence.active(point.u)
    order = [2.0 * added + inside, quantised(np.maximum(answer.gains, 0.0))]
    among = (inside | (answer.gains > 0)) & ~dropped
    if budget.price and shares.threshold(level, budget, answer.gains) == 0:
        among = (inside | added) & ~dropped  # there is room for all, and they would overshoot
    support = budget.select(level, order, among)
    return support, np.where(level.incidence.spread(inside), point.u, answer.values)
