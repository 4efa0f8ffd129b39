"""Carrying functions and keys from a mesh to its refinement."""

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints, Mask
from app.discrete.assembly.space import Space
from app.discrete.unknowns.sites import Sites
from app.mesh.grouped import from_owners
from app.numerics.matrix import Matrix, sparse_rows
from app.numerics.multigrid import Transfer
from app.sparsity.incidence import Incidence
from app.sparsity.keys import scramble


def connect(
    coarse: Space, incidence: Incidence, fine: Space, parent_of: Ints
) -> tuple[Transfer, Ints]:
    """The prolongation, and keys for the fine nodes made from those of their two parents."""
    first, second = _parent_nodes(coarse, fine, parent_of)
    anchors = first == second
    ends = incidence.numbers[first], incidence.numbers[second]
    columns = np.column_stack([np.minimum(*ends), np.maximum(*ends)])
    weights = np.where(anchors[:, None], [1.0, 0.0], 0.5)
    prolongation = Matrix(sparse_rows(fine.comm, columns, weights, coarse.owned))
    old = from_owners(coarse.V.dofmap.index_map, incidence.node_keys)
    keys = np.where(anchors, old[first], scramble(old[first] + old[second]))
    return Transfer(prolongation, anchors), from_owners(fine.V.dofmap.index_map, keys)


def outer_nodes(coarse: Space, old: Incidence, new: Incidence, parent_of: Ints) -> Mask:
    """The fine nodes on the boundary, known by their keys. That spares the fine mesh its facets."""
    cells, nodes, _ = coarse.walls()
    first, second = old.local_keys[nodes.T[np.array(np.triu_indices(coarse.dim, 1))]]
    keys = np.append(old.local_keys[nodes], scramble(first + second))
    at_wall = np.zeros(len(coarse.cells), dtype=bool)
    at_wall[cells] = True
    near = new.sites[at_wall[parent_of]]
    return new.owners_of(near[np.isin(new.local_keys[near], keys)])


def _parent_nodes(coarse: Space, fine: Space, parent_of: Ints) -> tuple[NDArray, NDArray]:
    """Each fine node is the midpoint of two corners of its parent cell, equal ones or not."""
    cell_of = np.zeros(len(fine.points), dtype=np.int64)
    cell_of[fine.cells] = parent_of[:, None]
    corners = coarse.cells[cell_of[: fine.owned]]
    pairs = np.array(np.triu_indices(corners.shape[1]))
    gaps = np.zeros((pairs.shape[1], fine.owned))
    rows = np.ascontiguousarray(corners.T, np.intp)
    for axis in range(fine.mesh.geometry.dim):
        offsets = np.ascontiguousarray(coarse.points[:, axis]).take(rows)
        offsets -= fine.points[: fine.owned, axis]
        for gap, (i, j) in zip(gaps, pairs.T, strict=True):
            gap += np.abs(offsets[i] + offsets[j])
    nearest = gaps.argmin(axis=0)
    first, second = corners[np.arange(fine.owned), pairs[:, nearest]]
    return first, second


def between_sites(coarse: Sites, fine: Sites, parent_cells: Ints) -> Matrix:
    """The prolongation of piecewise constant functions."""
    parents = fine.parents(coarse, parent_cells)[:, None]
    return Matrix(sparse_rows(fine.mesh.comm, parents, np.ones(parents.shape), len(coarse.cells)))


def carry(prolongation: Matrix, table: Floats) -> Floats:
    """Prolong values by step, place and component."""
    return np.array([np.transpose([prolongation @ column for column in step.T]) for step in table])
