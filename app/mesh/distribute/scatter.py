"""Send each rank its portion of the root's mesh, and make DOLFINx's objects of it."""

import numpy as np
from dolfinx.mesh import Mesh, meshtags
from numpy.typing import NDArray

from app.core.arrays import Ints
from app.core.parallel import Comm, together
from app.geometry.rows import find_rows
from app.mesh.distribute.portions import Portion, cut
from app.mesh.grouped import GroupedMesh, Groups, mesh_from_parts
from app.mesh.plain import CleanMesh, Tags


def distribute(comm: Comm, clean: CleanMesh | None) -> GroupedMesh:
    """Collective; only the root gives a mesh. No cell is a ghost.

    `geometry.input_global_indices` and `topology.original_cell_index` are rows of its arrays.
    """
    with together(comm):
        portions = cut(clean, comm.size) if clean else []
    own = _scatter(comm, portions)
    mesh = mesh_from_parts(comm, own.points, own.cells, own.inputs, own.ghosts)
    cell_values, facets, facet_tags = comm.bcast(
        clean and (clean.cell_tags.values, clean.facets, clean.facet_tags)
    )
    return GroupedMesh(
        mesh,
        _cell_groups(mesh, own.cell_tags, cell_values) if cell_values else Groups(),
        _facet_groups(mesh, facets, facet_tags) if facet_tags.values else Groups(),
    )


def _scatter(comm: Comm, portions: list[Portion]) -> Portion:
    """One message for each rank: all of them together could pass MPI's limit of 2 GB."""
    private = comm.Dup()
    for rank, portion in enumerate(portions[1:], 1):
        private.send(portion, rank)
    own = portions[0] if portions else private.recv(source=0)
    private.Free()
    return own


def _cell_groups(mesh: Mesh, tags: NDArray, values: dict[str, tuple[int, ...]]) -> Groups:
    tagged = np.flatnonzero(tags).astype(np.int32)
    return Groups(meshtags(mesh, mesh.topology.dim, tagged, tags[tagged]), values)


def _facet_groups(mesh: Mesh, facets: Ints, tags: Tags) -> Groups:
    """Every rank that holds a facet tags it, as a ghost too."""
    topology = mesh.topology
    dim = mesh.topology.dim
    topology.create_entities(dim - 1)
    topology.create_connectivity(dim - 1, 0)
    topology.create_connectivity(dim - 1, dim)
    # `mesh_from_parts` numbers the geometry's nodes as the vertices.
    numbers = np.asarray(mesh.geometry.input_global_indices)
    local = topology.connectivity(dim - 1, 0).array.reshape(-1, dim)

    # Few facets have only marked vertices, and only those need looking up.
    marked = np.isin(numbers, facets)
    candidates = np.flatnonzero(marked[local[:, 0]] & marked[local[:, -1]]).astype(np.int32)
    found = find_rows(numbers[local[candidates]], facets)
    values = tags.tags[found[found >= 0]].astype(np.int32)
    return Groups(meshtags(mesh, dim - 1, candidates[found >= 0], values), tags.values)
