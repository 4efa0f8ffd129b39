"""The facets of a mesh on one rank, found with one sort and without a table of them all."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.geometry.orientation import orientations
from app.geometry.rows import ascending, facet_keys, facets_at, row_keys
from app.mesh.repair.checks import refuse_overlaps

_SIEVE = 2**20 - 3  # a prime


def outer_rows(points: Floats, cells: Ints) -> Ints:
    """The rows of `facets_of(cells)` that belong to one cell only, in the order of their nodes.

    Cells that fold or branch are refused.
    """
    columns = ascending(cells)
    corners = cells.shape[1]
    keys = facet_keys(columns)
    sides = np.zeros(len(keys), dtype=bool)  # of its facet, on which the cell lies
    fills_space = points.shape[1] == corners - 1
    if fills_space:
        positive = orientations(points, columns) > 0
        sides = np.concatenate([positive ^ bool(k % 2) for k in range(corners)])
    marked = keys.view(np.uint64) << np.uint64(1)
    marked |= sides
    marked.sort()
    step = 1 if fills_space else 2
    if (marked[step:] == marked[:-step]).any():
        refuse_overlaps(points, cells, keys, sides)
    marked >>= np.uint64(1)
    changes = np.concatenate([[True], marked[1:] != marked[:-1], [True]])
    single = marked[changes[1:] & changes[:-1]].view(np.int64)

    sieve = np.zeros(_SIEVE, dtype=bool)
    sieve[single % _SIEVE] = True
    places = np.flatnonzero(sieve[keys % _SIEVE])
    ranks = np.searchsorted(single, keys[places]).clip(max=len(single) - 1)
    found = single[ranks] == keys[places]
    corner, cell = np.divmod(places[found][np.argsort(ranks[found])], len(cells))
    left_out = np.choose(corner, [column[cell] for column in columns])
    return corners * cell + (cells[cell] == left_out[:, None]).argmax(axis=1)


def listed_facets(cells: Ints, outer: Ints, nodes: Mask) -> tuple[Ints, Ints]:
    """The `outer` facets and all that have only these nodes, in order and each as its first cell
    lists it; and the places of the outer ones among them."""
    corners = cells.shape[1]
    held = nodes[cells]
    counts = sum(column.view(np.int8) for column in held.T)
    near = np.flatnonzero(counts >= corners - 1)
    cell, corner = np.nonzero(held[near].sum(axis=1, keepdims=True) - held[near] == corners - 1)
    rows = np.union1d(outer, corners * near[cell] + corner)
    facets = facets_at(cells, rows)
    _, first, places = np.unique(row_keys(facets), return_index=True, return_inverse=True)
    return facets[first], places[np.searchsorted(rows, outer)]
