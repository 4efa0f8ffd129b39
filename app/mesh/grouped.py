"""A distributed simplex mesh with its named groups."""

from dataclasses import dataclass, field, replace

import basix.ufl
import numpy as np
import ufl
from dolfinx import cpp, fem, graph
from dolfinx.common import IndexMap
from dolfinx.mesh import CellType, Mesh, MeshTags, create_geometry
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.parallel import Comm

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


@dataclass(frozen=True)
class GroupedMesh:
    mesh: Mesh
    cells: Groups = Groups()
    facets: Groups = Groups()


def mesh_from_parts(
    comm: Comm,
    points: Floats,
    cells: NDArray[np.int32],
    ghosts: Ints,
    ghost_owners: NDArray[np.int32],
    input_nodes: Ints,
    input_cells: Ints,
    ghost_cells: tuple[Ints, NDArray[np.int32]] | None = None,
) -> Mesh:
    """A mesh from each rank's cells and their points, of which the last ones are the ghosts.
    With `ghost_cells`, their global numbers and owners, the last cells are ghosts too.

    `create_mesh` would work out the sharing and the order again, for longer than a solve.
    """
    cell_type = _CELL_TYPES[cells.shape[1] - 1]
    nodes = IndexMap(comm, len(points) - len(ghosts), ghosts, ghost_owners, _CONSENSUS_TAG)
    corners = graph.adjacencylist(cells)._cpp_object
    if ghost_cells is None:
        cell_map = IndexMap(comm, len(cells))
    else:
        cell_map = IndexMap(
            comm, len(cells) - len(ghost_cells[0]), *ghost_cells, _CONSENSUS_TAG + 1
        )
    topology = cpp.mesh.Topology(cell_type, nodes, cell_map, corners, input_cells)
    element = basix.ufl.element("Lagrange", cell_type.name, 1, shape=points.shape[1:])
    mapping = fem.coordinate_element(element.basix_element)
    geometry = create_geometry(nodes, cells, mapping, np.ascontiguousarray(points), input_nodes)
    return Mesh(cpp.mesh.Mesh_float64(comm, topology, geometry._cpp_object), ufl.Mesh(element))


def with_points(grouped: GroupedMesh, points: Floats) -> GroupedMesh:
    """The same cells and groups, with other coordinates for the nodes of the geometry."""
    mesh = grouped.mesh
    old = grouped.mesh.geometry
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
