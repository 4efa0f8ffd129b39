"""Refining a mesh in parallel, with its groups."""

import numpy as np
from dolfinx import mesh as dmesh

from app.core import parallel
from app.core.arrays import Ints, Mask
from app.mesh.grouped import GroupedMesh, cell_facets
from app.mesh.refine.halving import halve


def refine(coarse: GroupedMesh, cells: Mask | None, keep_groups: bool) -> tuple[GroupedMesh, Ints]:
    """Split the marked cells, or all. Returns the mesh and the parent of each of its cells.

    Children stay on their parent's rank.
    """
    topology = coarse.mesh.topology
    dim = topology.dim
    topology.create_entities(1)
    ghosted = parallel.anywhere(coarse.mesh.comm, topology.index_map(dim).num_ghosts)
    if cells is None and not ghosted:
        mesh, parents, parent_facets = halve(coarse.mesh)
    else:
        edges = None
        if cells is not None:
            topology.create_connectivity(dim, 1)
            marked = np.flatnonzero(cells).astype(np.int32)
            edges = dmesh.compute_incident_entities(topology, marked, dim, 1)
        options = dmesh.RefinementOption
        option = options.parent_cell_and_facet if dim > 1 else options.parent_cell
        # Intervals need their ghost cells: see `checks.check_intervals`.
        partitioner = {} if dim == 1 and ghosted else {"partitioner": None}
        mesh, parents, parent_facets = dmesh.refine(
            coarse.mesh, edges, option=option, **partitioner
        )
    # DOLFINx lists the parents in the order in which it made the cells, and then reorders these.
    owned = mesh.topology.index_map(dim).size_local
    made = np.asarray(mesh.topology.original_cell_index)[:owned] - (mesh.comm.scan(owned) - owned)
    parent_of = np.asarray(parents, dtype=np.int64)[made]
    if not keep_groups:
        return GroupedMesh(mesh), parent_of
    if dim == 1:
        sides = _shared_ends(coarse.mesh, mesh, parent_of)
    else:
        sides = np.asarray(parent_facets).reshape(-1, dim + 1)[made]
    child, side = np.nonzero(sides >= 0)
    children = cell_facets(mesh)[child, side]
    parents = cell_facets(coarse.mesh)[parent_of[child], sides[child, side]]
    by_cell = coarse.cells.inherited(coarse.mesh, mesh, np.arange(owned), parent_of)
    by_facet = coarse.facets.inherited(coarse.mesh, mesh, children, parents)
    return GroupedMesh(mesh, by_cell, by_facet), parent_of


def _shared_ends(coarse: dmesh.Mesh, fine: dmesh.Mesh, parent_of: Ints) -> Ints:
    """For each end of an interval, the end of its parent that it is, or -1."""
    old, new = (mesh.geometry.x[mesh.geometry.dofmaps[0]] for mesh in (coarse, fine))
    same = (new[: len(parent_of), :, None] == old[parent_of, None]).all(axis=-1)
    return np.where(same.any(axis=-1), same.argmax(axis=-1), -1)
