"""The oriented boundary of a set of triangles or tetrahedra."""

import numpy as np

from app.core.arrays import Floats, Ints

# Of a positive cell: edges with the cell on their left, and faces that look outwards.
_SIDES = {3: [[0, 1], [1, 2], [2, 0]], 4: [[0, 2, 1], [0, 1, 3], [1, 2, 3], [0, 3, 2]]}


def sides(points: Floats, cells: Ints) -> Ints:
    """Those of all cells, turned outwards."""
    dim = cells.shape[1] - 1
    x, y, *z = ((axis[cells[:, 1:]] - axis[cells[:, :1]]).T for axis in points.T[:dim])
    volumes = (np.cross(x, y, axis=0) * z[0]).sum(axis=0) if z else x[0] * y[1] - x[1] * y[0]
    turned = np.where(volumes[:, None] < 0, cells[:, [1, 0, *range(2, dim + 1)]], cells)
    return turned[:, _SIDES[dim + 1]].reshape(-1, dim)


def boundary(points: Floats, cells: Ints) -> Ints:
    """The sides that belong to one cell only."""
    every = sides(points, cells)
    groups = twins(every)
    return every[np.bincount(groups)[groups] == 1]


def twins(rows: Ints) -> Ints:
    """A number for each row, which it shares with those that have the same two or three nodes."""
    *first, last = np.sort(rows, axis=1).astype(np.int64).T
    keys = first[0]
    for column in [*first[1:], last]:
        keys = np.unique(keys << 32 | column, return_inverse=True)[1]
    return keys


def wedges(hinges: Ints, angles: Floats, opening: np.ndarray) -> tuple[Ints, Ints]:
    """Pair the sides that meet at a hinge: each one at which the solid opens, as the angle rises,
    with the next. So parts that touch there keep their own boundaries."""
    order = np.lexsort((angles, hinges))
    starts = np.flatnonzero(np.diff(hinges[order], prepend=-1))
    following = np.arange(1, len(order) + 1)
    following[np.append(starts[1:], len(order)) - 1] = starts
    chosen = opening[order]
    return order[chosen], order[following[chosen]]
