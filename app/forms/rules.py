"""Quadrature rules: fixing them, and keeping different ones out of one kernel."""

import math

import basix
import numpy as np
import ufl
from ufl.algorithms import estimate_total_polynomial_degree, expand_derivatives
from ufl.checks import is_cellwise_constant
from ufl.classes import Integral
from ufl.corealg.traversal import traverse_unique_terminals
from ufl.utils.sorting import canonicalize_metadata

from app.forms.terms import degree


def estimated_degree(integral: Integral) -> int:
    return int(estimate_total_polynomial_degree(expand_derivatives(integral.integrand())))


def has_own_rule(integral: Integral) -> bool:
    metadata = integral.metadata()
    nodal = metadata.get("quadrature_rule") in ("vertex", "custom")
    return nodal or metadata.get("quadrature_degree", -1) >= 0


def with_degree(integral: Integral, order: int) -> Integral:
    return integral.reconstruct(metadata=integral.metadata() | {"quadrature_degree": order})


def with_fixed_rule(integral: Integral, limit: int) -> Integral:
    """Derivatives inherit the rule, and so are the exact derivatives of the assembled value."""
    if integral.metadata().get("quadrature_rule") == "vertex":
        return with_degree(integral, 1)
    if has_own_rule(integral):
        return integral
    return with_degree(integral, min(estimated_degree(integral), limit))


def is_exact(given: Integral, fixed: Integral) -> bool:
    """Whether the integrand is a polynomial on each cell, of no higher degree than its rule."""
    moving = (ufl.classes.FormArgument, ufl.SpatialCoordinate)
    varying = [
        terminal
        for terminal in traverse_unique_terminals(given.integrand())
        if isinstance(terminal, moving) and not is_cellwise_constant(terminal)
    ]
    rule = fixed.metadata().get("quadrature_degree", -1)
    return degree(given.integrand(), varying) < math.inf and estimated_degree(given) <= rule


def has_negative_weights(given: Integral, fixed: Integral) -> bool:
    """Such a rule keeps a term convex only if it integrates it exactly."""
    metadata = fixed.metadata()
    if metadata.get("quadrature_rule") == "custom":
        return bool(np.min(metadata["quadrature_weights"]) < 0)
    if fixed.ufl_domain().ufl_cell().cellname != "tetrahedron" or fixed.integral_type() != "cell":
        return False
    _, weights = basix.make_quadrature(basix.CellType.tetrahedron, metadata["quadrature_degree"])
    return bool(weights.min() < 0) and not is_exact(given, fixed)


def safe_parts(form: ufl.Form) -> list[ufl.Form]:
    """As few forms as possible that add up to this one, and that are compiled rightly.

    FFCx puts all rules of one domain into one kernel, where it takes what a one-point rule has
    evaluated for constant on the cell. And DOLFINx takes one set of tags for each kind of integral.
    """
    parts: list[list[Integral]] = []
    for integral in form.integrals():
        part = next((p for p in parts if not any(_clash(integral, other) for other in p)), None)
        if part is None:
            parts.append([integral])
        else:
            part.append(integral)
    return [ufl.Form(part) for part in parts]


def _clash(a: Integral, b: Integral) -> bool:
    if a.integral_type() != b.integral_type():
        return False
    if a.subdomain_id() == b.subdomain_id() and (
        canonicalize_metadata(a.metadata()) != canonicalize_metadata(b.metadata())
    ):
        return True
    tags = [integral.subdomain_data() for integral in (a, b)]
    return tags[0] is not tags[1] and all(data is not None for data in tags)
