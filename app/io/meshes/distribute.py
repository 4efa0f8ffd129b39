"""Hand the root's arrays to DOLFINx, and tag each rank's cells and facets."""

from typing import Any

import basix.ufl
import dolfinx.graph
import numpy as np
import ufl
from dolfinx.mesh import Mesh, create_mesh, meshtags

from app.arrays import Ints
from app.io.meshes.partition import partition
from app.io.meshes.plain import CleanMesh, Tags
from app.io.meshes.rows import find_rows
from app.model.mesh import GroupedMesh, Groups
from app.parallel import Comm, together

_CELL_NAMES = {1: "interval", 2: "triangle", 3: "tetrahedron"}


def distribute(comm: Comm, clean: CleanMesh | None) -> GroupedMesh:
    """Collective; only the root gives a mesh.

    `geometry.input_global_indices` and `topology.original_cell_index` are rows of its arrays.
    """
    dim, gdim, cell_values, facets, facet_tags = comm.bcast(
        clean
        and (
            clean.dim,
            clean.points.shape[1],
            clean.cell_tags.values,
            clean.facets,
            clean.facet_tags,
        )
    )
    points = clean.points if clean else np.empty((0, gdim))
    cells = clean.cells if clean else np.empty((0, dim + 1), dtype=np.int64)
    mesh = _create(comm, points, cells)
    return GroupedMesh(
        mesh,
        _cell_groups(comm, mesh, clean, cell_values) if cell_values else Groups(),
        _facet_groups(mesh, facets, facet_tags) if facet_tags.values else Groups(),
    )


def _create(comm: Comm, points: np.ndarray, cells: Ints) -> Mesh:
    element = basix.ufl.element(
        "Lagrange", _CELL_NAMES[cells.shape[1] - 1], 1, shape=(points.shape[1],)
    )
    if comm.size == 1:
        return create_mesh(comm, cells, ufl.Mesh(element), points)
    with together(comm):
        owners = partition(points, cells, comm.size)

    def destinations(*_: object) -> Any:
        return dolfinx.graph.adjacencylist(owners.reshape(-1, 1))._cpp_object

    return create_mesh(comm, cells, ufl.Mesh(element), points, destinations)


def _cell_groups(
    comm: Comm, mesh: Mesh, clean: CleanMesh | None, values: dict[str, tuple[int, ...]]
) -> Groups:
    wanted = comm.gather(np.asarray(mesh.topology.original_cell_index)) or []
    tags = comm.scatter([clean.cell_tags.tags[rows] for rows in wanted] if clean else None)
    tagged = np.flatnonzero(tags).astype(np.int32)
    return Groups(meshtags(mesh, mesh.topology.dim, tagged, tags[tagged].astype(np.int32)), values)


def _facet_groups(mesh: Mesh, facets: Ints, tags: Tags) -> Groups:
    """Every rank that holds a facet tags it, as a ghost too."""
    topology, dim = mesh.topology, mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim - 1, 0)
    topology.create_connectivity(dim - 1, dim)
    vertices = topology.index_map(0)
    numbers = np.empty(vertices.size_local + vertices.num_ghosts, dtype=np.int64)
    inputs = np.asarray(mesh.geometry.input_global_indices)
    numbers[topology.connectivity(dim, 0).array] = inputs[mesh.geometry.dofmaps[0].ravel()]
    local = topology.connectivity(dim - 1, 0).array.reshape(-1, dim)

    # Few facets have only marked vertices, and only those need looking up.
    marked = np.isin(numbers, facets)
    candidates = np.flatnonzero(marked[local[:, 0]]).astype(np.int32)
    found = find_rows(numbers[local[candidates]], facets)
    values = tags.tags[found[found >= 0]].astype(np.int32)
    return Groups(meshtags(mesh, dim - 1, candidates[found >= 0], values), tags.values)
