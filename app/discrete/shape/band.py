"""The cells in and near a support, on which nodes move."""

import math
from functools import cache, partial

import numpy as np
from dolfinx import la

from app.core.arrays import Floats, Ints, Mask
from app.discrete.assembly.variables import gathered
from app.discrete.mesh_problem import MeshProblem
from app.geometry.distortion import by_corner, cofactors


def edges_of(points: Floats, corners: Ints) -> Floats:
    """From the first corner of each simplex, by edge, axis and simplex."""
    places = np.take(points.T, corners, axis=1).swapaxes(0, 1)
    return np.asarray(places[1:] - places[0])


def dual_edges(edges: Floats) -> tuple[Floats, Floats]:
    """Of simplices in a space of any dimension: their measures, and the gradients of the
    barycentric coordinates of all corners but the first."""
    determinants, minors = cofactors(np.einsum("jic,kic->jkc", edges, edges))
    duals = np.einsum("jkc,kic->jic", minors / determinants, edges)
    return np.sqrt(determinants) / math.factorial(len(edges)), duals


class Band:
    """Tables by node have a row for each local vertex, owned or not.

    Attributes:
        inner: the owned vertices within so many rings of the support, or without its `inside`, of
            its edge.
        cells: those around them.
        corners: the vertices of the cells, by corner.
        sites: the sites around them, which are those cells unless u lives on facets.
        support: which of these belong to the support.
        site_corners: their vertices, by corner.
    """

    def __init__(self, level: MeshProblem, u: Floats, rings: int, inside: bool = True) -> None:
        space = level.space
        vertices = level.vertices
        self.comm = space.comm
        self.dim = space.dim
        self.owned = space.owned
        support = level.incidence.sites_at(level.incidence.active(u))
        neighbours = level.neighbours
        self.inner: Mask = vertices.grow(neighbours.nodes_of(support), rings)
        if not inside:
            self.inner &= vertices.grow(neighbours.nodes_of(~support), rings)
        self.cells: Mask = vertices.sites_at(self.inner)
        self.corners = np.ascontiguousarray(space.cells[self.cells].T, dtype=np.intp)
        self.on_facets = neighbours is not vertices
        self.sites = self.cells
        self.site_corners = self.corners
        if self.on_facets:
            self.sites = neighbours.sites_at(self.inner)
            self.site_corners = np.ascontiguousarray(neighbours.sites[self.sites].T, dtype=np.intp)
        self.support: Mask = support[self.sites]
        self.points = space.points[:, : self.dim]
        self._vector = cache(partial(la.vector, space.V.dofmap.index_map))  # one for each width
        self.edges = self.edges_of(self.points)
        self._orientation = np.sign(cofactors(self.edges)[0]) / math.factorial(self.dim)

    def edges_of(self, points: Floats) -> Floats:
        return edges_of(points, self.corners)

    def site_edges_of(self, points: Floats) -> Floats:
        return edges_of(points, self.site_corners)

    def sizes(self, edges: Floats) -> tuple[Floats, Floats]:
        """The measures of the cells or of the sites, and their derivatives by the edges."""
        if len(edges) < self.dim:
            sizes, duals = dual_edges(edges)
            return sizes, sizes * duals
        determinants, derivatives = cofactors(edges)
        return self._orientation * determinants, self._orientation * derivatives

    def by_node(self, by_edge: Floats) -> Floats:
        """Derivatives by those edges, as derivatives by the owned vertices."""
        corners = self.site_corners if len(by_edge) < self.dim else self.corners
        return self.summed(corners, by_corner(by_edge).swapaxes(0, 1))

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
