"""Why the bound of an energy may not hold for a finer run on the same input."""

import math
from collections.abc import Iterator

import numpy as np

from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.core import parallel
from app.discrete.assembly import dependence
from app.discrete.unknowns.constraints import facets_of
from app.problem.checks import bound_pairs
from app.problem.domain import groups_of
from app.problem.functions import Piecewise

CURVED = "The domain and its groups are the polygons of this run's mesh, not the curved shapes."
FIELDS = "Tables, fields and other functions are what this run's mesh has sampled of them."
BOUNDS = "The bounds on u are those at the nodes of this run's mesh."
HELD = "The boundary values are those at the nodes of this run's mesh."
SINGULAR = (
    "A formula is what samples show of it, near where it has no finite or positive enclosure."
)
BY_MESH = "The problem is as it was stated for this run's mesh: on another it has other numbers."


def sampled(energy: Energy, other: Energy | None, cells: Cells, curved: bool) -> Iterator[str]:
    """What it takes as this run took it. `other` is the same problem, stated on another mesh."""
    problem = energy.level.problem
    if curved:
        yield CURVED
    fields = not all(_is_by_groups(energy, f) for f in dependence.data_functions(problem))
    if fields:
        yield FIELDS
    if varying := dependence.varies(bound_pairs(problem)):
        yield BOUNDS
    if not _has_even_boundary_values(energy):
        yield HELD
    if other is not None and not (fields or varying) and _differ(energy, other, cells):
        yield BY_MESH


def _is_by_groups(energy: Energy, function: object) -> bool:
    """Whether it came from `domain.piecewise`, and still has one value in each group."""
    if not isinstance(function, Piecewise):
        return False
    space = energy.level.space
    tags = groups_of(energy.level.domain).grouped.cells.tags
    values = function.x.array[function.function_space.dofmap.list[: len(space.cells), 0]]
    groups = np.full(len(values), -1)
    if tags is not None:
        owned = tags.indices < len(values)
        groups[tags.indices[owned]] = tags.values[owned]
    _, first, own = np.unique(groups, return_index=True, return_inverse=True)
    if parallel.anywhere(space.comm, values != values[first][own]):
        return False
    pairs = parallel.joined(space.comm, np.column_stack([groups[first], values[first]]))
    return len(np.unique(pairs, axis=0)) == len(np.unique(pairs[:, 0]))


def _has_even_boundary_values(energy: Energy) -> bool:
    """Where two groups with different values meet, each mesh has a ramp of its own between them."""
    level = energy.level
    if dependence.varies(energy.held):
        return False
    if not energy.pinned:
        return True
    values = level.objective.origin.u
    for group in energy.held:
        here = values[level.space.nodes_on(facets_of(level.space, level.domain, group))]
        low = parallel.smallest(energy.comm, here)
        high = parallel.largest(energy.comm, here, -np.inf)
        if high - low > 1e-12 * max(abs(low), abs(high)):
            return False
    return True


def _differ(energy: Energy, other: Energy, cells: Cells) -> bool:
    """As they do if a problem file computes a width or K from the size of the cells."""
    problems = energy.level.problem, other.level.problem
    numbers = [[float(p.l1), float(p.price), p.K or 0.0] for p in problems]
    differ = not np.allclose(numbers[0], numbers[1], rtol=1e-9, atol=0.0)
    for extreme in (parallel.smallest, parallel.largest):
        held = [extreme(energy.comm, each.level.objective.origin.u) for each in (energy, other)]
        differ |= not (dependence.varies(energy.held) or math.isclose(*held, rel_tol=1e-9))
    for outer, corners in ((False, cells.corners), (True, cells.boundary_corners)):
        evaluators = [each.evaluator(cells, outer) for each in (energy, other)]
        with parallel.together(cells.comm):
            found = [evaluate(corners.T, np.arange(len(corners))) for evaluate in evaluators]
        for ours, theirs in zip(*found, strict=True):
            size = parallel.largest(cells.comm, ours.magnitude[np.isfinite(ours.magnitude)])
            ends = [ours.low, ours.high], [theirs.low, theirs.high]
            differ |= not np.allclose(*ends, rtol=0.0, atol=1e-9 * size)
    return parallel.anywhere(cells.comm, differ)
