"""Find where the boundary of a mesh lies on or in other cells.

Nearness is measured against the heights of the cells that meet, so it has no units, and the two
faces of a thin layer are not near each other.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints, Mask
from app.geometry.box_tree import BoxTree
from app.geometry.locating import boxes, located

NEAR = 1e-3
_CHUNK = 2000  # probes and cells at a time
_BLOCK = 1 << 14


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


def find_contacts(points: Floats, cells: Ints, outer: Ints) -> tuple[Contacts, Contacts, Contacts]:
    """Those of the boundary's nodes, of its facets and of the cells on them.

    `outer` has the rows of `facets_of(cells)` that belong to one cell only.
    """
    corners = cells.shape[1]
    rows = cells[outer // corners]
    opposite = outer % corners
    facets = rows[np.arange(corners) != opposite[:, None]].reshape(-1, corners - 1)
    heights = _heights(_gradients(points[rows]))
    nodes, first = np.unique(facets, return_index=True)
    _, distinct = np.unique(outer // corners, return_index=True)
    groups = [nodes[:, None], facets, rows[distinct]]
    probes = np.vstack([points[group].mean(axis=1) for group in groups])
    reach = NEAR * np.concatenate([heights[first // (corners - 1)], heights, heights[distinct]])
    # A probe is at home in every cell that has all of its nodes.
    padded = np.vstack([group[:, np.arange(corners) % group.shape[1]] for group in groups])

    hits: list[tuple[Ints, Ints, Floats]] = [
        (np.empty(0, np.int64), np.empty(0, np.int64), np.empty((0, corners)))
    ]
    if len(probes):
        frame = _tight_frame(points[nodes])
        turned = np.nan_to_num(points, posinf=0, neginf=0) @ frame
        for probe, cell in _pairs(turned, cells, probes @ frame, reach):
            own = padded.take(probe, axis=0).T
            others = cells.take(cell, axis=0).T
            away = ~np.all([np.any([a == b for b in others], axis=0) for a in own], axis=0)
            probe = probe[away]
            cell = cell[away]
            held, weights = _within(points, cells, cell, probes[probe], reach[probe])
            hits.append((probe[held], cell[held], weights[held]))
    probe, cell, weights = map(np.concatenate, zip(*hits, strict=True))

    order = np.lexsort((cell, probe))
    probe = probe[order]
    cell = cell[order]
    weights = weights[order]

    def of_group(index: int) -> Contacts:
        row = probe - sum(map(len, groups[:index]))
        mine = (row >= 0) & (row < len(groups[index]))
        return Contacts(groups[index][row[mine]], cells[cell[mine]], weights[mine])

    return of_group(0), of_group(1), of_group(2)


def _tight_frame(points: Floats) -> Floats:
    """The principal axes if the points lie aslant, as boxes about their cells are then too wide."""
    centred = points - points.mean(axis=0)
    centred /= np.abs(centred).max()
    axes = np.linalg.eigh(centred.T @ centred)[1]
    tighter = 4 * np.ptp(centred @ axes, axis=0).prod() < np.ptp(centred, axis=0).prod()
    return axes if tighter else np.eye(len(axes))


def _pairs(
    points: Floats, cells: Ints, probes: Floats, reach: Floats
) -> Iterator[tuple[Ints, Ints]]:
    """Batches of probes and the cells that they may be near."""
    near = _cells_near(points, cells, probes, reach)
    gdim = points.shape[1]
    if 1 < gdim == cells.shape[1] - 1:
        # Scaled, so that no volume overflows.
        scale = 2.0 ** -np.frexp(np.abs(probes).max())[1]
        axes, places = (np.multiply(x.T, scale, order="C") for x in (points, probes))
        for probe, cell, _ in located(axes, cells.take(near, axis=0), places, 2 * NEAR):
            yield probe, near[cell]
        return
    corners = points[cells[near].T]
    low = corners.min(axis=0)
    high = corners.max(axis=0)
    extent = high - low
    # No height is above the least extent, unless the cell lies in a space of more dimensions.
    height = extent.min(axis=1) if gdim < cells.shape[1] else extent.max(axis=1)
    margin = NEAR * height[:, None]
    tree = BoxTree(np.stack([low - margin, high + margin], axis=1))
    for start in range(0, len(probes), _CHUNK):
        probe, box = tree.containing(probes[start : start + _CHUNK])
        yield probe + start, near[box]


def _cells_near(points: Floats, cells: Ints, probes: Floats, reach: Floats) -> Ints:
    """Leave out most cells before the search: those that meet no probe's bins of a grid."""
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
    grid = grid.cumsum(-1, dtype=np.int32)
    # Along the other axes, adding whole slices is several times as fast as `cumsum`.
    for axis in range(grid.ndim - 1):
        for before, after in itertools.pairwise(grid.swapaxes(0, axis)):
            after += before
    return grid


def _within(
    points: Floats, cells: Ints, cell: Ints, x: Floats, reach: Floats
) -> tuple[Mask, Floats]:
    """Whether each point is near its cell, and the weights of a point of the cell close to it."""
    distinct, which = np.unique(cell, return_inverse=True)
    gradients = _gradients(points[cells[distinct]])
    offsets = points[cells[cell]] - x[:, None]
    weights = -np.einsum("pcx,px->pc", gradients[which], offsets[:, 0])
    weights[:, 0] += 1
    weights = weights.clip(min=0)
    weights /= weights.sum(axis=1, keepdims=True)
    limit = np.minimum(reach, NEAR * _heights(gradients)[which])
    gaps = np.einsum("pc,pcx->px", weights, offsets) / limit[:, None]
    return (gaps**2).sum(axis=1) <= 1, weights


def _gradients(corners: Floats) -> Floats:
    """Of the barycentric coordinates, as (cell, corner, axis)."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == edges.shape[2]:
        others = np.linalg.inv(edges).swapaxes(1, 2)
    else:
        q, r = np.linalg.qr(edges.swapaxes(1, 2))
        others = np.linalg.solve(r, q.swapaxes(1, 2))
    return np.concatenate([-others.sum(axis=1, keepdims=True), others], axis=1)


def _heights(gradients: Floats) -> Floats:
    """The least height of each cell."""
    return 1 / np.linalg.norm(gradients, axis=2).max(axis=1, initial=0)
