"""Boundary values, bounds, the region and the costs of a problem, coefficient by coefficient."""

from collections.abc import Mapping, Sequence
from numbers import Real
from typing import Any, cast

import numpy as np
from dolfinx import fem

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.space import Space, constants_on
from app.discrete.assembly.values import ROUND_OFF, sampled
from app.discrete.unknowns.unknowns import Unknowns
from app.mesh.group_index import Name
from app.problem.checks import bound_pairs
from app.problem.domain import Domain, groups_of
from app.protocols import Constraints

type BoundaryValues = Mapping[Name | None, Any]
"""The value on each group of facets. None stands for the whole boundary."""


def boundary_values(dirichlet: Name | Sequence[Name] | Mapping[Name, Any] | None) -> BoundaryValues:
    if isinstance(dirichlet, Mapping):
        return cast(BoundaryValues, dirichlet)
    return dict.fromkeys([None] if dirichlet is None else _as_list(dirichlet), 0.0)


def facets_of(space: Space, domain: Domain, group: Name | None) -> np.ndarray:
    return space.boundary_facets() if group is None else groups_of(domain).facets(_as_list(group))


def site_costs(assembler: Assembler) -> Floats | None:
    """None if a site costs its measure."""
    weight = assembler.problem.weight
    if isinstance(weight, Real):
        if weight == 1:
            return None
        costs = float(weight) * assembler.sites.sizes
    else:
        costs = _site_means(assembler, weight, "weight") * assembler.sites.sizes
    if parallel.anywhere(assembler.comm, ~(np.isfinite(costs) & (costs > 0))):
        raise InputError(
            "weight must be positive and finite everywhere. To keep the support out of a place, "
            "give a region, or bounds that are zero there."
        )
    return costs


def constraints(unknowns: Unknowns, held: BoundaryValues) -> Constraints:
    """Both bounds are the boundary value on Dirichlet nodes, and zero outside the region."""
    assembler = unknowns.assembler
    problem = assembler.problem
    incidence = unknowns.incidence
    pairs = bound_pairs(problem)
    layout = assembler.variables.layout
    # Round-off must not put a bound on the wrong side of zero.
    lower = np.minimum(*_sample(assembler, [pair[0] for pair in pairs], "a bound"))
    upper = np.maximum(*_sample(assembler, [pair[1] for pair in pairs], "a bound"))
    # A steady unknown must keep the bounds of every step.
    lower = layout.folded(lower, np.maximum)
    upper = layout.folded(upper, np.minimum)
    if parallel.anywhere(assembler.comm, ~((lower <= 0) & (upper >= 0))):
        raise InputError("the bounds must contain zero everywhere: lower <= 0 <= upper.")
    if problem.region is not None:
        sites = _sites_in(_as_list(problem.region), assembler)
        inside = incidence.spread(incidence.enclosed_by(sites))
        lower = np.where(inside, lower, 0.0)
        upper = np.where(inside, upper, 0.0)
    fixed, values = _dirichlet(unknowns, held)
    inward = values * (1 - ROUND_OFF)
    allowed = np.isfinite(values) & (lower <= inward) & (inward <= upper)
    if parallel.anywhere(assembler.comm, fixed & ~allowed):
        raise InputError(
            "a boundary value of u is not finite, lies outside its bounds, or is not zero outside "
            "its region."
        )
    l1 = float(problem.l1)
    weights = l1 * layout.durations * incidence.spread(incidence.lumped_mass) if l1 else None
    return Constraints(np.where(fixed, values, lower), np.where(fixed, values, upper), weights)


def _site_means(assembler: Assembler, value: Any, what: str) -> Floats:
    V = constants_on(assembler.sites.mesh)
    (means,), _ = sampled(assembler, fem.Function(V), value, what)
    return np.asarray(means[V.dofmap.list[: len(assembler.sites.sizes), 0]])


def _sites_in(region: list[Name], assembler: Assembler) -> Mask:
    """A facet lies in the region if a cell on either side does."""
    domain = assembler.domain
    if assembler.sites.facets is None:
        return np.isin(assembler.sites.cells, groups_of(domain).cells(region))
    return _site_means(assembler, domain.piecewise(dict.fromkeys(region, 1.0)), "region") > 0


def _dirichlet(unknowns: Unknowns, held: BoundaryValues) -> tuple[Mask, Floats]:
    incidence = unknowns.incidence
    assembler = unknowns.assembler
    space = assembler.space
    values = np.zeros(len(incidence.keys))
    spans = np.zeros(len(values))
    fixed = np.zeros(len(values), dtype=bool)
    layout = assembler.variables.layout
    for group, value in () if unknowns.piecewise_constant else held.items():
        nodes = np.zeros(incidence.owned, dtype=bool)
        if group is None:
            nodes[: space.owned] = space.outer_nodes
        else:
            nodes[: space.owned] = space.nodes_on(facets_of(space, assembler.domain, group))
        given = [0.0 if part.constant else value for part in unknowns.parts]
        here = incidence.spread(nodes)
        # Where a formula vanishes, its round-off must not count as support.
        table = _sample(assembler, given, "a boundary value of u")[1]
        values[here] = layout.folded(table, np.maximum)[here]
        with np.errstate(invalid="ignore"):  # what is not finite has its own message
            spans[here] = (values - layout.folded(table, np.minimum))[here]
        fixed |= here
    for part, value, span in zip(unknowns.parts, *map(layout.split, (values, spans)), strict=True):
        size = parallel.largest(assembler.comm, np.abs(value))
        if part.steady and parallel.anywhere(assembler.comm, span > ROUND_OFF * size):
            raise InputError(
                f"{part.name} is steady, and its boundary values in dirichlet change in time. "
                "Those of a state belong in state_dirichlet."
            )
    return fixed, values


def _sample(assembler: Assembler, values: Sequence[Any], what: str) -> tuple[Floats, Floats]:
    """One value for each unknown, as a table of coefficients: as it is, and without round-off."""
    pairs = zip(assembler.variables.unknowns.functions, values, strict=True)
    steps = len(assembler.variables.steps)
    tables = [np.array(sampled(assembler, f, value, what)) for f, value in pairs]
    in_each_step = [table.repeat(steps // table.shape[1], axis=1) for table in tables]
    plain, cleaned = np.concatenate(in_each_step, axis=2)
    return plain, cleaned


def _as_list(names: Name | Sequence[Name]) -> list[Name]:
    return list(names) if isinstance(names, list | tuple | set) else [str(names)]
