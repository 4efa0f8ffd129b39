"""Find the points in each of many triangles or tetrahedra that fill their space. Serial.

The points are sorted into rows, and each cell looks at the stretches that its box covers. For as
many points as cells, that is several times as fast as a tree.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.simplices import SNAP

_BLOCK = 1 << 12  # cells at a time
_BINS = 1 << 20  # along an axis, at most
_ROW = {2: 0.5, 3: 0.7}  # the width of a row, in the cells' extents


def located(
    nodes: Floats, cells: NDArray, points: Floats, margin: float = SNAP
) -> Iterator[tuple[Ints, Ints, Floats]]:
    """Batches of points, the cells that hold them, and their weights by corner and point.

    Coordinates have a row for each axis. A point on a facet comes once for each of its cells.
    Weights within the `margin` of zero count as zero.
    """
    if not (len(cells) and points.size):
        return
    rounding = 16 * np.finfo(float).eps * np.abs(nodes).max()
    low, high = boxes(nodes, cells)
    extents = (high - low).max(axis=0)
    padding = len(nodes) * margin * (high - low) + rounding
    low -= padding
    high += padding
    # In a graded mesh, cells of each size have rows of their own.
    classes = np.rint(np.log(extents / np.median(extents[::16])) / np.log(4)).astype(np.int8)
    for size in np.unique(classes):
        chosen = np.flatnonzero(classes == size)
        lows = low.take(chosen, axis=1)
        highs = high.take(chosen, axis=1)
        rows = _Rows(points, lows, highs)
        for start in range(0, len(chosen), _BLOCK):
            part = slice(start, start + _BLOCK)
            block = chosen[part]
            point, box = rows.within(lows[:, part], highs[:, part])
            corners = nodes.take(cells[block].T, axis=1)
            snaps = margin + rounding / extents[block]
            weights = _weights(corners, box, points.take(point, axis=1))
            held = np.flatnonzero(weights.min(axis=0) >= -snaps[box])
            weights = weights.take(held, axis=1)
            # Snapping keeps a zero exact on a face whose corners are zero.
            weights *= weights >= snaps[box[held]]
            yield point[held], block[box[held]], weights / weights.sum(axis=0)


def boxes(nodes: NDArray, cells: NDArray) -> tuple[NDArray, NDArray]:
    """The lower and upper corner of each cell's box, with a row for each axis."""
    low = nodes.take(cells[:, 0], axis=1)
    high = low.copy()
    for corner in cells.T[1:]:
        np.minimum(low, there := nodes.take(corner, axis=1), out=low)
        np.maximum(high, there, out=high)
    return low, high


class _Rows:
    """The points among some boxes, in rows along the last axis."""

    def __init__(self, points: Floats, low: Floats, high: Floats) -> None:
        self._origin = low.min(axis=1, keepdims=True)
        end = high.max(axis=1, keepdims=True)
        self._widths = (end - self._origin) / (_BINS - 1)
        usual = _ROW[len(low)] * (high - low)[:-1].mean(axis=1, keepdims=True)
        self._widths[:-1] = np.maximum(self._widths[:-1], usual)
        self._strides = _BINS ** np.arange(len(points))[::-1]
        near = np.flatnonzero(((points >= self._origin) & (points <= end)).all(axis=0))
        keys = self._keys(self._bins(points.take(near, axis=1)))
        order = np.argsort(keys)
        self._points = near[order]
        self._sorted = keys[order]

    def _bins(self, points: Floats) -> Ints:
        return ((points - self._origin) / self._widths).astype(np.int64)

    def _keys(self, bins: Ints) -> Ints:
        return (bins * self._strides[:, None]).sum(axis=0)

    def within(self, low: Floats, high: Floats) -> tuple[Ints, Ints]:
        """Pairs of a point and a box that may hold it."""
        first = self._bins(low)
        spans = self._bins(high) - first
        box = np.arange(low.shape[1])
        starts = self._keys(first)
        for span, stride in zip(spans[:-1], self._strides, strict=False):
            which, steps = _ranges(np.zeros_like(box), span[box] + 1)
            box = box[which]
            starts = starts[which] + stride * steps
        # Searching in order is far quicker.
        order = np.argsort(starts)
        box = box[order]
        starts = starts[order]
        begin = np.searchsorted(self._sorted, starts)
        end = np.searchsorted(self._sorted, starts + spans[-1][box], "right")
        which, places = _ranges(begin, end - begin)
        return self._points[places], box[which]


def _ranges(starts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """For all members of some ranges, the range and the member."""
    which = np.arange(len(counts)).repeat(counts)
    return which, np.arange(len(which)) + (starts + counts - np.cumsum(counts))[which]


def _weights(corners: Floats, cell: Ints, points: Floats) -> Floats:
    """`corners` is by axis, corner and cell."""
    edges = (corners[:, 1:] - corners[:, :1]).swapaxes(0, 1)
    if len(edges) == 2:
        normals = np.array([[edges[1, 1], -edges[1, 0]], [-edges[0, 1], edges[0, 0]]])
    else:
        normals = np.cross(edges[[1, 2, 0]], edges[[2, 0, 1]], axis=1)
    gradients = normals / (normals[0] * edges[0]).sum(axis=0)
    offsets = points - corners[:, 0].take(cell, axis=1)
    weights = np.zeros((len(edges) + 1, len(cell)))
    for corner, axis in itertools.product(range(len(edges)), repeat=2):
        weights[corner + 1] += gradients[corner, axis][cell] * offsets[axis]
    weights[0] = 1 - weights.sum(axis=0)
    return weights
