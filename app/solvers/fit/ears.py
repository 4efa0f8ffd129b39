"""Ears: sites that have all their sides but one on the edge of the support.

An edge can only be straight there if the site is flat. So an ear changes sides before the nodes
move. That neither joins nor parts pieces, as its tip touches no other site of its side.
"""

import numpy as np

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Level, Point, support_of
from app.sparsity.incidence import Incidence


def without_ears(level: Level, point: Point, spared: Mask, rounds: int) -> Point:
    """Of a piecewise constant u. It is only a guess, with any value on the sites that it gains."""
    neighbours = level.neighbours
    incidence = level.incidence
    objective = level.objective
    allowed = support_of(level, objective.movable) & ~spared
    support = first = incidence.active(point.u)
    for _ in range(rounds):
        support = support & ~(allowed & _ears(neighbours, support))
        support = support | allowed & _ears(neighbours, ~support)
    largest = parallel.largest(incidence.comm, np.abs(point.u))
    guess = objective.clip(np.where(objective.upper > 0, 1e-3, -1e-3) * largest)
    u = np.where(incidence.spread(first), point.u, guess) * incidence.spread(support)
    return Point(u, point.value, point.gradient)


def _ears(neighbours: Incidence, sites: Mask) -> Mask:
    """Those on a body. A speck or a thread has nothing else, and stays."""
    inner = neighbours.nodes_of(sites) & neighbours.enclosed_by(sites)
    body = neighbours.sites_at(inner)
    tips = (neighbours.D.transposed_times(sites) == 1) & ~inner
    on_body = neighbours.D @ neighbours.nodes_of(body) == neighbours.corners - 1
    return sites & ~body & on_body & neighbours.sites_at(tips)
