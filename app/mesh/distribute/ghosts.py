"""A twin of a mesh with ghost cells, which integrals over interior facets need on several ranks."""

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Ints
from app.mesh.grouped import GroupedMesh, cell_facets, mesh_from_parts

type Columns = list[NDArray]


def lacks_ghosts(mesh: dmesh.Mesh) -> bool:
    """Whether some facet lies between two ranks, and no rank knows the cell beyond."""
    topology = mesh.topology
    dim = mesh.topology.dim
    if parallel.anywhere(mesh.comm, topology.index_map(dim).num_ghosts):
        return False
    topology.create_entities(dim - 1)
    return parallel.anywhere(mesh.comm, topology.index_map(dim - 1).num_ghosts)


def with_ghosts(plain: GroupedMesh) -> GroupedMesh:
    """Each rank keeps its cells in their order, and gets those beyond its facets."""
    mesh = plain.mesh
    comm = mesh.comm
    dim = mesh.topology.dim
    topology = mesh.topology
    vertices = mesh.topology.index_map(0)
    cells = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    numbers = np.concatenate([np.arange(*vertices.local_range), vertices.ghosts])
    owners = np.concatenate([np.full(vertices.size_local, comm.rank), vertices.owners])
    node = np.zeros(len(numbers), dtype=np.int64)
    node[cells] = mesh.geometry.dofmaps[0]
    inputs = np.asarray(mesh.geometry.input_global_indices)[node]
    by_vertex = [numbers, owners, inputs, mesh.geometry.x[node, : mesh.geometry.dim]]
    originals = np.asarray(topology.original_cell_index)

    sent, ranks = _wanted(mesh)
    first = topology.index_map(dim).local_range[0]
    columns = [first + sent, originals[sent], *(table[cells[sent]] for table in by_vertex)]
    cell_owners, (cell_numbers, cell_inputs, *by_corner) = _exchange(comm, ranks, columns)

    by_corner = [table.reshape(-1, *table.shape[2:]) for table in by_corner]
    fresh, where = np.unique(by_corner[0], return_index=True)
    where = where[~np.isin(fresh, numbers)]
    numbers, owners, inputs, points = (
        np.concatenate([old, new[where]]) for old, new in zip(by_vertex, by_corner, strict=True)
    )
    order = np.argsort(numbers)
    beyond = order[np.searchsorted(numbers, by_corner[0], sorter=order)].reshape(-1, dim + 1)
    twin = mesh_from_parts(
        comm,
        points,
        np.vstack([cells, beyond]).astype(np.int32),
        (inputs, np.concatenate([originals, cell_inputs])),
        (numbers[vertices.size_local :], owners[vertices.size_local :].astype(np.int32)),
        (cell_numbers, cell_owners.astype(np.int32)),
    )
    own = np.arange(len(cells))
    facets = plain.facets.inherited(mesh, twin, cell_facets(twin)[own], cell_facets(mesh))
    return GroupedMesh(twin, plain.cells.inherited(mesh, twin, own, own), facets)


def _wanted(mesh: dmesh.Mesh) -> tuple[Ints, Ints]:
    """Pairs of an own cell and a rank that has its neighbour."""
    dim = mesh.topology.dim
    facets = cell_facets(mesh)
    index_map = mesh.topology.index_map(dim - 1)
    cell_of = np.zeros(index_map.size_local + index_map.num_ghosts, dtype=np.int64)
    cell_of[facets] = np.arange(len(facets))[:, None]
    # A facet's owner learns who is on its other side.
    askers, (asked,) = _exchange(mesh.comm, index_map.owners, [index_map.ghosts])
    cells = np.concatenate(
        [cell_of[index_map.size_local :], cell_of[asked - index_map.local_range[0]]]
    )
    pairs = np.unique(np.column_stack([cells, np.concatenate([index_map.owners, askers])]), axis=0)
    return pairs[:, 0], pairs[:, 1]


def _exchange(comm: parallel.Comm, ranks: NDArray, columns: Columns) -> tuple[Ints, Columns]:
    """Send each row to its rank. Returns the rows that arrive, and where they come from."""
    arrived = comm.alltoall([[c[ranks == rank] for c in columns] for rank in range(comm.size)])
    sources = np.repeat(np.arange(comm.size), [len(rows[0]) for rows in arrived])
    return sources, [np.concatenate(parts) for parts in zip(*arrived, strict=True)]
