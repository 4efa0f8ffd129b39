"""A small mesh, whole on every rank."""

from mpi4py import MPI

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.mesh.grouped import GroupedMesh, cell_facets, mesh_from_parts


def replica(
    grouped: GroupedMesh, points: Floats, cells: Ints, keys: Ints
) -> tuple[GroupedMesh, Ints]:
    """From this rank's own vertices with their keys, and its own cells by the vertices' global
    numbers. Returns the keys by input index too. No order in it depends on the partition."""
    mesh = grouped.mesh
    own = len(cells)
    points, cells, keys = (parallel.joined(mesh.comm, table) for table in (points, cells, keys))
    nodes = np.lexsort([keys, *points.T])
    cells = np.argsort(nodes)[cells]
    order = np.lexsort(cells.T)
    points = points[nodes, : mesh.geometry.dim]
    inputs = np.arange(len(points)), np.arange(len(cells))
    copy = mesh_from_parts(MPI.COMM_SELF, points, cells[order].astype(np.int32), inputs)
    facets = grouped.facets
    places = np.argsort(order)
    if facets.tags is not None:
        facets = facets.inherited(mesh, copy, cell_facets(copy)[places], cell_facets(mesh)[:own])
    by_cell = grouped.cells.inherited(mesh, copy, places, np.arange(own))
    return GroupedMesh(copy, by_cell, facets), keys[nodes]
