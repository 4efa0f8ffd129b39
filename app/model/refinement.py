"""Refining a mesh in parallel, with its groups, and the prolongation that goes with it."""

from dataclasses import replace

import numpy as np
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app import parallel
from app.arrays import Ints, Mask
from app.linalg.matrix import Matrix, sparse_rows
from app.linalg.multigrid import Transfer
from app.model.halving import from_owners, halve
from app.model.mesh import GroupedMesh, Groups
from app.model.space import Space
from app.sparsity.incidence import Incidence
from app.sparsity.keys import scramble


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
    made = np.asarray(mesh.topology.original_cell_index)[: mesh.topology.index_map(dim).size_local]
    parent_of = np.asarray(parents, dtype=np.int64)[made - mesh.comm.scan(len(made)) + len(made)]
    if not keep_groups:
        return GroupedMesh(mesh), parent_of

    def inherit(groups: Groups) -> Groups:
        tags = groups.tags
        if tags is None:
            return groups
        for refined in (coarse.mesh, mesh):
            refined.topology.create_connectivity(dim - 1, dim)
            refined.topology.create_connectivity(dim, dim - 1)
        if tags.dim == 0:
            return replace(groups, tags=_point_tags(coarse.mesh, tags, mesh, parent_of))
        return replace(groups, tags=dmesh.transfer_meshtag(tags, mesh, parents, parent_facets))

    return GroupedMesh(mesh, inherit(coarse.cells), inherit(coarse.facets)), parent_of


def _point_tags(
    coarse: dmesh.Mesh, tags: dmesh.MeshTags, fine: dmesh.Mesh, parent_of: Ints
) -> dmesh.MeshTags:
    """DOLFINx does not carry facet tags through the refinement of intervals."""
    ends = [mesh.topology.connectivity(1, 0).array.reshape(-1, 2) for mesh in (coarse, fine)]
    old, new = (mesh.geometry.x[mesh.geometry.dofmaps[0]] for mesh in (coarse, fine))
    cell, end, parent_end = np.nonzero(
        (new[: len(parent_of), :, None] == old[parent_of, None]).all(axis=-1)
    )
    vertices, first = np.unique(ends[1][cell, end], return_index=True)
    origins = ends[0][parent_of[cell], parent_end][first]
    tagged = np.isin(origins, tags.indices)
    values = tags.values[np.searchsorted(tags.indices, origins[tagged])]
    return dmesh.meshtags(fine, 0, vertices[tagged], values)


def connect(
    coarse: Space, incidence: Incidence, fine: Space, parent_of: Ints
) -> tuple[Transfer, Ints]:
    """The prolongation, and keys for the fine nodes made from those of their two parents."""
    first, second = _parent_nodes(coarse, fine, parent_of)
    anchors = first == second
    columns = incidence.numbers[np.column_stack([first, second])]
    weights = np.where(anchors[:, None], [1.0, 0.0], 0.5)
    prolongation = Matrix(sparse_rows(fine.comm, columns, weights, coarse.owned))
    old = from_owners(coarse.V.dofmap.index_map, incidence.node_keys)
    keys = np.where(anchors, old[first], scramble(old[first] + old[second]))
    return Transfer(prolongation, anchors), from_owners(fine.V.dofmap.index_map, keys)


def _parent_nodes(coarse: Space, fine: Space, parent_of: Ints) -> tuple[NDArray, NDArray]:
    """Each fine node is the midpoint of two corners of its parent cell, equal ones or not."""
    cell_of = np.zeros(len(fine.points), dtype=np.int64)
    cell_of[fine.cells] = parent_of[:, None]
    corners = coarse.cells[cell_of[: fine.owned]]
    offsets = [coarse.points[corner] - fine.points[: fine.owned] for corner in corners.T]
    pairs = np.array(np.triu_indices(len(offsets)))
    gaps = (offsets[i] + offsets[j] for i, j in pairs.T)
    nearest = np.argmin([np.einsum("ij,ij->i", gap, gap) for gap in gaps], axis=0)
    first, second = corners[np.arange(fine.owned), pairs[:, nearest]]
    return first, second
