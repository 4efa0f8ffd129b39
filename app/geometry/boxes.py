"""Find the boxes that contain each of many points. Serial. Boxes have a row for each axis.

Each box is cut into rows along the last axis. These stretches are sorted, and a point looks at
those around its own place.
"""

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.rows import ranges

_BINS = 1 << 20  # along an axis, so that three fit into one key
_ROW = 0.7  # of the boxes' width: narrower rows take more memory, and wider ones more tests
_TINY = np.finfo(float).tiny


def boxes(nodes: NDArray, cells: NDArray) -> tuple[NDArray, NDArray]:
    """The lower and the upper corner of each cell's box. `nodes` has a row for each axis."""
    corners = np.array([x[cells.T] for x in nodes])
    return corners.min(axis=1), corners.max(axis=1)


class Boxes:
    """Prepared once for any number of searches."""

    def __init__(self, low: Floats, high: Floats) -> None:
        self._low = np.ascontiguousarray(low)
        self._high = np.ascontiguousarray(high)
        # In a graded mesh, boxes of each size have rows of their own.
        sizes = np.log((self._high - self._low).max(axis=0) + _TINY) / np.log(4)
        classes = np.rint(sizes - np.median(sizes[::16])) if len(sizes) else sizes
        members = [np.flatnonzero(classes == size) for size in np.unique(classes)]
        self._classes = [_Rows(self._low, self._high, chosen) for chosen in members]

    def containing(self, points: Floats) -> tuple[Ints, Ints]:
        """Each pair of a point and a box that contains it. There is a row for each point."""
        axes = np.ascontiguousarray(points.T)
        pairs = [rows.candidates(axes) for rows in self._classes]
        point, box = np.hstack([np.empty((2, 0), np.int64), *pairs])
        for x, low, high in zip(axes, self._low, self._high, strict=True):
            there = x[point]
            inside = np.flatnonzero((low[box] <= there) & (there <= high[box]))
            point = point[inside]
            box = box[inside]
        return point, box


class _Rows:
    """The stretches of the `chosen` boxes, which are of about one size."""

    def __init__(self, low: Floats, high: Floats, chosen: Ints) -> None:
        low = low.take(chosen, axis=1)
        high = high.take(chosen, axis=1)
        self._origin = low.min(axis=1, keepdims=True)
        self._end = high.max(axis=1, keepdims=True)
        self._widths = (self._end - self._origin) / (_BINS - 1) + _TINY
        usual = _ROW * (high - low)[:-1].mean(axis=1, keepdims=True)
        self._widths[:-1] = np.maximum(self._widths[:-1], usual)
        self._strides = _BINS ** np.arange(len(low))[::-1]

        first = self._bins(low)
        spans = self._bins(high) - first
        box = np.arange(len(chosen))
        starts = self._strides @ first
        for span, stride in zip(spans[:-1], self._strides, strict=False):
            which, steps = ranges(np.zeros_like(box), span[box] + 1)
            box = box[which]
            starts = starts[which] + stride * steps
        order = np.argsort(starts)
        box = box[order]
        self._boxes = chosen.astype(np.int32)[box]
        self._starts = starts[order]
        self._reached = np.maximum.accumulate(self._starts + spans[-1][box])

    def candidates(self, axes: Floats) -> tuple[Ints, NDArray]:
        """Pairs of a point and a box that may contain it."""
        near = np.flatnonzero(((axes >= self._origin) & (axes <= self._end)).all(axis=0))
        keys = self._strides @ self._bins(axes.take(near, axis=1))
        begin = np.searchsorted(self._reached, keys)
        end = np.searchsorted(self._starts, keys, "right")
        which, stretches = ranges(begin, end - begin)
        return near[which], self._boxes[stretches]

    def _bins(self, axes: Floats) -> Ints:
        return ((axes - self._origin) / self._widths).astype(np.int64)
