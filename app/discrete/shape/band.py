"""The cells in and near a support, on which nodes move."""

import math
from functools import cache, partial

import numpy as np
from dolfinx import la

from app.core.arrays import Floats, Mask
from app.discrete.assembly.variables import gathered
from app.discrete.mesh_problem import MeshProblem
from app.geometry.distortion import by_corner, cofactors


class Band:
    """Tables by node have a row for each local vertex, owned or not.

    Attributes:
        inner: the owned vertices within so many rings of the support, or without its `inside`, of
            its edge.
        cells: those around them.
        support: which of these belong to the support.
        corners: the vertices of the cells, by corner.
    """

    def __init__(self, level: MeshProblem, u: Floats, rings: int, inside: bool = True) -> None:
        space = level.space
        vertices = level.vertices
        self.comm = space.comm
        self.dim = space.dim
        self.owned = space.owned
        support = level.incidence.sites_at(level.incidence.active(u))
        self.inner: Mask = vertices.grow(vertices.nodes_of(support), rings)
        if not inside:
            self.inner &= vertices.grow(vertices.nodes_of(~support), rings)
        self.cells: Mask = vertices.sites_at(self.inner)
        self.support: Mask = support[self.cells]
        self.corners = np.ascontiguousarray(space.cells[self.cells].T, dtype=np.intp)
        self.points = space.points[:, : self.dim]
        self._vector = cache(partial(la.vector, space.V.dofmap.index_map))  # one for each width
        self.edges = self.edges_of(self.points)
        self._orientation = np.sign(cofactors(self.edges)[0]) / math.factorial(self.dim)

    def edges_of(self, points: Floats) -> Floats:
        corners = np.take(points.T, self.corners, axis=1).swapaxes(0, 1)
        return np.asarray(corners[1:] - corners[0])

    def sizes(self, edges: Floats) -> tuple[Floats, Floats]:
        """The cells' measures, and the derivatives of these by the edges."""
        determinants, derivatives = cofactors(edges)
        return self._orientation * determinants, self._orientation * derivatives

    def by_node(self, by_edge: Floats) -> Floats:
        """Derivatives by the cells' edges, as derivatives by the owned vertices."""
        return self.summed(self.corners, by_corner(by_edge).swapaxes(0, 1))

    def summed(self, nodes: np.ndarray, columns: Floats) -> Floats:
        """For each owned vertex, the sums of each column's entries for it on all ranks."""
        vector = self._vector(len(columns))
        table = vector.array.reshape(len(self.points), len(columns))
        for index, column in enumerate(columns):
            table[:, index] = np.bincount(nodes.ravel(), column.ravel(), len(table))
        return gathered(vector).reshape(-1, len(columns))

    def with_ghosts(self, owned: Floats) -> Floats:
        vector = self._vector(owned.shape[1])
        vector.array[: owned.size] = owned.ravel()
        vector.scatter_forward()
        return np.array(vector.array).reshape(-1, owned.shape[1])
