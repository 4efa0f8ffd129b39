"""The boundary of a set of triangles or tetrahedra."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.geometry.orientation import orientations
from app.geometry.rows import ascending, facet_keys, facets_at, facets_of, find_rows


def boundary(cells: Ints) -> Ints:
    """The facets that belong to one cell only. Sorting is as fast as VTK, and need not load it."""
    keys = facet_keys(ascending(cells))
    order = np.argsort(keys)
    keys = keys[order]
    differs = np.ones(len(keys) + 1, dtype=bool)
    differs[1:-1] = keys[1:] != keys[:-1]
    left_out, owners = np.divmod(order[differs[:-1] & differs[1:]], len(cells))
    return facets_at(np.sort(cells[owners]), cells.shape[1] * np.arange(len(owners)) + left_out)


def outwards(points: Floats, cells: Ints, facets: Ints) -> Ints:
    """The facets, each turned so that a cell is on its left, or in space behind it."""
    dim = facets.shape[1]
    near = cells[np.isin(cells, facets).sum(axis=1) >= dim]
    apexes = near.ravel()[find_rows(facets, facets_of(near))]
    inwards = orientations(points[:, :dim], [apexes, *facets.T]) < 0
    return np.where(inwards[:, None], facets[:, ::-1], facets)


def wedges(hinges: Ints, angles: Floats, opening: Mask) -> tuple[Ints, Ints]:
    """Pair the sides that meet at a hinge: each one at which the solid opens, as the angle rises,
    with the next. So parts that touch there keep their own boundaries."""
    order = np.lexsort((angles, hinges))
    starts = np.flatnonzero(np.diff(hinges[order], prepend=-1))
    following = np.arange(1, len(order) + 1)
    following[np.append(starts[1:], len(order)) - 1] = starts
    chosen = opening[order]
    return order[chosen], order[following[chosen]]
