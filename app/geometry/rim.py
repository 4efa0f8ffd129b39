"""How far beyond its flat facets a meshed region still reaches.

A curved boundary bulges past the facets that stand for it, by an amount that follows from the
angles between them. A straight one does not, so there only round-off is allowed for.
"""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.boxes import Boxes
from app.geometry.measures import diameters
from app.geometry.rows import equal_pairs, facets_at, facets_of, occurrences, row_keys
from app.geometry.simplices import BLOCK, Simplices, closest, least_of_each

_CORNER = np.radians(40)  # facets that turn by more meet at a corner, not on a curve
_MOST = 0.03  # of the region's size, however coarse its facets are
THIN = 1e-6  # in a thin cell, a weight this small may be round-off


class Rim:
    """Simplices of a lower dimension than the space that they lie in.

    Args:
        rounding: how far printing may have moved a point.
        size: of the region that they bound.
    """

    def __init__(self, nodes: Floats, facets: NDArray, rounding: float, size: float) -> None:
        self._corners = nodes[facets]
        self._reach = rounding + np.minimum(_bulge(nodes, facets), _MOST * size)
        low = self._corners.min(axis=1).T
        high = self._corners.max(axis=1).T
        self._boxes = Boxes(low - self._reach, high + self._reach)

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """The nearest facet in reach of each point or -1, and its nearest place, or the point."""
        facets = np.full(len(points), -1)
        feet = points.copy()
        for start in range(0, len(points), BLOCK):
            point, facet = self._boxes.containing(points[start : start + BLOCK])
            point += start
            weights, distance = closest(self._corners[facet], points[point])
            near = np.flatnonzero(distance <= self._reach[facet])
            best = near[least_of_each(point[near], distance[near])]
            facets[point[best]] = facet[best]
            feet[point[best]] = np.einsum("pc,pcx->px", weights[best], self._corners[facet[best]])
        return facets, feet


class Region:
    """Cells, none of them flat, that also hold the points within the reach of their rim."""

    def __init__(self, nodes: Floats, cells: NDArray, rounding: float) -> None:
        self.nodes = nodes
        self.cells = cells
        self.is_solid = cells.shape[1] > nodes.shape[1]
        self._rounding = rounding * math.sqrt(nodes.shape[1])

    def locate(self, points: Floats) -> tuple[Ints, Floats]:
        """Each point's cell or -1, and the weights in it of the point or of the nearest one."""
        if self.is_solid:
            cell = self._simplices.locate(points)
            feet = points.copy()
        else:
            cell, feet = self._surface.nearest(points)
        rest = np.flatnonzero(cell < 0)
        if len(rest):
            facet, feet[rest] = self._rim.nearest(points[rest])
            cell[rest[facet >= 0]] = self._outer[facet[facet >= 0]] // self.cells.shape[1]
        weights = np.zeros((len(points), self.cells.shape[1]))
        weights[cell >= 0] = self._simplices.weights(cell[cell >= 0], feet[cell >= 0])
        return cell, weights

    @cached_property
    def _simplices(self) -> Simplices:
        return Simplices(self.nodes, self.cells, THIN)

    @cached_property
    def _outer(self) -> Ints:
        """The rows of `facets_of(cells)` that belong to one cell only."""
        return np.flatnonzero(occurrences(row_keys(facets_of(self.cells))) == 1)

    @cached_property
    def _rim(self) -> Rim:
        return self._rim_of(facets_at(self.cells, self._outer))

    @cached_property
    def _surface(self) -> Rim:
        return self._rim_of(self.cells)

    def _rim_of(self, facets: NDArray) -> Rim:
        return Rim(self.nodes, facets, self._rounding, float(np.ptp(self.nodes, axis=0).max()))


def _bulge(nodes: Floats, facets: NDArray) -> Floats:
    """An arc over a chord L that turns by θ rises Lθ/8, and a cap over a triangle up to Lθ/3."""
    count = facets.shape[1]
    if count == 1:
        return np.zeros(len(facets))
    pair = np.array(equal_pairs(row_keys(facets_of(facets))))
    ridges = facets_of(facets)[pair[0]]
    origin = nodes[ridges[:, 0]]
    away = nodes[facets.ravel()[pair]] - origin
    if count == 3:
        along = nodes[ridges[:, 1]] - origin
        along /= np.linalg.norm(along, axis=1, keepdims=True)
        away -= (away * along).sum(axis=2, keepdims=True) * along
    away /= np.linalg.norm(away, axis=2, keepdims=True)
    angle = 2 * np.arcsin(np.minimum(np.linalg.norm(away.sum(axis=0), axis=1) / 2, 1))
    lengths = diameters(nodes[facets])[pair // count]
    # A long straight side does not become curved by meeting a short one.
    length = np.minimum(lengths.max(axis=0), 3 * lengths.min(axis=0))
    at_nodes = np.zeros(len(nodes))
    np.maximum.at(at_nodes, ridges, np.where(angle <= _CORNER, length * angle / 3, 0)[:, None])
    return at_nodes[facets].max(axis=1)
