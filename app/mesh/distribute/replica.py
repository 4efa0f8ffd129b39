"""A small mesh, whole on every rank."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.mesh.grouped import GroupedMesh, Groups, mesh_from_parts
from app.mesh.refine.halving import from_owners
from app.mesh.refine.refinement import cell_facets


def replica(
    grouped: GroupedMesh, points: Floats, cells: Ints, keys: Ints
) -> tuple[GroupedMesh, Ints]:
    """From this rank's own vertices with their keys, and its own cells by the vertices' global
    numbers. Returns the keys by input index too. No order in it depends on the partition."""
    mesh = grouped.mesh
    own = len(cells)
    none = np.zeros(0, dtype=np.int32)
    points, cells, keys = (parallel.joined(mesh.comm, table) for table in (points, cells, keys))
    nodes = np.lexsort([keys, *points.T])
    cells = np.argsort(nodes)[cells]
    order = np.lexsort(cells.T)
    copy = mesh_from_parts(
        MPI.COMM_SELF,
        points[nodes, : mesh.geometry.dim],
        cells[order].astype(np.int32),
        none.astype(np.int64),
        none,
        np.arange(len(points)),
        np.arange(len(cells)),
    )
    facets = grouped.facets
    places = np.argsort(order)
    if facets.tags is not None:
        facets = _copied(facets, mesh, cell_facets(mesh)[:own], copy, cell_facets(copy)[places])
    by_cell = _copied(grouped.cells, mesh, np.arange(own), copy, places)
    return GroupedMesh(copy, by_cell, facets), keys[nodes]


def _copied(
    groups: Groups, mesh: dmesh.Mesh, old: NDArray, copy: dmesh.Mesh, new: NDArray
) -> Groups:
    """`old` and `new` are the entities of each cell."""
    if (tags := groups.tags) is None:
        return groups
    index_map = mesh.topology.index_map(tags.dim)
    untagged = np.iinfo(np.int64).min
    values = np.full(index_map.size_local + index_map.num_ghosts, untagged)
    values[tags.indices] = tags.values
    whole = np.empty(copy.topology.index_map(tags.dim).size_local, dtype=np.int64)
    whole[new] = parallel.joined(mesh.comm, np.maximum(values, from_owners(index_map, values))[old])
    tagged = np.flatnonzero(whole != untagged).astype(np.int32)
    return replace(
        groups, tags=dmesh.meshtags(copy, tags.dim, tagged, whole[tagged].astype(np.int32))
    )
