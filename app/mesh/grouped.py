"""A distributed simplex mesh with its named groups."""

from dataclasses import dataclass, field, replace

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph, la
from dolfinx.common import IndexMap
from dolfinx.mesh import CellType, Mesh, MeshTags, create_geometry, meshtags
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints

type Ghosts = tuple[Ints, NDArray[np.int32]]  # their global numbers and their owners

UNTAGGED = np.iinfo(np.int64).min
_NO_GHOSTS = np.empty(0, np.int64), np.empty(0, np.int32)
_CELL_TYPES = {1: CellType.interval, 2: CellType.triangle, 3: CellType.tetrahedron}
# Any tag will do for the exchange in which the owners learn of their ghosts.
_CONSENSUS_TAG = 1101


@dataclass(frozen=True)
class Groups:
    """Named sets of cells or of facets.

    Groups may overlap and an entity has one tag, so a tag stands for one combination of groups.
    `values` maps a group's name, and its number written as text, to the tags that it contains.
    """

    tags: MeshTags | None = None
    values: dict[str, tuple[int, ...]] = field(default_factory=dict)

    def by_entity(self, mesh: Mesh, dim: int) -> Ints:
        """Collective: the tag of each entity here, or `UNTAGGED`. A ghost has its owner's."""
        index_map = mesh.topology.index_map(dim)
        tags = np.full(index_map.size_local + index_map.num_ghosts, UNTAGGED)
        if self.tags is None:
            return tags
        tags[self.tags.indices] = self.tags.values
        return np.maximum(tags, from_owners(index_map, tags))

    def on(self, mesh: Mesh, dim: int, by_entity: Ints) -> "Groups":
        """The same groups, with these tags on the entities of a mesh."""
        tagged = np.flatnonzero(by_entity != UNTAGGED).astype(np.int32)
        return replace(self, tags=meshtags(mesh, dim, tagged, by_entity[tagged].astype(np.int32)))

    def inherited(self, old: Mesh, new: Mesh, children: NDArray, parents: NDArray) -> "Groups":
        """Collective: the same groups on a new mesh, whose entities take their parents' tags.

        If every rank holds all of the new mesh, `children` lists those of one rank after another.
        DOLFINx's own transfer of tags takes neither ghost cells nor the ends of intervals.
        """
        if self.tags is None:
            return self
        dim = self.tags.dim
        given = self.by_entity(old, dim)[parents]
        if new.comm.size < old.comm.size:
            given = parallel.joined(old.comm, given)
        index_map = new.topology.index_map(dim)
        tags = np.full(index_map.size_local + index_map.num_ghosts, UNTAGGED)
        tags[children] = given
        return self.on(new, dim, np.maximum(tags, from_owners(index_map, tags)))


@dataclass(frozen=True)
class GroupedMesh:
    mesh: Mesh
    cells: Groups = Groups()
    facets: Groups = Groups()


def mesh_from_parts(
    comm: parallel.Comm,
    points: Floats,
    cells: NDArray[np.int32],
    inputs: tuple[Ints, Ints],
    ghosts: Ghosts = _NO_GHOSTS,
    ghost_cells: Ghosts = _NO_GHOSTS,
) -> Mesh:
    """A mesh from each rank's points and cells, of which the last ones are the ghosts.

    `inputs` are the numbers that the points and the cells have in their source. `create_mesh`
    would work out the sharing and the order again, for longer than a solve.
    """
    cell_type = _CELL_TYPES[cells.shape[1] - 1]
    nodes = IndexMap(comm, len(points) - len(ghosts[0]), *ghosts, _CONSENSUS_TAG)
    cell_map = IndexMap(comm, len(cells) - len(ghost_cells[0]), *ghost_cells, _CONSENSUS_TAG + 1)
    corners = graph.adjacencylist(cells)._cpp_object
    topology = cpp.mesh.Topology(cell_type, nodes, cell_map, corners, inputs[1])
    element = basix.ufl.element("Lagrange", cell_type.name, 1, shape=points.shape[1:])
    mapping = fem.coordinate_element(element.basix_element)
    geometry = create_geometry(nodes, cells, mapping, np.ascontiguousarray(points), inputs[0])
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def with_points(grouped: GroupedMesh, points: Floats) -> GroupedMesh:
    """The same cells and groups, with other coordinates for the nodes of the geometry."""
    mesh = grouped.mesh
    old = mesh.geometry
    element = mesh.ufl_domain().ufl_coordinate_element()
    geometry = create_geometry(
        old.index_map(),
        old.dofmaps[0],
        fem.coordinate_element(element.basix_element),
        np.ascontiguousarray(points[:, : old.dim]),
        old.input_global_indices,
    )
    moved = cpp.mesh.Mesh_float64(mesh.comm, mesh.topology._cpp_object, geometry._cpp_object)
    return replace(grouped, mesh=Mesh(moved, ufl.Mesh(element)))


def cell_facets(mesh: Mesh) -> NDArray:
    dim = mesh.topology.dim
    mesh.topology.create_connectivity(dim - 1, dim)
    mesh.topology.create_connectivity(dim, dim - 1)
    return mesh.topology.connectivity(dim, dim - 1).array.reshape(-1, dim + 1)


def from_owners(index_map: IndexMap, values: Ints) -> Ints:
    """The owned values, followed by those that the owners hold for the ghosts."""
    vector = la.vector(index_map, dtype=np.int64)
    vector.array[: index_map.size_local] = values[: index_map.size_local]
    vector.scatter_forward()
    return np.array(vector.array)
