"""Find points in simplices of any dimension. Serial, and free of scale.

For 250,000 points in 74,000 triangles this took 0.12 s and DOLFINx's tree 1.2 s; in tetrahedra
the ratio was 30. DOLFINx also needs a mesh and MPI, and SciPy's `find_simplex`, which was 1.5
times slower, serves only its own triangulations.
"""

import itertools
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.boxes import Boxes, boxes
from app.geometry.distortion import cofactors
from app.geometry.measures import dots, lengths

BLOCK = 1 << 13  # points at a time, so that their pairs stay in the cache
SNAP = 1e-9  # a point this near to a facet, in cell sizes, lies on it


def round_off(coordinates: Floats) -> float:
    """How far arithmetic may have moved them."""
    return float(16 * np.finfo(float).eps * np.abs(coordinates).max(initial=0))


class Simplices:
    """Prepared once for any number of searches. Nodes and points have a row each.

    Args:
        margin: a cell holds the points whose barycentric coordinates are above minus this.
        bulge: how far a curve or a surface may lie off its flat cells, in cell sizes.
    """

    def __init__(
        self, nodes: Floats, cells: NDArray, margin: float = SNAP, bulge: float = 0.0
    ) -> None:
        dim = nodes.shape[1]
        is_solid = cells.shape[1] > dim
        self._margin = margin
        self._bulge = 0.0 if is_solid else bulge
        low, high = boxes(nodes.T, cells)
        noise = round_off(low) + np.finfo(float).tiny
        self._sizes = (high - low).max(axis=0) + noise
        self._noise = noise / self._sizes
        padding = (dim * margin + self._bulge) * self._sizes + noise
        low -= padding
        high += padding
        self._boxes = Boxes(low, high)
        self._origins = np.array([x[cells[:, 0]] for x in nodes.T])
        edges = np.array([x[cells.T[1:]] for x in nodes.T]).swapaxes(0, 1) - self._origins
        self._gradients = _gradients(edges)
        self._edges = None if is_solid else edges

    def holding(self, points: Floats) -> Iterator[tuple[Ints, Ints, Floats]]:
        """Batches of points, the cells that hold them, and about how far outside of those they lie.
        A point on a facet comes once for each of its cells, in one batch."""
        for start in range(0, len(points), BLOCK):
            block = points[start : start + BLOCK]
            point, cell = self._boxes.containing(block)
            weights, heights = self._projected(cell, block.T.take(point, axis=1))
            overshoots = -weights.min(axis=0)
            slack = self._margin + self._noise[cell]
            # Above a ridge of a surface, a point projects just beyond both cells that meet there.
            held = (heights <= slack + self._bulge) & (overshoots <= slack + heights)
            gaps = (heights + overshoots.clip(min=0)) * self._sizes[cell]
            yield start + point[held], cell[held], gaps[held]

    def locate(self, points: Floats) -> Ints:
        """The cell that holds each point best, or -1."""
        found = np.full(len(points), -1)
        for point, cell, gaps in self.holding(points):
            best = least_of_each(point, gaps)
            found[point[best]] = cell[best]
        return found

    def weights(self, cells: Ints, points: Floats) -> Floats:
        """The barycentric coordinates of points in the cells that hold them, a row for each."""
        weights = self._projected(cells, points.T)[0]
        return snapped(weights.T, SNAP + self._noise[cells, None].clip(max=0.1))

    def _projected(self, cells: Ints, axes: Floats) -> tuple[Floats, Floats | float]:
        """The weights of each point's shadow on its cell, and its height above it in cell sizes."""
        offsets = axes - self._origins.take(cells, axis=1)
        local = np.einsum("exp,xp->ep", self._gradients.take(cells, axis=2), offsets)
        weights = np.vstack([1 - local.sum(axis=0), local])
        if self._edges is None:
            return weights, 0.0
        offsets -= np.einsum("exp,ep->xp", self._edges[..., cells], local)
        return weights, np.linalg.norm(offsets, axis=0) / self._sizes[cells]


def closest(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The weights of the place on each facet that is nearest to its point, and the distance.
    `corners` is by facet, corner and axis."""
    offsets = corners - points[:, None]
    count = corners.shape[1]
    options = [np.ones((len(points), 1))] if count == 1 else []
    for i, j in itertools.combinations(range(count), 2):
        edge = offsets[:, j] - offsets[:, i]
        weights = np.zeros(corners.shape[:2])
        weights[:, j] = (-dots(offsets[:, i], edge) / dots(edge, edge)).clip(0, 1)
        weights[:, i] = 1 - weights[:, j]
        options.append(weights)
    if count == 3:
        areas = np.cross(offsets[:, [1, 2, 0]], offsets[:, [2, 0, 1]])
        weights = dots(areas, areas.sum(axis=1, keepdims=True)).clip(min=0)
        options.append(weights / weights.sum(axis=1, keepdims=True))
    gaps = lengths(np.einsum("opc,pcx->opx", options, offsets))
    return snapped(np.array(options)[gaps.argmin(axis=0), np.arange(len(points))]), gaps.min(axis=0)


def snapped(weights: Floats, least: Floats | float = SNAP) -> Floats:
    """Without its small weights, a point on a facet whose corners are zero gets an exact zero."""
    weights = np.where(weights < least, 0.0, weights)
    return weights / weights.sum(axis=1, keepdims=True)


def least_of_each(owners: Ints, values: Floats) -> Ints:
    """For each owner, the position of its least value."""
    order = np.lexsort((values, owners))
    return order[np.diff(owners[order], prepend=-1) != 0]


def _gradients(edges: Floats) -> Floats:
    """Of the barycentric coordinates but the first. Like the edges, by corner, axis and cell."""
    count, dim, _ = edges.shape
    if count < 2:
        return edges / (edges**2).sum(axis=1, keepdims=True)
    if count < dim:
        edges = np.array([*edges, np.cross(edges[0], edges[1], axis=0)])
    determinants, normals = cofactors(edges)
    return np.ascontiguousarray(normals[:count] / determinants)
