"""The sizes of simplices."""

from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats


def dots(a: Floats, b: Floats) -> Floats:
    return np.einsum("...i,...i->...", a, b)


def lengths(vectors: Floats) -> Floats:
    return np.sqrt(dots(vectors, vectors))


def centres(nodes: Floats, cells: NDArray) -> Floats:
    return np.asarray(sum(nodes[corner] for corner in cells.T)) / cells.shape[1]


def diameters(corners: Floats) -> Floats:
    """The longest edge of each simplex, given by simplex, corner and axis."""
    ends = combinations(corners.swapaxes(0, 1), 2)
    return np.max([np.zeros(len(corners)), *(lengths(a - b) for a, b in ends)], axis=0)


def heights(nodes: Floats, cells: NDArray) -> Floats:
    """The least height of each simplex."""
    dim = cells.shape[1] - 1
    if dim == 1:
        return cell_measures(nodes, cells)
    facets = [cell_measures(nodes, np.delete(cells, i, axis=1)) for i in range(dim + 1)]
    return dim * cell_measures(nodes, cells) / np.max(facets, axis=0, initial=np.finfo(float).tiny)


def cell_measures(points: Floats, cells: NDArray) -> Floats:
    """Lengths, areas or volumes of simplices."""
    dim = cells.shape[1] - 1
    corners = np.ascontiguousarray(cells.T, dtype=np.intp)
    # Axis by axis, so that a flat mesh costs nothing for the axes that it lacks.
    axes = [x for index, x in enumerate(points.T) if index < dim or x.any()]
    tables = [np.ascontiguousarray(x).take(corners) for x in axes]
    edges = [table[1:] - table[0] for table in tables]
    if dim == 3:
        x, y, z = edges
        return np.asarray(np.abs(sum(z[k] * _minor(x, y, k - 2, k - 1) for k in range(3))) / 6)
    if dim == 1:
        return np.sqrt(sum(x[0] ** 2 for x in edges))
    return np.sqrt(sum(_minor(x, y, 0, 1) ** 2 for x, y in combinations(edges, 2))) / 2


def _minor(x: Floats, y: Floats, first: int, second: int) -> Floats:
    return np.asarray(x[first] * y[second] - x[second] * y[first])
