"""Exact values of a finite element function at points, as a matrix."""

from collections.abc import Iterator
from itertools import product

import numpy as np
from dolfinx import fem
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core.arrays import Floats
from app.discrete.assembly.interpolant import jacobians
from app.discrete.states.parts import StatePart
from app.numerics.matrix import Matrix
from app.problem.data.location import Hits, nodes_and_cells
from app.problem.points import Points


def point_matrix(points: Points) -> Matrix:
    """The matrix from the function's owned dofs to its values at the points. Collective.

    Global row `point * len(components) + i` gives component i at that point. Where cells meet, the
    value is the mean of theirs, which no partition changes.
    """
    space = points.function.function_space
    hits = points.locate()
    dofs = space.dofmap.index_map
    size = space.dofmap.index_map_bs
    count = len(points.components)
    if space.element.needs_dof_transformations:
        space.mesh.topology.create_entity_permutations()
    basis = list(_components(space, hits))
    numbers = np.concatenate([np.arange(*dofs.local_range), dofs.ghosts])

    entries = []
    for index, component in enumerate(points.components):
        local, values = basis[component]
        hit, dof = np.nonzero(values)
        point = hits.point[hit]
        columns = numbers[local // size] * size + local % size
        shares = values[hit, dof] / hits.counts[point]
        entries.append((point * count + index, columns[hit, dof], shares))
    rows, columns, shares = map(np.concatenate, zip(*entries, strict=True))
    sizes = (None, len(points.points) * count), (dofs.size_local * size, None)
    matrix = PETSc.Mat().createAIJ(sizes, comm=space.mesh.comm)
    matrix.setPreallocationCOO(rows.astype(PETSc.IntType), columns.astype(PETSc.IntType))
    matrix.setValuesCOO(shares)
    return Matrix(matrix)


def _components(space: fem.FunctionSpace, hits: Hits) -> Iterator[tuple[NDArray, Floats]]:
    """For each component in turn, the local dofs of each hit and their basis functions' values."""
    for part in StatePart(space, space).leaves:
        values = _basis(part.V, hits)
        dofs = part.dofs(hits.cell)
        for block, index in product(part.stored_in, range(values.shape[2])):
            yield dofs[:, :, block], values[:, :, index]


def _basis(space: fem.FunctionSpace, hits: Hits) -> Floats:
    """The basis of one block of the element on the mesh, by hit, function and component."""
    element = space.element.basix_element
    mesh = space.mesh
    if not len(hits.cell):
        width = int(np.prod(space.value_shape)) // space.ufl_element().block_size
        return np.empty((0, element.dim, 1 if space.ufl_element().block_size > 1 else width))
    values = element.tabulate(0, np.ascontiguousarray(hits.weights[:, 1:]))[0]
    if space.element.needs_dof_transformations:
        orientations = mesh.topology.get_cell_permutation_info()[hits.cell]
        for rows, orientation in zip(values, orientations, strict=True):
            element.T_apply(rows.reshape(-1), values.shape[2], int(orientation))
    nodes, cells = nodes_and_cells(mesh)
    return element.push_forward(values, *jacobians(nodes[cells[hits.cell]]))
