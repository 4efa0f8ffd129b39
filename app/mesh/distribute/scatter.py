"""Cut the root's mesh into one portion for each rank, and make DOLFINx's objects of them."""

from dataclasses import dataclass

from mpi4py.util import pkl5

import numpy as np
from dolfinx.mesh import Mesh, meshtags
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.parallel import Comm, together
from app.geometry.rows import find_rows
from app.mesh.distribute.partition import curve_positions, partition, sharing_ranks
from app.mesh.grouped import UNTAGGED, Ghosts, GroupedMesh, Groups, mesh_from_parts
from app.mesh.plain import CleanMesh, Tags


@dataclass(frozen=True)
class Portion:
    """A rank's cells and their nodes: first those that it owns, then its ghosts."""

    points: Floats
    cells: NDArray[np.int32]
    cell_tags: Ints
    inputs: tuple[Ints, Ints]
    ghosts: Ghosts


def distribute(comm: Comm, clean: CleanMesh | None) -> GroupedMesh:
    """Collective; only the root gives a mesh. No cell is a ghost.

    `geometry.input_global_indices` and `topology.original_cell_index` are rows of its arrays.
    """
    with together(comm):
        portions = _cut(clean, comm.size) if clean else None
    # The plain `scatter` sends all portions as one message, which may pass MPI's limit of 2 GB.
    own = pkl5.Intracomm(comm).scatter(portions)
    mesh = mesh_from_parts(comm, own.points, own.cells, own.inputs, own.ghosts)
    cell_values, facets, facet_tags = comm.bcast(
        clean and (clean.cell_tags.values, clean.facets, clean.facet_tags)
    )
    by_cell = np.where(own.cell_tags, own.cell_tags, UNTAGGED)
    return GroupedMesh(
        mesh,
        Groups(None, cell_values).on(mesh, mesh.topology.dim, by_cell) if cell_values else Groups(),
        _facet_groups(mesh, facets, facet_tags) if facet_tags.values else Groups(),
    )


def _cut(mesh: CleanMesh, ranks: int) -> list[Portion]:
    """Each portion is numbered as DOLFINx holds it."""
    axes = np.ascontiguousarray(mesh.points.T)
    centres = np.asarray(sum(axes.take(corner, axis=1) for corner in mesh.cells.T))
    along = np.argsort(curve_positions(centres))
    owners = partition(centres.take(along, axis=1), sharing_ranks(mesh.dim, ranks))
    input_cells = along[np.argsort(owners.astype(np.min_scalar_type(ranks)), kind="stable")]
    cell_starts = np.append(0, np.cumsum(np.bincount(owners, minlength=ranks)))
    cells = mesh.cells.take(input_cells, axis=0)

    # Nodes are numbered as the cells first meet them, and belong to the rank of that cell.
    first = np.full(len(mesh.points), cells.size)
    np.minimum.at(first, cells.ravel(), np.arange(cells.size))
    met = np.zeros(cells.size, dtype=bool)
    met[first] = True
    input_nodes = cells.ravel()[met]
    node_starts = np.searchsorted(first[input_nodes], cell_starts * cells.shape[1])
    number = np.empty_like(input_nodes)
    number[input_nodes] = np.arange(len(number))

    def portion(rank: int) -> Portion:
        rows = slice(*cell_starts[rank : rank + 2])
        start, end = node_starts[rank : rank + 2]
        own = number[cells[rows]]
        shared = own < start
        ghosts, position = np.unique(own[shared], return_inverse=True)
        own[shared] = end + position
        nodes = np.append(input_nodes[start:end], input_nodes[ghosts])
        return Portion(
            points=mesh.points.take(nodes, axis=0),
            cells=(own - start).astype(np.int32),
            cell_tags=mesh.cell_tags.tags[input_cells[rows]],
            inputs=(nodes, input_cells[rows]),
            ghosts=(ghosts, np.searchsorted(node_starts, ghosts, "right").astype(np.int32) - 1),
        )

    return [portion(rank) for rank in range(ranks)]


def _facet_groups(mesh: Mesh, facets: Ints, tags: Tags) -> Groups:
    """Every rank that holds a facet tags it, as a ghost too."""
    topology = mesh.topology
    dim = topology.dim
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
