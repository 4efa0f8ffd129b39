"""Notes on the terms of a problem that can have no effect."""

from collections.abc import Mapping

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import MeshTags
from ufl.algorithms import expand_derivatives, extract_type
from ufl.classes import Grad, Integral

from app.core import parallel
from app.core.arrays import Mask
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.facets import Facets
from app.discrete.states.parts import StatePart
from app.problem import checks
from app.problem.domain import Domain, groups_of
from app.problem.functions import is_piecewise_constant

_SYMBOLS = {"cell": "dx", "exterior_facet": "ds", "interior_facet": "dS"}


def idle_terms(assembler: Assembler, free: Mapping[fem.Function, Mask]) -> list[str]:
    """`free` marks the owned coefficients of each function that no boundary value holds."""
    problem = assembler.problem
    notes = []
    all_constant = all(map(is_piecewise_constant, problem.unknowns))
    if problem.dirichlet and all_constant and not problem.states:
        notes.append("dirichlet has no effect: it never holds an unknown of degree 0.")
    tested = dict(zip(map(id, problem.equations), problem.states, strict=True))
    state_names = [y.name for y in problem.states]
    for name, form in checks.forms(problem):
        places: dict[tuple[str, str], set[object]] = {}
        for integral in form.integrals():
            symbol = _SYMBOLS[integral.integral_type()]
            if _covers_nothing(integral, assembler):
                places.setdefault((symbol, "it covers nothing"), set()).add(integral.subdomain_id())
            elif name != "misfit" and (
                held := _held(integral, tested.get(id(form)), assembler.facets, free)
            ):
                by_own = problem.state_dirichlet is not None and held in state_names
                key = "state_dirichlet" if by_own else "dirichlet"
                why = (
                    f"boundary values hold {held} there. To free it, give {key} only the groups "
                    "that are to be held"
                )
                places.setdefault((symbol, why), set()).add(integral.subdomain_id())
        for (symbol, why), tags in places.items():
            for group in _names(assembler.domain, symbol, tags):
                notes.append(f"The {name}'s term over {symbol}{group} has no effect: {why}.")
    return notes


def _covers_nothing(integral: Integral, assembler: Assembler) -> bool:
    tags = integral.subdomain_data()
    value = integral.subdomain_id()
    if integral.integral_type() == "cell":
        named = isinstance(tags, MeshTags) and value != "everywhere"
        return named and not parallel.anywhere(assembler.comm, tags.values == value)
    if integral.integral_type() == "interior_facet":
        listed = isinstance(tags, list)
        return listed and not parallel.anywhere(assembler.comm, len(dict(tags).get(value, ())))
    covered = assembler.facets.covered(integral)
    return covered is not None and not assembler.facets.anywhere(covered)


def _held(
    integral: Integral,
    tested: fem.Function | None,
    facets: Facets,
    free: Mapping[fem.Function, Mask],
) -> str | None:
    """The function whose boundary values leave this term nothing to act on."""
    covered = facets.covered(integral) if integral.integral_type() == "exterior_facet" else None
    form = ufl.Form([integral])
    acting = form.arguments() or [f for f in form.coefficients() if f in free]
    functions = acting if tested is None else [tested]
    if covered is None or not acting or any(getattr(f, "on", None) is not None for f in functions):
        return None
    gradients = extract_type(expand_derivatives(integral.integrand()), Grad)
    if not set(acting).isdisjoint(gradient.ufl_operands[0] for gradient in gradients):
        return None
    chosen = np.flatnonzero(covered).astype(np.int32)
    for function in functions:
        V = function.function_space
        # Only a continuous function is fixed on a facet by its coefficients there.
        if not all(leaf.base.sobolev_space.name == "H1" for leaf in StatePart(V, V).leaves):
            return None
        blocks = free[function].reshape(-1, V.dofmap.index_map_bs)
        on_facets = fem.locate_dofs_topological(V, V.mesh.topology.dim - 1, chosen)
        there = blocks[on_facets[on_facets < len(blocks)]]
        if parallel.anywhere(V.mesh.comm, there) or not parallel.anywhere(V.mesh.comm, ~there):
            return None
    return " and ".join(function.name for function in functions)


def _names(domain: Domain, symbol: str, tags: set[object]) -> list[str]:
    """The groups that these tags make up, in brackets: by their words where they have any."""
    if "everywhere" in tags:
        return [""]
    grouped = groups_of(domain).grouped
    groups = (grouped.cells if symbol == "dx" else grouped.facets).values
    whole = [name for name, own in groups.items() if tags.issuperset(own)]
    words = [name for name in whole if not name.lstrip("-").isdigit()]
    known = {tag for own in groups.values() for tag in own}
    return [f"({name!r})" for name in words or whole] + [f"({tag})" for tag in tags - known]
