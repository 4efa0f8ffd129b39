"""The piecewise linear functions on a mesh: their nodes, cells and boundary."""

from functools import cached_property

from mpi4py import MPI

import basix.ufl
import numpy as np
from dolfinx import fem
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.geometry.measures import cell_measures
from app.mesh.grouped import cell_facets
from app.sparsity.incidence import Incidence
from app.sparsity.keys import scramble


def function_in(V: fem.FunctionSpace, values: Floats, name: str | None = None) -> fem.Function:
    """With these owned coefficients."""
    function = fem.Function(V, name=name)
    function.x.array[: len(values)] = values
    function.x.scatter_forward()
    return function


def constants_on(mesh: dmesh.Mesh, shape: tuple[int, ...] = ()) -> fem.FunctionSpace:
    """The piecewise constant functions, also on a mesh of points."""
    element = basix.ufl.element(
        "Lagrange", mesh.basix_cell(), 0, shape=shape or None, discontinuous=True
    )
    return fem.functionspace(mesh, element)


def facet_corners(cells: NDArray, sides: NDArray) -> NDArray:
    """From the corners of each cell, those of its facet with this local number. The facet k of an
    interval is its end k; that of any other cell lies opposite corner k."""
    dim = cells.shape[1] - 1
    return cells[(np.arange(dim + 1) == sides[:, None]) == (dim == 1)].reshape(-1, dim)


class Space:
    """A DOLFINx space with the arrays that the solvers need. Local nodes are owned, then ghosts."""

    def __init__(self, V: fem.FunctionSpace) -> None:
        self.V = V
        self.mesh = V.mesh
        self.comm = V.mesh.comm
        self.dim = self.mesh.topology.dim
        geometry_nodes = self.mesh.geometry.dofmaps[0]
        if geometry_nodes.shape[1] != self.dim + 1:
            raise InputError(
                "the unknown must be a scalar, continuous, piecewise linear function on straight "
                "intervals, triangles or tetrahedra. Make it with domain.function()."
            )
        index_map = V.dofmap.index_map
        self.owned = index_map.size_local
        self.ghosts = np.array(index_map.ghosts)
        self.cells = V.dofmap.list[: self.mesh.topology.index_map(self.dim).size_local]
        self._geometry_node = np.empty(self.owned + len(self.ghosts), dtype=np.int32)
        self._geometry_node[V.dofmap.list] = geometry_nodes
        self.points = self.mesh.geometry.x[self._geometry_node]

    def geometry_at(self, points: Floats) -> Floats:
        """The mesh's array of coordinates, if the local nodes were at these points."""
        x = np.array(self.mesh.geometry.x)
        x[self._geometry_node, : points.shape[1]] = points
        return x

    def place(self, nodes: Ints, points: Floats) -> None:
        """Move these local nodes in the mesh itself. `points` keeps their first places."""
        self.mesh.geometry.x[self._geometry_node[nodes], : points.shape[1]] = points

    def input_keys(self, given: Ints | None = None) -> Ints:
        """Keys from the node numbers of the mesh as it was given, or those `given` for them."""
        numbers = np.asarray(self.mesh.geometry.input_global_indices)[self._geometry_node]
        return scramble(numbers) if given is None else given[numbers]

    def incidence(self, keys: Ints) -> Incidence:
        measures = cell_measures(self.points, self.cells)
        if parallel.anywhere(self.comm, ~(measures > 0)):
            raise InputError(
                "the mesh has a degenerate cell of measure zero. Mesh the domain again."
            )
        return Incidence(self.comm, self.cells, measures, keys, self.ghosts)

    def box(self) -> tuple[Floats, Floats]:
        """The lowest and the highest coordinates of the whole mesh."""
        ends = [[(sign * x).max(initial=-np.inf) for x in self.points.T] for sign in (-1, 1)]
        below, above = parallel.reduce(self.comm, np.array(ends), MPI.MAX)
        return -below, above

    def extent(self) -> float:
        """The longest side of the bounding box."""
        low, high = self.box()
        return float(max(high - low))

    def function(self, name: str, values: Floats) -> fem.Function:
        return function_in(self.V, values, name)

    def boundary_facets(self) -> NDArray[np.int32]:
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        return dmesh.exterior_facet_indices(self.mesh.topology)

    def nodes_on(self, facets: NDArray[np.int32]) -> Mask:
        self.mesh.topology.create_connectivity(self.dim - 1, self.dim)
        nodes = fem.locate_dofs_topological(self.V, self.dim - 1, facets)
        mask = np.zeros(self.owned, dtype=bool)
        mask[nodes[nodes < self.owned]] = True
        return mask

    @cached_property
    def outer_nodes(self) -> Mask:
        """A refinement is told them."""
        return self.nodes_on(self.boundary_facets())

    def walls(self) -> tuple[Ints, NDArray, NDArray]:
        """The boundary facets of owned cells: their cells, their nodes and the opposite ones."""
        facets = self.boundary_facets()
        to_cells = self.mesh.topology.connectivity(self.dim - 1, self.dim)
        cells = to_cells.array[to_cells.offsets[facets]]
        facets = facets[cells < len(self.cells)]
        cells = cells[cells < len(self.cells)]
        opposite = cell_facets(self.mesh)[cells] == facets[:, None]
        nodes = self.cells[cells]
        return cells, nodes[~opposite].reshape(-1, self.dim), nodes[opposite]
