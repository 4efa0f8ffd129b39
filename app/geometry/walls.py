"""The nearest places on a mesh's boundary, for points that may lie beyond it. Serial."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.geometry.measures import dots, lengths
from app.geometry.sides import Sides
from app.geometry.simplices import SNAP, closest, round_off

_REACH = 3  # in widths of a facet
_CANDIDATES = {2: 4, 3: 10}  # the walls with the nearest centres, by dimension


class NearestWalls:
    """For the `rows` of the points that are near a wall of the `wanted` ones. Of those that are
    known to be `inside`, only the ones that may be at a slit.

    Attributes:
        beyond: whether each lies outside the mesh.
        at_slit: whether its nearest walls lie back to back.
    """

    def __init__(self, walls: Sides, wanted: Mask, points: Floats, inside: Mask) -> None:
        from scipy.spatial import KDTree

        reach = _REACH * walls.widths[wanted]
        widths = walls.widths
        gaps, wall = KDTree(walls.centres[wanted]).query(points, distance_upper_bound=reach.max())
        self.rows = np.flatnonzero(gaps <= reach.take(wall, mode="clip"))
        points = points[self.rows]
        count = min(_CANDIDATES[points.shape[1]], len(widths))
        near = KDTree(walls.centres).query(points, np.arange(count) + 1)[1]
        folded = (dots(walls.normals[near], walls.normals[near[:, :1]]) < 0.5).any(axis=1)
        kept = folded | ~inside[self.rows]
        self.rows = self.rows[kept]
        points = points[kept]
        near = near[kept]
        self._near = near
        self._normals = walls.normals[near]
        self._corners = walls.corners
        self._points = points

        # A wall is no nearer than its plane or its ball, and the nearest no further than a centre.
        offsets = points[:, None] - walls.centres[near]
        heights = dots(offsets, self._normals)
        centred = lengths(offsets)
        slack = SNAP * widths[near] + round_off(walls.centres)
        least = np.maximum(np.abs(heights), centred - widths[near] * (1 - 1 / points.shape[1]))
        row, column = np.nonzero(least <= centred[:, :1] + slack)
        gaps = np.full(near.shape, np.inf)
        gaps[row, column] = closest(walls.corners[near[row, column]], points[row])[1]
        self._tied = gaps <= gaps.min(axis=1, keepdims=True) + slack
        self.beyond: Mask = (heights * self._tied).sum(axis=1) > slack[:, 0]

        pairs = self._normals @ self._normals.swapaxes(1, 2) < -0.99
        twins = self._tied & (pairs & self._tied[:, None]).any(axis=2)
        self.at_slit: Mask = twins.any(axis=1)
        self._tied[self.at_slit] = twins[self.at_slit]

    def places(self, chosen: Mask, inwards: Floats) -> tuple[Ints, Floats]:
        """Walls, and a row of weights for each. Of tied walls, the one behind `inwards`."""
        facing = np.where(self._tied[chosen], dots(self._normals[chosen], inwards[:, None]), np.inf)
        wall = self._near[chosen][np.arange(len(facing)), facing.argmin(axis=1)]
        return wall, closest(self._corners[wall], self._points[chosen])[0]
