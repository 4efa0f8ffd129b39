"""Uniform refinement on DOLFINx's distributed edges, with the children in their parents' order.

`dolfinx.mesh.refine` reorders the new cells in a time that grows faster than their number, and cuts
tetrahedra in a way that depends on the partition.
"""

import numpy as np
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.mesh.grouped import from_owners, mesh_from_parts
from app.sparsity.knapsack import quantised

# A node is named by the two corners that it lies between. These follow DOLFINx's local order.
_NODES = {1: "00 11 01", 2: "00 11 22 12 02 01", 3: "00 11 22 33 23 13 12 03 02 01"}
_CORNERS = "00 01 02 03, 01 11 12 13, 02 12 22 23, 03 13 23 33, "
_CHILDREN = {
    1: ["00 01, 01 11"],
    2: ["00 01 02, 01 11 12, 12 02 01, 02 12 22"],
    # The octahedron in the middle is cut along one of its three diagonals.
    3: [
        _CORNERS + "01 23 02 03, 01 23 03 13, 01 23 13 12, 01 23 12 02",
        _CORNERS + "02 13 01 03, 02 13 03 23, 02 13 23 12, 02 13 12 01",
        _CORNERS + "03 12 01 02, 03 12 02 23, 03 12 23 13, 03 12 13 01",
    ],
}


def halve(mesh: Mesh) -> tuple[Mesh, NDArray[np.int32], NDArray[np.int8]]:
    """As `dolfinx.mesh.refine`, for a mesh without ghost cells: the new mesh, and the parent of
    each cell and of each of its facets."""
    dim = mesh.topology.dim
    names = _NODES[dim].split()
    nodes, points, owned, ghosts, owners = _nodes(mesh, names)
    patterns = [[child.split() for child in pattern.split(", ")] for pattern in _CHILDREN[dim]]
    table = np.array([[[names.index(n) for n in child] for child in p] for p in patterns])
    if dim == 3:
        choice = _shortest_diagonal(points, nodes, table[:, 4, :2])
        cells = np.take_along_axis(nodes, table.reshape(3, -1)[choice], axis=1)
    else:
        choice = np.zeros(len(nodes), dtype=int)
        cells = nodes[:, table[0].ravel()]
    cells = np.ascontiguousarray(cells.reshape(-1, dim + 1))
    comm = mesh.comm
    input_nodes = np.concatenate([comm.scan(owned) - owned + np.arange(owned), ghosts])
    inputs = input_nodes, comm.scan(len(cells)) - len(cells) + np.arange(len(cells))
    fine = mesh_from_parts(comm, points[:, : mesh.geometry.dim], cells, inputs, (ghosts, owners))
    facets = np.array([[_parent_facets(child) for child in p] for p in patterns], dtype=np.int8)
    return fine, np.repeat(np.arange(len(nodes), dtype=np.int32), 2**dim), facets[choice].ravel()


def _nodes(mesh: Mesh, names: list[str]) -> tuple[NDArray[np.int32], Floats, int, Ints, NDArray]:
    """The new nodes of each cell, their points, how many are owned, the ghosts and their owners."""
    topology = mesh.topology
    dim = mesh.topology.dim
    topology.create_connectivity(dim, 1)
    maps = [topology.index_map(0), topology.index_map(1)]
    sizes = [m.size_local + m.num_ghosts for m in maps]
    vertices = topology.connectivity(dim, 0).array.reshape(-1, dim + 1)
    edges = topology.connectivity(dim, 1).array.reshape(-1, len(names) - dim - 1)
    entities = np.hstack([vertices, sizes[0] + edges])

    # Owned nodes are numbered as the cells meet them, which keeps neighbours close in memory.
    met = np.zeros(sum(sizes), dtype=np.int64)
    met[entities.ravel()] = np.arange(entities.size)
    is_ghost = np.concatenate(
        [np.arange(size) >= m.size_local for m, size in zip(maps, sizes, strict=True)]
    )
    own = np.flatnonzero(~is_ghost)
    order = np.concatenate([own[np.argsort(met[own])], np.flatnonzero(is_ghost)])
    local = np.empty(len(order), dtype=np.int32)
    local[order] = np.arange(len(order))

    cell, place = np.divmod(met[order], len(names))
    ends = np.array([[int(corner) for corner in name] for name in names])
    x = mesh.geometry.x
    corners = mesh.geometry.dofmaps[0]
    points = (x[corners[cell, ends[place, 0]]] + x[corners[cell, ends[place, 1]]]) / 2

    numbers = np.split(local.astype(np.int64) + mesh.comm.scan(len(own)) - len(own), sizes[:1])
    ghosts = np.concatenate(
        [from_owners(m, n)[m.size_local :] for m, n in zip(maps, numbers, strict=True)]
    )
    return local[entities], points, len(own), ghosts, np.concatenate([m.owners for m in maps])


def _shortest_diagonal(points: Floats, nodes: NDArray, diagonals: Ints) -> Ints:
    """It keeps the shapes from degenerating. Of equal ones, the first in every partition."""
    spans = points[nodes[:, diagonals[:, 0]]] - points[nodes[:, diagonals[:, 1]]]
    return np.argmin(quantised(np.einsum("ijk,ijk->ij", spans, spans)), axis=1)


def _parent_facets(child: list[str]) -> list[int]:
    """Facet k lies opposite corner k. A child's facet is part of it if no node involves k."""
    others = ("".join(child[:k] + child[k + 1 :]) for k in range(len(child)))
    return [next((k for k in range(len(child)) if str(k) not in used), -1) for used in others]
