"""Find where the boundary of a mesh lies on or in other cells.

Nearness is measured against the heights of the cells that meet, so it has no units, and the two
faces of a thin layer are not near each other.
"""

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints, Mask
from app.geometry.boxes import boxes
from app.geometry.measures import centres, heights, lengths
from app.geometry.rows import facets_at
from app.geometry.simplices import Simplices

NEAR = 1e-3
_BLOCK = 1 << 14  # cells at a time


@dataclass(frozen=True)
class Contacts:
    """The middle of the nodes `own[i]` lies in the cell `other[i]`, with these `weights`."""

    own: Ints
    other: Ints
    weights: Floats

    @property
    def support(self) -> Mask:
        """The corners of the vertex, edge, face or cell in whose interior each point lies."""
        return self.weights > 4 * NEAR


def find_contacts(points: Floats, cells: Ints, outer: Ints) -> list[Contacts]:
    """Those of the boundary's nodes, of its facets and of the cells on them.

    `outer` has the rows of `facets_of(cells)` that belong to one cell only.
    """
    corners = cells.shape[1]
    facets = facets_at(cells, outer)
    rows = cells[outer // corners]
    nodes, first = np.unique(facets, return_index=True)
    _, distinct = np.unique(outer // corners, return_index=True)
    groups = [nodes[:, None], facets, rows[distinct]]
    if not len(outer):
        return [Contacts(group, rows, np.empty(rows.shape)) for group in groups]
    upright = _upright(points, nodes)
    least = heights(upright, rows)
    reaches = [NEAR * least[own] for own in (first // (corners - 1), slice(None), distinct)]
    probes = [centres(upright, group) for group in groups]
    near = cells[_cells_near(upright, cells, np.vstack(probes), np.concatenate(reaches))]
    search = Simplices(upright, near, 2 * NEAR)

    def contacts(group: Ints, x: Floats, reach: Floats) -> Contacts:
        probe, cell = np.hstack([_away(group, near, *found[:2]) for found in search.holding(x)])
        other = near[cell]
        weights = _weights(points[other], points[group[probe]].mean(axis=1))
        gaps = lengths(np.einsum("pc,pcx->px", weights, upright[other] - x[probe, None]))
        held = np.flatnonzero(gaps <= np.minimum(reach[probe], NEAR * heights(upright, other)))
        held = held[np.lexsort((cell[held], probe[held]))]
        return Contacts(group[probe[held]], other[held], weights[held])

    return list(map(contacts, groups, probes, reaches))


def _upright(points: Floats, boundary: Ints) -> Floats:
    """Of unit size, so that no volume overflows. Points that lie aslant are turned to their
    principal axes, as boxes about their cells would be too wide."""
    points = np.nan_to_num(points, posinf=0, neginf=0) - points[boundary].mean(axis=0)
    points /= np.abs(points[boundary]).max() or 1
    outline = points[boundary]
    axes = np.linalg.eigh(outline.T @ outline)[1]
    tighter = 4 * np.ptp(outline @ axes, axis=0).prod() < np.ptp(outline, axis=0).prod()
    return points @ axes if tighter else points


def _away(group: Ints, cells: Ints, probe: Ints, cell: Ints) -> Ints:
    """Without the pairs whose cell has all the nodes of the probe, which is at home there."""
    own = group.take(probe, axis=0).T
    others = cells.take(cell, axis=0).T
    home = np.all([np.any([a == b for b in others], axis=0) for a in own], axis=0)
    return np.array([probe[~home], cell[~home]])


def _weights(corners: Floats, x: Floats) -> Floats:
    """Those of a place in each cell that is close to its point.

    Their round-off chooses among hanging nodes that are equally near the middle of an edge. So
    `Simplices.weights` would give other meshes than those of stored results.
    """
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        others = np.linalg.inv(edges).swapaxes(1, 2)
    else:
        q, r = np.linalg.qr(edges.swapaxes(1, 2))
        others = np.linalg.solve(r, q.swapaxes(1, 2))
    gradients = np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)
    weights = -np.einsum("pcx,px->pc", gradients, corners[:, 0] - x)
    weights[:, 0] += 1
    weights = weights.clip(min=0)
    return weights / weights.sum(axis=1, keepdims=True)


def _cells_near(points: Floats, cells: Ints, probes: Floats, reach: Floats) -> Ints:
    """Leave out most cells before the search: those that meet no probe's bins of a grid.

    It took 0.12 s against 0.33 s in 210,000 tetrahedra, and half the time in the plane.
    """
    gdim = points.shape[1]
    bins = int(1.5 * len(cells) ** (1 / gdim)) + 1
    shape = (bins + 2,) * gdim
    of_nodes = []
    of_probes = []
    strides = (bins + 2) ** np.arange(gdim)[::-1]
    for x, probe, stride in zip(points.T, probes.T, strides, strict=True):
        # Bins of equal population follow a graded mesh.
        order = np.argsort(x)
        edges = x[order[np.arange(1, bins) * len(x) // bins]]
        of_nodes.append(np.empty(len(x), dtype=np.min_scalar_type(bins)))
        of_nodes[-1][order] = np.searchsorted(edges, x[order])
        low, high = np.searchsorted(edges, [probe - reach, probe + reach])
        of_probes.append((stride * (low + 1), stride * (high + 2)))
    # Boxes are entered in the grid, and summed over, by signs at their corners.
    signs = [(-1) ** sum(sides) for sides in itertools.product((0, 1), repeat=gdim)]
    steps = np.zeros(shape, np.int32)
    for sign, corner in zip(signs, itertools.product(*of_probes), strict=True):
        np.add.at(steps.ravel(), sum(corner), np.int32(sign))
    taken = _running_sums(_running_sums(steps) > 0).ravel()
    binned = np.array(of_nodes)
    near = []
    for start in range(0, len(cells), _BLOCK):
        low, high = boxes(binned, cells[start : start + _BLOCK])
        of_cells = zip(strides[:, None] * low, strides[:, None] * (high + 1), strict=True)
        corners = zip(signs, itertools.product(*of_cells), strict=True)
        near.append(start + np.flatnonzero(sum(sign * taken[sum(at)] for sign, at in corners)))
    return np.concatenate(near)


def _running_sums(grid: NDArray) -> NDArray:
    sums = grid.astype(np.int32)
    for axis in range(grid.ndim):
        sums.cumsum(axis, out=sums)
    return sums
