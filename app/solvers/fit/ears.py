"""Ears: sites that have all their sides but one on the edge of the support.

An edge can only be straight there if the site is flat. So an ear changes sides before the nodes
move. That neither joins nor parts pieces, as its tip touches no other site of its side.
"""

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Level, support_of
from app.sparsity.incidence import Incidence


def without_ears(level: Level, support: Mask, rounds: int) -> Mask:
    """For a piecewise constant u."""
    neighbours = level.neighbours
    allowed = support_of(level, level.objective.movable)
    for _ in range(rounds):
        before = support
        support = support & ~_ears(neighbours, support)
        support = support | allowed & _ears(neighbours, ~support)
        if not parallel.anywhere(neighbours.comm, support != before):
            break
    return support


def _ears(neighbours: Incidence, sites: Mask) -> Mask:
    """Those on a body. A speck or a thread has nothing else, and stays."""
    inner = neighbours.nodes_of(sites) & neighbours.enclosed_by(sites)
    body = neighbours.sites_at(inner)
    tips = (neighbours.D.transposed_times(sites) == 1) & ~inner
    on_body = neighbours.D @ neighbours.nodes_of(body) == neighbours.corners - 1
    return sites & ~body & on_body & neighbours.sites_at(tips)
