"""Share and order cells by their centres, given as one row for each coordinate."""

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints

_BITS = 14
_SAMPLE = 2000  # cells that choose the direction of a cut
_BLOCKS = 16  # the most blocks for a rank, and the fewest cells in one
_BLOCK_CELLS = 32


def sharing_ranks(dim: int, ranks: int) -> int:
    """How many ranks get cells.

    Intervals stay on the first: without ghost cells, DOLFINx takes a vertex between two ranks for
    a boundary, in `ds` and in `exterior_facet_indices`.
    """
    return 1 if dim == 1 else ranks


def partition(centres: Floats, ranks: int) -> NDArray[np.int32]:
    """The rank of each cell, by recursive bisection: even parts, for any number of cells.

    A rank gets several blocks from all over the domain, and so a fair share of any support.
    """
    blocks = 1 if ranks == 1 else max(min(_BLOCKS, centres.shape[1] // (_BLOCK_CELLS * ranks)), 1)
    owners = np.zeros(centres.shape[1], dtype=np.int32)

    def bisect(part: Ints, first: int, count: int) -> None:
        if count == 1 or len(part) <= 1:
            owners[part] = first
            return
        axis = centres.take(part[:: len(part) // _SAMPLE + 1], axis=1).std(axis=1).argmax()
        x = centres[axis].take(part)
        lower = count // 2
        cut = len(part) * lower // count
        middle = np.partition(x, cut)[cut]
        # The parts keep their order, and with it the cells that are close in memory.
        below = x < middle
        below[np.flatnonzero(x == middle)[: cut - np.count_nonzero(below)]] = True
        bisect(part[below], first, lower)
        bisect(part[~below], first + lower, count - lower)

    bisect(np.arange(len(owners)), 0, ranks * blocks)
    # Each run of neighbouring blocks is dealt from another rank on, which avoids stripes.
    return (owners + owners // ranks) % ranks


def curve_positions(centres: Floats) -> Ints:
    """Positions along Morton's curve. In that order, neighbours lie close together in memory."""
    steps = np.arange(2**_BITS)
    spread = np.sum([(steps >> bit & 1) << bit * len(centres) for bit in range(_BITS)], axis=0)
    offsets = centres - centres.min(axis=1, keepdims=True)
    boxes = (offsets / (offsets.max() or 1) * steps[-1]).astype(np.int64)
    return np.sum([spread[box] << axis for axis, box in enumerate(boxes)], axis=0)
