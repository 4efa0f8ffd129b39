"""How far beyond its flat facets a meshed region still reaches.

A curved boundary bulges past the facets that stand for it, by an amount that follows from the
angles between them. A straight one does not, so there only round-off is allowed for.
"""

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.box_tree import BoxTree
from app.mesh.rows import facets_of, row_keys

BLOCK = 1 << 13  # points handled at a time
CORNER = np.radians(40)  # facets that turn by more meet at a corner, not on a curve
MOST = 0.03  # of the region's size, however coarse its facets are


class Rim:
    """Simplices of a lower dimension than the space that they lie in."""

    def __init__(self, nodes: Floats, facets: NDArray, rounding: float, size: float) -> None:
        self._corners = nodes[facets]
        self._reach = rounding + np.minimum(_bulge(nodes, facets), MOST * size)
        low = self._corners.min(axis=1)
        high = self._corners.max(axis=1)
        padding = self._reach
        self._tree = BoxTree(np.stack([low - padding[:, None], high + padding[:, None]], axis=1))

    def nearest(self, points: Floats) -> tuple[Ints, Floats]:
        """The nearest facet in reach of each point or -1, and the weights of its nearest point."""
        facets = np.full(len(points), -1)
        weights = np.zeros((len(points), self._corners.shape[1]))
        for start in range(0, len(points), BLOCK):
            point, facet = self._tree.containing(points[start : start + BLOCK])
            point += start
            local, distance = closest(self._corners[facet], points[point])
            near = np.flatnonzero(distance <= self._reach[facet])
            near = near[np.lexsort((distance[near], point[near]))]
            best = near[np.unique(point[near], return_index=True)[1]]
            facets[point[best]] = facet[best]
            weights[point[best]] = local[best]
        return facets, weights


def projected(corners: Floats, points: Floats) -> Floats:
    """The barycentric weights of each point, or of its shadow on the plane of its simplex."""
    edges = corners[:, 1:] - corners[:, :1]
    offset = (points - corners[:, 0])[..., None]
    if edges.shape[1] == edges.shape[2]:
        local = np.linalg.solve(edges.swapaxes(1, 2), offset)[..., 0]
    else:
        basis, triangle = np.linalg.qr(edges.swapaxes(1, 2))
        local = np.linalg.solve(triangle, basis.swapaxes(1, 2) @ offset)[..., 0]
    return np.column_stack([1 - local.sum(axis=1), local])


def closest(corners: Floats, points: Floats) -> tuple[Floats, Floats]:
    """The weights of the point of each simplex that is closest to a point, and its distance."""
    count = corners.shape[1]
    weights = projected(corners, points) if count > 1 else np.ones((len(points), 1))
    offset = np.einsum("pc,pcx->px", weights, corners - points[:, None])
    distance = np.linalg.norm(offset, axis=1)
    beyond = np.flatnonzero((weights < 0).any(axis=1))
    distance[beyond] = np.inf
    for left_out in range(count if len(beyond) else 0):
        side, gap = closest(np.delete(corners[beyond], left_out, axis=1), points[beyond])
        better = gap < distance[beyond]
        weights[beyond[better]] = np.insert(side[better], left_out, 0, axis=1)
        distance[beyond[better]] = gap[better]
    return weights, distance


def diameters(corners: Floats) -> Floats:
    """The longest edge of each simplex."""
    squares = np.zeros(len(corners))
    for i, j in zip(*np.triu_indices(corners.shape[1], 1), strict=True):
        edge = corners[:, i] - corners[:, j]
        squares = np.maximum(squares, np.einsum("ij,ij->i", edge, edge))
    return np.sqrt(squares)


def shared_facets(cells: NDArray) -> tuple[Ints, Ints]:
    """The pairs of rows of `facets_of(cells)` that are the same facet."""
    keys = row_keys(facets_of(cells))
    order = np.argsort(keys)
    same = np.flatnonzero(keys[order[1:]] == keys[order[:-1]])
    return order[same], order[same + 1]


def _bulge(nodes: Floats, facets: NDArray) -> Floats:
    """An arc over a chord L that turns by θ rises Lθ/8, and a cap over a triangle up to Lθ/3."""
    count = facets.shape[1]
    if count == 1:
        return np.zeros(len(facets))
    pair = np.stack(shared_facets(facets))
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
    np.maximum.at(at_nodes, ridges, np.where(angle <= CORNER, length * angle / 3, 0)[:, None])
    return at_nodes[facets].max(axis=1)
