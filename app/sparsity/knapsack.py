"""The greedy knapsack on distributed items, by reductions alone."""

from collections.abc import Sequence

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.parallel import Comm

# Measures carry round-off, so 25 cells of size 0.01 must count as within 0.25.
SLACK = 1e-12
_BIN_BITS = 11


def within(measure: float, K: float) -> bool:
    return measure <= K * (1 + SLACK)


def quantised(scores: Floats) -> Floats:
    """Round to seven digits, so that scores which differ by round-off tie on every partition."""
    bits = np.ascontiguousarray(scores, dtype=np.float64).view(np.int64)
    return ((bits + (1 << 29)) & -(1 << 30)).view(np.float64)


def greedy(
    comm: Comm, priorities: Sequence[NDArray], weights: Floats, K: float, among: Mask | None = None
) -> Mask:
    """Go through the items by falling priority, and take each one that K still has room for.

    `priorities` are non-negative floats or integers. Each breaks the ties of those before it, and
    the last must leave none.
    """
    selected = np.zeros(len(weights), dtype=bool)
    room = K * (1 + SLACK)
    waiting = np.flatnonzero(weights <= room if among is None else among & (weights <= room))
    while True:
        taken, critical, room = _split(comm, priorities, weights, waiting, room)
        selected[taken] = True
        if critical is None:
            return selected
        waiting = waiting[weights[waiting] <= room]
        waiting = waiting[~selected[waiting] & ~np.isin(waiting, critical)]


def leading(
    comm: Comm, priorities: Sequence[NDArray], weights: Floats, K: float, among: Mask | None = None
) -> Mask:
    """The items before the first one that K has no room for."""
    items = np.arange(len(weights)) if among is None else np.flatnonzero(among)
    taken, _, _ = _split(comm, priorities, weights, items, K * (1 + SLACK))
    selected = np.zeros(len(weights), dtype=bool)
    selected[taken] = True
    return selected


def _split(
    comm: Comm, priorities: Sequence[NDArray], weights: Floats, items: Ints, room: float
) -> tuple[Ints, Ints | None, float]:
    """A weighted quantile: the leading items within the room, the critical one, and the room left.

    Non-negative floats are ordered as their bits are, so each histogram of the bits fixes eleven
    more bits of the threshold, whatever the range of the values.
    """
    whole = parallel.total(comm, weights[items])
    if whole <= room or whole == 0:
        return items, None, room - whole
    taken = [items[:0]]
    for priority in priorities:
        keys = priority[items].view(np.int64)
        while True:
            limits = np.array([keys.max(initial=-1), -keys.min(initial=np.iinfo(np.int64).max)])
            high, low = parallel.reduce(comm, limits, MPI.MAX) * [1, -1]
            if high <= low:
                break
            bins = (high - keys) >> max(int(high - low).bit_length() - _BIN_BITS, 0)
            local = np.bincount(bins, weights[items], 1 << _BIN_BITS).astype(float)
            histogram = parallel.reduce(comm, local)
            filled = np.cumsum(histogram)
            cut = min(np.searchsorted(filled, room, "right"), np.flatnonzero(histogram)[-1])
            room -= filled[cut - 1] if cut else 0.0
            taken.append(items[bins < cut])
            undecided = bins == cut
            items = items[undecided]
            keys = keys[undecided]
    return np.concatenate(taken), items, room
