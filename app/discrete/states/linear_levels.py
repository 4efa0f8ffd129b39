"""Coarse spaces for any element that the linear functions interpolate into: first these, then
those of the coarser meshes, and then aggregates that keep the constants and the rigid motions."""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
from petsc4py import PETSc

from app.core.arrays import Floats, Mask
from app.discrete.assembly.interpolant import barycentric
from app.discrete.assembly.space import Space
from app.discrete.states.parts import StatePart
from app.numerics import aggregation
from app.numerics.matrix import Matrix, Owner, for_each_component, generic, sparse_rows
from app.numerics.multigrid import Transfer, Uncut


def takes_linears(part: StatePart) -> bool:
    element = part.element
    if element.is_quadrature or element.is_real or part.mapped:
        return False
    plain = not part.V.element.needs_dof_transformations
    return plain and not element.basix_element.interpolation_nderivs


def holds_linears(part: StatePart) -> bool:
    """Whether interpolation keeps them. An enriched element does not tell by its degree."""
    if not takes_linears(part):
        return False
    element = part.element.basix_element
    points = np.random.default_rng(0).uniform(size=(4, element.points.shape[1])) / 3
    kept = element.tabulate(0, points)[0, :, :, 0] @ _from_corners(part)
    return bool(np.allclose(kept, barycentric(points)))


def _from_corners(part: StatePart) -> Floats:
    element = part.element.basix_element
    return np.asarray(element.interpolation_matrix @ barycentric(element.points))


def linear_levels(
    space: Space,
    refined: Sequence[Transfer],
    parts: Sequence[StatePart],
    free: Mask,
    matrix: Matrix,
    owner: Owner,
) -> list[Transfer]:
    """For the free coefficients of these parts, on which the matrix is symmetric and positive.
    `refined` are the transfers of the scalar linear functions."""
    modes = _modes(space, parts)
    width = modes.shape[2]
    with Owner() as scratch:
        linears = scratch.own(Matrix(_interpolation(space, parts, len(free))))
        kept = linears.transposed_times(~free * generic(len(free))) == 0
        found = [owner.own(linears.scaled(1.0 * free, 1.0 * kept))]
        for transfer in refined:
            assert transfer.anchors is not None
            step = scratch.own(Matrix(for_each_component(transfer.prolongation.mat, width)))
            anchors = transfer.anchors.repeat(width)
            fine = kept
            kept = step.transposed_times(kept & anchors) > 0.5
            found.append(owner.own(step.scaled(1.0 * fine, 1.0 * kept)))
            modes = np.array([step.transposed_times(anchors * mode.ravel()) for mode in modes])
        galerkin = matrix.mat
        for step in found:
            galerkin = scratch.own(galerkin.ptap(step.mat))
        modes = modes.reshape(len(modes), len(kept))
        gentle = space.dim < 3 or width == 1
        found += map(owner.own, aggregation.with_modes(galerkin, kept, modes, width, gentle))
    # A linear element is its own first level.
    if all(map(_is_linear, parts)):
        found[:2] = [owner.own(Matrix(found[0].mat.matMult(step.mat))) for step in found[1:2]]
    return [Uncut(prolongation) for prolongation in found]


def _is_linear(part: StatePart) -> bool:
    return bool(part.element.embedded_superdegree == 1 and part.base.sobolev_space.name == "H1")


def _interpolation(space: Space, parts: Sequence[StatePart], size: int) -> PETSc.Mat:
    """The parts' coefficients from their values at the vertices, vertex by vertex."""
    width = sum(part.element.block_size for part in parts)
    numbers = np.concatenate([np.arange(*space.V.dofmap.index_map.local_range), space.ghosts])
    columns = np.zeros((size, space.dim + 1), dtype=np.int64)
    weights = np.zeros(columns.shape)
    first = 0
    for part in parts:
        table = _from_corners(part)
        dofs = part.dofs(slice(None))
        place = np.zeros(size, dtype=np.int64)
        place[dofs[dofs < size]] = np.flatnonzero(dofs < size)
        cell, node, block = np.unravel_index(place[part.mask], dofs.shape)
        columns[part.mask] = numbers[space.V.dofmap.list[cell]] * width + first + block[:, None]
        weights[part.mask] = np.where(np.abs(table) > 1e-12, table, 0.0)[node]
        first += part.element.block_size
    return sparse_rows(space.comm, columns, weights, space.owned * width)


def _modes(space: Space, parts: Sequence[StatePart]) -> Floats:
    """By mode, vertex and component: the constants, and the rotations of each vector."""
    width = sum(p.element.block_size for p in parts)
    dim = space.mesh.geometry.dim
    first = 0
    x = (space.points[: space.owned] - space.box()[0]) / space.extent()
    modes = [np.tile(unit, (len(x), 1)) for unit in np.eye(width)]
    for part in parts:
        for i, j in combinations(range(dim), 2) if part.shape == (dim,) else ():
            modes.append(np.zeros((len(x), width)))
            modes[-1][:, first + i], modes[-1][:, first + j] = -x[:, j], x[:, i]
        first += part.element.block_size
    return np.array(modes)
