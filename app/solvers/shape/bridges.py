"""The shortest way from one piece of a support to another."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.sparsity.incidence import Incidence
from app.sparsity.knapsack import quantised
from app.sparsity.pieces import Pieces


def path_between(
    neighbours: Incidence, pieces: Pieces, allowed: Mask, centres: Floats
) -> Mask | None:
    """The fewest allowed sites that join two of the pieces, or None if no two can be joined.

    All pieces grow by rings, until two of them meet in a vertex. From there a way leads back
    through the rings of each.
    """
    comm = neighbours.comm
    labels = pieces.labels + 1.0
    rings = np.where(pieces.sites, 0, -1)
    ring = 0
    while True:
        taken = rings >= 0
        highest = neighbours.node_maxima(labels, taken)
        lowest = pieces.count + 1 - neighbours.node_maxima(pieces.count + 1 - labels, taken)
        if parallel.anywhere(comm, meetings := lowest < highest):
            break
        front = neighbours.sites_at(highest > 0) & allowed & ~taken
        if not parallel.anywhere(comm, front):
            return None
        ring += 1
        labels += neighbours.site_maxima(highest, front)
        rings[front] = ring
    meeting = _first(neighbours, meetings, neighbours.node_keys)
    around = neighbours.sites_at(meeting) & taken
    path = np.zeros(len(labels), dtype=bool)
    for ends in (highest, lowest):
        own = labels == parallel.largest(comm, ends[meeting])
        path |= _way_back(neighbours, around & own, np.where(own, rings, -1), centres)
    return path


def _way_back(neighbours: Incidence, around: Mask, rings: Floats, centres: Floats) -> Mask:
    """From one of the sites `around` to ring zero, by the shortest step into each ring."""
    comm = neighbours.comm
    path = np.zeros(len(rings), dtype=bool)
    here = None
    while (ring := parallel.smallest(comm, rings[around & (rings >= 0)])) > 0:
        steps = around & (rings == ring)
        if here is not None:
            lengths = quantised(np.linalg.norm(centres - here, axis=1))
            steps &= lengths == parallel.smallest(comm, lengths[steps])
        step = _first(neighbours, steps, neighbours.site_keys)
        here = parallel.reduce(comm, centres[step].sum(axis=0))
        path |= step
        around = neighbours.sites_at(neighbours.nodes_of(step))
    return path


def _first(neighbours: Incidence, among: Mask, keys: np.ndarray) -> Mask:
    highest = neighbours.comm.allreduce(int(keys[among].max(initial=-1)), max)
    return among & (keys == highest)
