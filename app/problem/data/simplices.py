"""Find many points in a serial mesh of simplices, which is prepared once for all of them."""

import math
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints
from app.geometry.box_tree import BoxTree
from app.mesh.rows import facets_of
from app.problem.data.rim import BLOCK, Rim, diameters, shared_facets

SNAP = 1e-11  # a weight this small is round-off
LOOSE = 1e-6  # and one this small may be, in a thin cell
STEPS = 30  # of a walk from cell to cell, before the slower search takes over


class Simplices:
    """Cells, none of them flat, that also hold the points within the reach of their rim."""

    def __init__(self, nodes: Floats, cells: NDArray, rounding: float) -> None:
        self.nodes = nodes
        self.cells = cells
        self.is_solid = cells.shape[1] > nodes.shape[1]
        self._rounding = rounding * math.sqrt(nodes.shape[1])

    def locate(self, points: Floats, reach: bool = True) -> tuple[Ints, Floats]:
        """Each point's cell or -1, and the weights in it of the point or of the nearest one."""
        cell = np.full(len(points), -1)
        weights: Floats = np.zeros((len(points), self.cells.shape[1]))
        if not len(self.cells):
            return cell, weights
        low, high = self._box
        if self.is_solid:
            self._walk(
                points,
                np.flatnonzero(((points >= low) & (points <= high)).all(axis=1)),
                cell,
                weights,
            )
            self._search(points, cell, weights)
        elif reach:
            cell, weights = self._surface.nearest(points)
        rest = np.flatnonzero(cell < 0)
        if reach and len(rest) and len(self._outer):
            facet, side = self._rim.nearest(points[rest])
            rest = rest[facet >= 0]
            side = side[facet >= 0]
            cell[rest], opposite = np.divmod(self._outer[facet[facet >= 0]], weights.shape[1])
            others = np.arange(side.shape[1]) + (np.arange(side.shape[1]) >= opposite[:, None])
            weights[rest] = 0
            weights[rest[:, None], others] = side
        # A zero stays exact on a facet whose corners are zero.
        weights[weights < SNAP] = 0
        return cell, weights / np.maximum(weights.sum(axis=1, keepdims=True), SNAP)

    def _walk(self, points: Floats, active: Ints, cell: Ints, weights: Floats) -> None:
        """From the nearest centre, step across the facet that the point lies farthest behind."""
        current = self._centres.query(points[active])[1]
        for _ in range(STEPS):
            local = self._weights(current, points[active])
            worst = local.argmin(axis=1)
            inside = local[np.arange(len(local)), worst] >= -SNAP
            cell[active[inside]] = current[inside]
            weights[active[inside]] = local[inside]
            following = self._neighbours[current, worst]
            goes_on = ~inside & (following >= 0)
            active = active[goes_on]
            current = following[goes_on]
            if not len(active):
                break

    def _search(self, points: Floats, cell: Ints, weights: Floats) -> None:
        """A walk ends at a hole or a notch, though its point may lie in a cell beyond."""
        low, high = self._box
        rest = np.flatnonzero(cell < 0)
        rest = rest[((points[rest] >= low) & (points[rest] <= high)).all(axis=1)]
        for start in range(0, len(rest), BLOCK):
            block = rest[start : start + BLOCK]
            hit, candidate = self._boxes.containing(points[block])
            local = self._weights(candidate, points[block[hit]])
            inside = np.flatnonzero(local.min(axis=1) >= -LOOSE)
            inside = inside[np.argsort(-local[inside].min(axis=1), kind="stable")]
            first = inside[np.unique(hit[inside], return_index=True)[1]]
            cell[block[hit[first]]] = candidate[first]
            weights[block[hit[first]]] = local[first]

    def _weights(self, cell: Ints, points: Floats) -> Floats:
        offset = points - self.nodes[self.cells[cell, 0]]
        local = np.einsum("px,pxc->pc", offset, self._inverses[cell])
        return np.column_stack([1 - local.sum(axis=1), local])

    @cached_property
    def _box(self) -> Floats:
        return np.array([self.nodes.min(axis=0), self.nodes.max(axis=0)])

    @cached_property
    def _inverses(self) -> Floats:
        return np.linalg.inv(self.nodes[self.cells[:, 1:]] - self.nodes[self.cells[:, :1]])

    @cached_property
    def _centres(self) -> KDTree:
        return KDTree(centres(self.nodes, self.cells), balanced_tree=False, compact_nodes=False)

    @cached_property
    def _boxes(self) -> BoxTree:
        corners = self.nodes[self.cells.T]
        return BoxTree(np.stack([corners.min(axis=0), corners.max(axis=0)], axis=1))

    @cached_property
    def _neighbours(self) -> NDArray:
        """The cell opposite each corner of each cell, or -1."""
        one, other = shared_facets(self.cells)
        count = self.cells.shape[1]
        neighbours = np.full(self.cells.size, -1, np.int32)
        neighbours[one], neighbours[other] = other // count, one // count
        return neighbours.reshape(-1, count)

    @cached_property
    def _outer(self) -> Ints:
        return np.flatnonzero(self._neighbours.ravel() < 0)

    @cached_property
    def _rim(self) -> Rim:
        return self._rim_of(facets_of(self.cells)[self._outer])

    @cached_property
    def _surface(self) -> Rim:
        return self._rim_of(self.cells)

    def _rim_of(self, facets: NDArray) -> Rim:
        return Rim(self.nodes, facets, self._rounding, float(np.ptp(self._box, axis=0).max()))


def centres(nodes: Floats, cells: NDArray) -> Floats:
    return np.asarray(sum(nodes[corner] for corner in cells.T)) / cells.shape[1]


def heights(nodes: Floats, cells: NDArray) -> tuple[Floats, Floats]:
    """Each simplex's least height and its longest edge."""
    corners = nodes[cells]
    largest = np.ones(len(cells))
    if cells.shape[1] > 2:
        sides = [_spanned(np.delete(corners, i, axis=1)) for i in range(cells.shape[1])]
        largest = np.maximum(np.max(sides, axis=0), np.finfo(float).tiny)
    return _spanned(corners) / largest, diameters(corners)


def _spanned(corners: Floats) -> Floats:
    """The measure of the parallelepiped on the edges of each simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    if edges.shape[1] == 1:
        return np.linalg.norm(edges[:, 0], axis=1)
    if edges.shape[1] == edges.shape[2]:
        return np.abs(np.linalg.det(edges))
    return np.linalg.norm(np.cross(edges[:, 0], edges[:, 1]), axis=1)
