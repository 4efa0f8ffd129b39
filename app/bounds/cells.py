"""The mesh of a bound: a refinement of the run's coarsest, and so of the very same polygon."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray

from app.bounds import simplex
from app.core.arrays import Floats, Ints, Mask
from app.discrete.assembly.facets import Facets
from app.mesh.grouped import GroupedMesh
from app.mesh.refine import refinement


@dataclass(frozen=True)
class Boundary:
    """The outer facets of the owned cells, with their `corners` as places in their `cells`."""

    cells: Ints
    facets: NDArray[np.int32]
    corners: Ints
    normals: Floats
    sizes: Floats


class Cells:
    """The owned cells, each with its corners in the order of their global numbers.

    Attributes:
        order: the place that each corner has in DOLFINx's cell.
        corners: by cell, corner and axis.
        grain: the size of the run's finest cells there, at which fields must be sampled.
    """

    def __init__(self, grouped: GroupedMesh, grain: Floats | float) -> None:
        """A number for `grain` is a share of each cell."""
        mesh = grouped.mesh
        self.grouped = grouped
        self.mesh = mesh
        self.comm = mesh.comm
        self.dim = mesh.topology.dim
        self.count = mesh.topology.index_map(self.dim).size_local
        self.total = mesh.topology.index_map(self.dim).size_global
        nodes = mesh.geometry.dofmaps[0][: self.count]
        numbers = mesh.geometry.index_map().local_to_global(nodes.ravel())
        self.order = np.argsort(np.reshape(numbers, nodes.shape), axis=1)
        self.corners = mesh.geometry.x[np.take_along_axis(nodes, self.order, axis=1), : self.dim]
        self.jacobians = (self.corners[:, 1:] - self.corners[:, :1]).transpose(0, 2, 1)
        self.determinants = np.linalg.det(self.jacobians)
        self.sizes = np.abs(self.determinants) * simplex.volume(self.dim)
        self.grain = grain * self.sizes if isinstance(grain, float) else grain
        self.facets = Facets(mesh)

    @cached_property
    def gradients(self) -> Floats:
        """Of the barycentric coordinates, by cell, corner and axis."""
        inverses = np.linalg.inv(self.jacobians)
        return np.concatenate([-inverses.sum(axis=1, keepdims=True), inverses], axis=1)

    @cached_property
    def boundary(self) -> Boundary:
        of_cells = np.take_along_axis(self.facets.of_cells, self.order, axis=1)
        cells, place = np.nonzero(self.facets.outer[of_cells])
        # The facet k of an interval is its end k; that of any other cell lies opposite corner k.
        opposite = 1 - place if self.dim == 1 else place
        corners = np.arange(self.dim) + (np.arange(self.dim) >= opposite[:, None])
        inward = self.gradients[cells, opposite]
        steepness = np.linalg.norm(inward, axis=1)
        sizes = self.dim * self.sizes[cells] * steepness
        return Boundary(cells, of_cells[cells, place], corners, -inward / steepness[:, None], sizes)

    @cached_property
    def boundary_corners(self) -> Floats:
        """By facet of the boundary, corner and axis. They lie just inside the facet's cell."""
        own = self.on_boundary(self.corners)
        centres = self.corners[self.boundary.cells].mean(axis=1, keepdims=True)
        return np.asarray(own + 1e-9 * (centres - own))

    def on_boundary(self, table: Floats) -> Floats:
        """From a table by cell and corner to one by facet of the boundary and corner."""
        return np.asarray(table[self.boundary.cells[:, None], self.boundary.corners])

    def by_corner(self, function: fem.Function) -> Floats:
        """The values of a scalar, piecewise linear function on this mesh, by cell and corner."""
        dofs = function.function_space.dofmap.list[: self.count]
        return np.asarray(function.x.array[np.take_along_axis(dofs, self.order, axis=1)])

    def squared_gradients(self, u: Floats) -> Floats:
        """Of the function with these values by cell and corner."""
        return np.asarray((np.einsum("ck,cka->ca", u - u[:, :1], self.gradients) ** 2).sum(axis=1))

    def finer(self, marked: Mask) -> "tuple[Cells, Ints]":
        """With the parent of each new cell."""
        grouped, parents = refinement.refine(self.grouped, marked, keep_groups=True)
        return Cells(grouped, self.grain[parents]), parents
