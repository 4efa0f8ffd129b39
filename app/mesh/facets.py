"""The facets of a mesh on one rank, found with one sort and without a table of them all."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.mesh.repair.checks import orientations, refuse_overlaps
from app.mesh.rows import ascending, column_keys, facets_of, row_keys

_SIEVE = 2**20 - 3  # a prime


def outer_rows(points: Floats, cells: Ints) -> Ints:
    """The rows of `facets_of(cells)` that belong to one cell only, in the order of their nodes.

    Cells that fold or branch are refused.
    """
    columns = ascending(cells)
    corners = cells.shape[1]
    # With the corners in order, so are those of each facet. These keys go by corner, then cell.
    keys = column_keys(
        np.concatenate([columns[j + (j >= k)] for k in range(corners)]) for j in range(corners - 1)
    )
    flat = points.shape[1] == corners - 1
    marked = keys.view(np.uint64) << np.uint64(1)
    if flat:
        positive = orientations(points, columns) > 0
        marked |= np.concatenate([positive ^ bool(k % 2) for k in range(corners)])
    marked.sort()
    step = 1 if flat else 2
    if (marked[step:] == marked[:-step]).any():
        numbers = np.unique(row_keys(facets_of(cells)), return_inverse=True)[1]
        refuse_overlaps(points, cells, numbers)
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


def facets_at(cells: Ints, rows: Ints) -> Ints:
    """`facets_of(cells)[rows]`."""
    corners = cells.shape[1]
    kept = np.arange(corners) != rows[:, None] % corners
    return cells[rows // corners][kept].reshape(-1, corners - 1)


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
