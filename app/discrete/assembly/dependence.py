"""How a problem depends on the place: by which data, and across which jumps."""

from collections.abc import Iterator, Mapping
from numbers import Real
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal
from ufl.domain import extract_domains

from app.forms.terms import Expr, degree
from app.problem.checks import bound_pairs, forms
from app.problem.functions import is_piecewise_constant
from app.problem.problem import Problem

_CELL_SIZES = (
    *(classes.CellDiameter, classes.Circumradius, classes.CellVolume, classes.FacetArea),
    *(classes.MinCellEdgeLength, classes.MaxCellEdgeLength, classes.CellAvg, classes.FacetAvg),
    *(classes.MinFacetEdgeLength, classes.MaxFacetEdgeLength),
)
_ON_FACETS = classes.GeometricFacetQuantity | classes.Restricted


def integrals(problem: Problem) -> Iterator[classes.Integral]:
    """Those that make its value."""
    for name, form in forms(problem):
        if name != "misfit":
            yield from form.integrals()


def data_functions(problem: Problem) -> list[fem.Function]:
    """In the order in which they were made."""
    found = {node for node in _nodes(problem) if isinstance(node, fem.Function)}
    return sorted(found - set(variables_of(problem)), key=lambda function: function.count())


def nodal_data(problem: Problem) -> list[fem.Function]:
    """Those that change when nodes move."""
    return [function for function in data_functions(problem) if not is_piecewise_constant(function)]


def has_foreign_forms(problem: Problem, mesh: Mesh) -> bool:
    """Whether a form holds anything of another mesh."""
    domains = (domain for _, form in forms(problem) for domain in extract_domains(form))
    return any(domain != mesh.ufl_domain() for domain in domains)


def has_foreign_tags(problem: Problem, mesh: Mesh) -> bool:
    """Whether a measure lists entities that may be another mesh's. DOLFINx would not notice."""
    given = (each.subdomain_data() for _, form in forms(problem) for each in form.integrals())
    return any(
        getattr(tags, "topology", None) not in (mesh.topology, mesh.topology._cpp_object)
        for tags in given
        if tags is not None
    )


def switches(problem: Problem) -> list[Expr]:
    """The conditions that divide the domain, whatever the unknowns and the states are."""
    variables = set(variables_of(problem))
    found = (n.ufl_operands[0] for n in _nodes(problem) if isinstance(n, classes.Conditional))
    return [
        condition
        for condition in dict.fromkeys(found)
        if varies(condition)
        and not degree(condition, variables)
        and not any(isinstance(node, _ON_FACETS) for node in unique_pre_traversal(condition))
    ]


def cell_size_in(problem: Problem) -> str | None:
    """The name of a measure of the cells that the problem holds."""
    return next((type(n).__name__ for n in _nodes(problem) if isinstance(n, _CELL_SIZES)), None)


def varies(value: Any) -> bool:
    """Whether a datum, however it is spelt, may differ from place to place."""
    if isinstance(value, Mapping):
        return any(map(varies, value.values()))
    if isinstance(value, list | tuple | set | np.ndarray):
        return any(map(varies, value))
    if isinstance(value, ufl.core.expr.Expr):
        local = classes.Coefficient | classes.GeometricQuantity
        return any(isinstance(node, local) for node in unique_pre_traversal(value))
    return not isinstance(value, Real | str | None)


def variables_of(problem: Problem) -> list[fem.Function]:
    """The unknowns, the states, and what stands for these one step earlier."""
    earlier = problem.time.earlier.values() if problem.time else ()
    return [*problem.unknowns, *problem.states, *earlier]


def _nodes(problem: Problem) -> Iterator[Expr]:
    ends = [end for pair in bound_pairs(problem) for end in pair]
    for expression in [*(i.integrand() for i in integrals(problem)), problem.weight, *ends]:
        if isinstance(expression, ufl.core.expr.Expr):
            yield from unique_pre_traversal(expression)
