"""Recursive coordinate bisection: even parts, the same on every run, for any number of cells."""

import numpy as np
from numpy.typing import NDArray

from app.arrays import Floats, Ints


def partition(points: Floats, cells: Ints, ranks: int) -> NDArray[np.int32]:
    """The rank of each cell."""
    centres = np.array([sum(axis[corner] for corner in cells.T) for axis in points.T])
    owners = np.zeros(len(cells), dtype=np.int32)

    def bisect(part: Ints, first: int, count: int) -> None:
        if count == 1 or len(part) <= 1:
            owners[part] = first
            return
        coordinates = centres.take(part, axis=1)
        lower = count // 2
        cut = len(part) * lower // count
        order = np.argpartition(coordinates[coordinates.std(axis=1).argmax()], cut)
        bisect(part[order[:cut]], first, lower)
        bisect(part[order[cut:]], first + lower, count - lower)

    bisect(np.arange(len(cells)), 0, ranks)
    return owners
