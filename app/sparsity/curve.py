"""Rounding shares to whole sites, so that every part of space keeps its measure.

A threshold would fill the places where the shares are a little over it and empty the others. Here
neighbours on a Z-shaped space-filling curve hand measure to each other until one of the two is full
or empty, and the other carries the error on. No box of the curve ends more than one site off.
"""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.sparsity.incidence import Incidence
from app.sparsity.knapsack import quantised

_BITS = 20  # of each coordinate
_RUN_BITS = 3 * _BITS - 12  # a run of the curve that differs only in these goes to one rank
_WHOLE = 1e-6  # a share this near to 0 or 1 counts as that
_ITEM = np.dtype([("place", "i8"), ("key", "i8"), ("cost", "f8"), ("share", "f8")])


def rounded(incidence: Incidence, centres: Floats, shares: Floats) -> Mask:
    """The sites that end full. They do not depend on the partition."""
    comm = incidence.comm
    mixed = np.flatnonzero((shares > _WHOLE) & (shares < 1 - _WHOLE))
    items = np.empty(len(mixed), _ITEM)
    items["place"] = _places(comm, centres)[mixed]
    items["key"], items["cost"] = incidence.site_keys[mixed], incidence.costs[mixed]
    items["share"] = shares[mixed]
    ranks = (items["place"] >> _RUN_BITS) % comm.size
    received = comm.alltoall([items[ranks == rank] for rank in range(comm.size)])
    mine = np.concatenate(received)
    left = _settle(mine, range(_RUN_BITS + 1))
    # Each run has at most one site left over, and all ranks settle these alike.
    rests = comm.allgather(mine[left])
    rest = np.concatenate(rests)
    first = sum(map(len, rests[: comm.rank]))
    _settle(rest, range(_RUN_BITS, 3 * _BITS + 1))
    mine[left] = rest[first : first + len(left)]
    answers = np.split(mine["share"] > 0.5, np.cumsum([len(part) for part in received])[:-1])
    full = shares > 0.5
    full[mixed[np.argsort(ranks, kind="stable")]] = np.concatenate(comm.alltoall(answers))
    return full


def _places(comm: parallel.Comm, centres: Floats) -> Ints:
    low = np.array([parallel.smallest(comm, x) for x in centres.T])
    side = parallel.largest(comm, centres - low) or 1.0
    places = np.zeros(len(centres), dtype=np.int64)
    for axis, x in enumerate(((centres - low) / side).T):
        # Irrational offsets keep the centres of a regular mesh off the borders of the boxes.
        offset = (2, 3, 5)[axis] ** 0.5 % 1
        digits = ((x + offset) * 2 ** (_BITS - 1)).astype(np.int64)
        for bit in range(_BITS):
            places |= (digits >> bit & 1) << (3 * bit + axis)
    return places


def _settle(items: np.ndarray, levels: range) -> Ints:
    """Pair the items within ever longer runs of the curve. Returns those that are left over."""
    left = np.lexsort((items["key"], items["place"]))
    share = items["share"]
    cost = items["cost"]
    for level in levels:
        while (same := np.diff(items["place"][left] >> level) == 0).any():
            first = np.flatnonzero(same & ~np.concatenate([[False], same[:-1]]))
            a = left[first]
            b = left[first + 1]
            to_a = np.minimum(cost[a] * (1 - share[a]), cost[b] * share[b])
            to_b = np.minimum(cost[b] * (1 - share[b]), cost[a] * share[a])
            moved = np.where(quantised(to_a) <= quantised(to_b), to_a, -to_b)
            share[a] += moved / cost[a]
            share[b] -= moved / cost[b]
            left = left[np.abs(share[left] - 0.5) < 0.5 - _WHOLE / 10]
    return left
