"""Find the boxes that contain each of many points, a whole level of a tree at a time.

DOLFINx's trees need a mesh, which takes far longer to build from arrays than the search itself.
"""

import numpy as np

from app.core.arrays import Floats, Ints


class BoxTree:
    """A complete binary tree over boxes, given as (box, lower or upper corner, axis)."""

    def __init__(self, boxes: Floats) -> None:
        depth = max(len(boxes).bit_length() - 3, 0)
        leaf = -(-len(boxes) // 2**depth)
        # A few boxes are repeated, so that all nodes of a level have the same size.
        order = np.arange(leaf * 2**depth) % len(boxes)
        centres = np.ascontiguousarray(boxes.mean(axis=1).T)
        for level in range(depth):
            nodes = order.reshape(2**level, -1)
            sample = nodes[:, :: max(nodes.shape[1] // 32, 1)]
            widest = np.ptp(centres.take(sample, axis=1), axis=2).argmax(axis=0)
            halves = np.argpartition(centres[widest[:, None], nodes], nodes.shape[1] // 2, axis=1)
            order = np.take_along_axis(nodes, halves, axis=1).ravel()
        self._order = order

        low, high = np.ascontiguousarray(boxes[order].transpose(1, 2, 0))
        self._levels: list[tuple[int, Floats, Floats]] = []
        for children in [leaf] + [2] * depth:
            self._levels.insert(0, (children, low, high))
            low = low.reshape(len(low), -1, children).min(axis=2)
            high = high.reshape(len(high), -1, children).max(axis=2)

    def containing(self, points: Floats) -> tuple[Ints, Ints]:
        """Each pair of a point and a box that contains it, some of them more than once."""
        axes = np.ascontiguousarray(points.T)
        point = np.arange(len(points))
        node = np.zeros(len(points), np.int64)
        for children, low, high in self._levels:
            point = point.repeat(children)
            node = (children * node[:, None] + np.arange(children)).ravel()
            x = axes.take(point, axis=1)
            inside = ((low.take(node, axis=1) <= x) & (x <= high.take(node, axis=1))).all(axis=0)
            point = point[inside]
            node = node[inside]
        return point, self._order[node]
