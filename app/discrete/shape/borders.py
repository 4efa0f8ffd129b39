"""In which directions nodes may move, if the domain, its groups and the jumps in the data stay."""

import basix
import numpy as np
import ufl
from dolfinx import fem, la
from dolfinx.mesh import MeshTags

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.discrete.assembly import dependence
from app.discrete.assembly.space import facet_corners, function_in
from app.discrete.assembly.values import means
from app.discrete.mesh_problem import MeshProblem
from app.discrete.shape.band import Band
from app.geometry.distortion import by_corner, cofactors
from app.numerics.matrix import generic
from app.problem.checks import bound_pairs
from app.problem.domain import groups_of
from app.problem.functions import is_piecewise_constant
from app.protocols import Point

FLAT = 1e-13  # the square of the largest angle between facets that lie in one plane
ROUGH = 0.3  # of its whole range: a function that changes more within one cell has a jump there


def freedom(level: MeshProblem, point: Point, band: Band) -> tuple[Mask, Floats]:
    """The owned vertices that may move, and for each the projection on its directions.

    A border is the boundary, a group of facets, or where the groups of cells or the data change. A
    node slides along a flat one. It stays where a border turns or ends, and on a cell that a jump
    runs through.
    """
    dim = band.dim
    labels, cut = _cell_labels(level, band)
    borders, names = _borders(level, band, labels)
    normals = by_corner(cofactors(band.edges)[1])
    side, cell = np.nonzero(borders)
    nodes = facet_corners(band.corners.T[cell], side)
    unit = normals[side, :, cell]
    name = names[side, cell]
    unit /= np.linalg.norm(unit, axis=1, keepdims=True)
    columns = np.vstack(
        [np.einsum("fi,fj->ijf", unit, unit).reshape(dim**2, -1), [1 + 0 * name, name, name**2]]
    )
    sums = band.summed(nodes, columns[:, :, None].repeat(dim, axis=2))
    count, total, squares = sums[:, -3:].T

    held = count * squares != total**2
    if dependence.varies([level.problem.dirichlet, level.problem.state_dirichlet]):
        held = count > 0
    held |= level.vertices.nodes_of(_cells_that_stay(level, point, band, cut))
    free = band.inner & ~held
    projections = np.tile(np.eye(dim), (int(free.sum()), 1, 1))
    sliding = count[free] > 0
    sizes, axes = np.linalg.eigh(sums[free & (count > 0), :-3].reshape(-1, dim, dim))
    along = np.einsum("nik,nk,njk->nij", axes, sizes < FLAT * sizes[:, -1:], axes)
    projections[sliding] = np.where(np.abs(along) < 1e-11, 0.0, along)
    movable = projections.any(axis=(1, 2))
    free[free] = movable
    return free, projections[movable]


def _tags(level: MeshProblem, dim: int) -> list[MeshTags]:
    grouped = groups_of(level.domain).grouped
    own = (integral.subdomain_data() for integral in dependence.integrals(level.problem))
    found = {id(tags): tags for tags in (grouped.cells.tags, grouped.facets.tags, *own)}
    return [tags for tags in found.values() if isinstance(tags, MeshTags) and tags.dim == dim]


def _tag_values(tags: MeshTags, level: MeshProblem) -> Floats:
    """For each local entity. Those without a tag get what no tag has."""
    index_map = level.space.mesh.topology.index_map(tags.dim)
    values = np.full(index_map.size_local + index_map.num_ghosts, 0.5)
    values[tags.indices] = tags.values
    return values


def _cell_labels(level: MeshProblem, band: Band) -> tuple[list[Floats], Mask]:
    """What is constant on each of the band's cells, and the cells that a jump runs through."""
    cells = np.flatnonzero(band.cells)
    labels = [_tag_values(tags, level)[cells] for tags in _tags(level, band.dim)]
    cut = np.zeros(len(cells), dtype=bool)
    for function in dependence.data_functions(level.problem):
        dofmap = function.function_space.dofmap
        table = function.x.array.reshape(-1, dofmap.bs)
        values = table[dofmap.list[cells]]
        if is_piecewise_constant(function):
            labels += list(values[:, 0].T)
        else:
            span = parallel.largest(band.comm, table, -np.inf) - parallel.smallest(band.comm, table)
            cut |= (np.ptp(values, axis=1) > ROUGH * span).any(axis=1)
    for truths in _truths(level):
        labels += list(np.round(truths[cells]).T)
        cut |= (np.abs(truths[cells] - np.round(truths[cells])) > 1e-6).any(axis=1)
    return labels, cut


def _truths(level: MeshProblem) -> list[Floats]:
    """In each step, the share of each cell on which each of the problem's conditions holds."""
    if not (conditions := dependence.switches(level.problem)):
        return []
    mesh = level.space.mesh
    points = basix.create_lattice(mesh.basix_cell(), 4, basix.LatticeType.equispaced, True)
    # Just inside, so that a jump along the mesh's lines cuts no cell.
    points += 1e-7 * (points.mean(axis=0) - points)
    rule = {"quadrature_points": points, "quadrature_weights": np.ones(len(points))}
    dx = ufl.dx(mesh, metadata=rule | {"quadrature_rule": "custom"})
    V = fem.functionspace(mesh, ("DG", 0, (len(conditions),)))
    truths = ufl.as_vector([ufl.conditional(condition, 1.0, 0.0) for condition in conditions])
    places = V.dofmap.list[: len(level.space.cells), 0]
    rows = means(level.assembler, V, truths, dx)
    return [row.reshape(-1, len(conditions))[places] for row in rows]


def _borders(level: MeshProblem, band: Band, labels: list[Floats]) -> tuple[Mask, Floats]:
    """By side and cell: whether the facet is a border, and a whole number for its groups."""
    facets = level.assembler.facets
    topology = level.space.mesh.topology
    sides = facets.of_cells[band.cells].T
    borders = facets.outer[sides]
    names = np.zeros(sides.shape)
    for tags in _tags(level, band.dim - 1):
        values = _tag_values(tags, level)[sides]
        borders |= values != 0.5
        names = (1009 * names + 2 * values) % 1_000_003
    sums = la.vector(topology.index_map(band.dim - 1))
    for label in labels:
        sums.array[:] = np.bincount(sides.ravel(), np.tile(label, len(sides)), len(sums.array))
        sums.scatter_reverse(la.InsertMode.add)
        sums.scatter_forward()
        borders |= sums.array[sides] != 2 * label
    return borders, names


def _cells_that_stay(level: MeshProblem, point: Point, band: Band, cut: Mask) -> Mask:
    """Those with a jump, a sensor or a point load, and where u rests on a bound that varies. A
    piecewise constant u may do so along its whole edge, and meets its new bounds afterwards."""
    objective = level.objective
    stay = np.zeros(len(band.cells), dtype=bool)
    stay[band.cells] = cut
    if dependence.varies(bound_pairs(level.problem)) and not level.piecewise_constant:
        resting = (point.u != 0) & ((point.u == objective.lower) | (point.u == objective.upper))
        stay |= level.incidence.sites_at(level.incidence.active(resting))
    probes = [probe for term in level.discretisation.terms for probe in term.probes]
    probes += [(load.stack, load.matrix) for load in level.discretisation.point_loads]
    for stack, matrix in probes:
        V = level.assembler.variables.stacks[stack].functions[0].function_space
        seen = function_in(V, matrix.transposed_times(generic(matrix.mat.getLocalSize()[0])))
        stay |= seen.x.array.reshape(-1, V.dofmap.bs)[V.dofmap.list[: len(stay)]].any(axis=(1, 2))
    return stay
