"""How much the edge of a support bends.

At each of its vertices, the unit normals of the edge scatter about their mean. The sum of the
squares is large for a zigzag. It does not change with the size of a shape, so unlike a perimeter it
shrinks no disc and closes no hole.
"""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.discrete.mesh_problem import MeshProblem
from app.discrete.shape.band import Band, dual_edges, edges_of
from app.geometry.distortion import by_corner
from app.numerics.matrix import Owner, sparse_rows
from app.sparsity.incidence import Incidence


class Bends:
    """The edge consists of faces: the sides between a site of the support and another one.
    Arrays have the faces on their last axis. A vertex counts `weight` times the cost of a site."""

    def __init__(self, level: MeshProblem, band: Band, support: Mask, weight: float) -> None:
        self._band = band
        self._vertex_numbers = level.neighbours.numbers
        sites, self._corners = _faces(level.neighbours, support)
        self._ends = self._corners[1:]
        costs = level.incidence.costs[sites]
        counts, total = self._at_vertices(np.array([np.ones(len(costs)), costs])).T
        self._counts = np.maximum(counts, 1)
        self._weights = weight * total / self._counts

    def __call__(self, points: Floats) -> tuple[float, Floats]:
        """With the gradient by the owned vertices."""
        normals, turns = self._normals(points)
        means = self._at_vertices(normals) / self._counts[:, None]
        scatter = normals - means.T[:, self._ends].swapaxes(0, 1)
        weighted = self._weights[self._ends][:, None] * scatter
        rates = 2 * np.einsum("if,jif->jf", weighted.sum(axis=0), turns)
        gradient = self._band.summed(self._corners, normals[:, None] * rates)
        return parallel.total(self._band.comm, weighted * scatter), gradient

    def hessian(self, points: Floats, numbers: Ints, size: int) -> PETSc.Mat:
        """Gauss and Newton's, by the `size` coordinates of the vertices with `numbers` >= 0."""
        comm = self._band.comm
        dim = self._band.dim
        normals, turns = self._normals(points)
        moving = numbers[self._ends]
        values = np.einsum("jif,kf,jf->fijk", turns[1:], normals, 1.0 * (moving >= 0))
        columns = dim * moving.T[:, None, :, None] + np.arange(dim)
        width = len(self._ends) * dim
        columns = np.broadcast_to(columns, values.shape).reshape(-1, width)
        values = values.reshape(-1, width)
        roots = np.sqrt(2 * self._weights[self._ends].sum(axis=0)).repeat(dim)
        rows = dim * self._vertex_numbers[self._ends].T[:, None] + np.arange(dim)[:, None]
        shares = np.sqrt(2 * self._weights / self._counts)[self._ends].T.repeat(dim, axis=0)
        with Owner() as scratch:
            own = scratch.own
            turning = own(sparse_rows(comm, columns, values, size))
            alone = own(sparse_rows(comm, columns, roots[:, None] * values, size))
            sums = own(
                sparse_rows(comm, rows.reshape(shares.shape), shares, dim * self._band.owned)
            )
            together = own(sums.transposeMatMult(turning))
            hessian = alone.transposeMatMult(alone)
            pattern = PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN
            hessian.axpy(-1.0, own(together.transposeMatMult(together)), pattern)
            return hessian

    def _normals(self, points: Floats) -> tuple[Floats, Floats]:
        """The inward ones; and by corner, how they turn as that corner moves along them."""
        gradients = by_corner(dual_edges(edges_of(points, self._corners))[1])
        normals = gradients[0] / np.linalg.norm(gradients[0], axis=0)
        return normals, np.einsum("jif,if->jf", gradients, normals)[:, None] * normals - gradients

    def _at_vertices(self, values: Floats) -> Floats:
        """For each local vertex, the sums of each row over its faces."""
        columns = values[:, None].repeat(len(self._ends), axis=1)
        return self._band.with_ghosts(self._band.summed(self._ends, columns))


def _faces(neighbours: Incidence, support: Mask) -> tuple[Ints, Ints]:
    """Of each face, its site in the support and that site's corners, the one off the face first."""
    at_edge = neighbours.nodes_of(support) & neighbours.nodes_of(~support)
    marked = neighbours.with_ghosts(1.0 * at_edge)[neighbours.sites] > 0
    width = neighbours.corners
    sites, off = np.nonzero(marked.sum(axis=1, keepdims=True) - marked == width - 1)
    corners = neighbours.sites[sites, (off + np.arange(width)[:, None]) % width].astype(np.intp)
    keys = neighbours.local_keys[corners[1:]].sum(axis=0)
    inside = support[sites]
    shared = inside & np.isin(keys, parallel.joined(neighbours.comm, keys[~inside]))
    return sites[shared], corners[:, shared]
