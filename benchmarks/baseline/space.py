"""Piecewise linear functions on a triangle mesh that vanish on its boundary."""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from skfem import Basis, BilinearForm, ElementTriP1, LinearForm, MeshTri

type Floats = NDArray[np.float64]
type Indices = NDArray[np.integer]
type Function = Callable[[Floats, Floats], Floats]


class Space:
    """Vectors and matrices hold the interior nodes only; `points` has one row for each node."""

    def __init__(self, points: Floats, triangles: Indices) -> None:
        corners = np.ascontiguousarray(triangles.T)
        mesh = MeshTri(np.ascontiguousarray(points[:, :2].T), corners)
        self.basis = Basis(mesh, ElementTriP1())
        self.measures: Floats = self.basis.dx.sum(axis=1)
        self.interior = _interior_nodes(triangles, len(points))
        starts = np.arange(0, triangles.size + 1, 3)
        entries = (np.ones(triangles.size), triangles.ravel(), starts)
        shape = (len(triangles), len(points))
        self.incidence = sparse.csr_array(entries, shape=shape)[:, self.interior]

    def matrix(self, form: BilinearForm) -> sparse.csr_matrix:
        return form.assemble(self.basis)[self.interior][:, self.interior]

    def sample(self, function: Function) -> Floats:
        """The function's values at the quadrature points."""
        x, y = np.asarray(self.basis.global_coordinates())
        return np.broadcast_to(function(x, y), x.shape)

    def load(self, samples: Floats) -> Floats:
        return LinearForm(lambda v, _: samples * v).assemble(self.basis)[self.interior]

    def on_all_nodes(self, u: Floats) -> Floats:
        values = np.zeros(self.basis.N)
        values[self.interior] = u
        return values

    def support_measure(self, u: Floats) -> float:
        return float(self.measures[self.incidence @ np.abs(u) > 0].sum())


def _interior_nodes(triangles: Indices, nodes: int) -> Indices:
    """A boundary edge lies in one cell. This is much faster than scikit-fem's table of facets."""
    tail = triangles.ravel()
    head = np.roll(triangles, 1, axis=1).ravel()
    ends = (np.minimum(tail, head), np.maximum(tail, head))
    edges = sparse.csr_array((np.ones(tail.size), ends), shape=(nodes, nodes)).tocoo()
    inside = np.bincount(tail, minlength=nodes) > 0
    inside[edges.row[edges.data == 1]] = False
    inside[edges.col[edges.data == 1]] = False
    return np.flatnonzero(inside)
