"""Scalar UFL on simplices: as a polynomial in an unknown and its gradient, with enclosures of its
coefficients. Whatever is not understood here is refused, so that no term can slip past a proof."""

from collections.abc import Callable
from functools import cache, reduce
from itertools import product

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.algorithms import expand_derivatives, expand_indices, strip_variables
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes

from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.forms.enclosure import FUNCTIONS, Enclosure, conditional, linear, number, power
from app.forms.terms import Expr

VALUE = -1  # the unknown itself, as a factor of a monomial; its derivatives go by their axis
ZERO = number(0.0)

type Polynomial = dict[tuple[int, ...], Enclosure]
type Reader = Callable[[fem.Function, int], Enclosure]
"""Encloses a component of a finite element function on the simplices."""


def plain(expression: Expr | float) -> Expr:
    """Without tensor algebra and without free indices."""
    # expand_indices would give every component of a variable the value of the first.
    derived = strip_variables(expand_derivatives(ufl.as_ufl(expression)))
    return expand_indices(remove_complex_nodes(derived))


def enclose(expression: Expr, corners: Floats, read: Reader | None = None) -> Enclosure:
    """Of `plain` data. The simplices' `corners` are by axis, corner and simplex. A formula
    needs nothing to `read` functions."""
    return expand(expression, None, corners, read).get((), ZERO).spread(*corners.shape[1:])


def expand(expression: Expr, u: Expr | None, corners: Floats, read: Reader | None) -> Polynomial:
    """Of a `plain` expression, on simplices as for `enclose`."""

    def data(node: Expr) -> Enclosure:
        if (terms := visit(node)).keys() - {()}:
            raise Unsuitable("the objective is not quadratic")
        return terms.get((), ZERO)

    def terminal(node: Expr, component: tuple[int, ...]) -> Polynomial:
        if node is u:
            return {(VALUE,): number(1.0)}
        if isinstance(node, classes.Grad) and node.ufl_operands[0] is u:
            return {component: number(1.0)}
        if isinstance(node, classes.SpatialCoordinate):
            return {(): linear(corners[component])}
        if isinstance(node, fem.Constant):
            return {(): number(np.asarray(node.value, dtype=float)[component])}
        if isinstance(node, fem.Function) and read:
            index = np.ravel_multi_index((0, *component), (1, *node.ufl_shape))
            return {(): read(node, int(index))}
        raise Unsuitable(f"the data hold a {type(node).__name__}")

    @cache
    def visit(node: Expr) -> Polynomial:
        parts = node.ufl_operands
        match node:
            case classes.Zero():
                return {}
            case classes.ScalarValue():
                return {(): number(float(node))}
            case classes.Indexed():
                return terminal(parts[0], tuple(map(int, parts[1])))
            case classes.Sum():
                return total(visit(parts[0]), visit(parts[1]))
            case classes.Product():
                return _times(visit(parts[0]), visit(parts[1]))
            case classes.Division():
                return _times(visit(parts[0]), {(): power(data(parts[1]), -1.0)})
            case classes.Power() if visit(parts[0]).keys() - {()} and parts[1] in (1, 2):
                return reduce(_times, [visit(parts[0])] * int(float(parts[1])))
            case classes.Conditional():
                holds = data(parts[0])
                then = visit(parts[1])
                other = visit(parts[2])
                return {
                    key: conditional(holds, then.get(key, ZERO), other.get(key, ZERO))
                    for key in then | other
                }
        if type(node) in FUNCTIONS:
            return {(): FUNCTIONS[type(node)](*map(data, parts))}
        return terminal(node, ())

    try:
        with np.errstate(all="ignore"):
            return visit(expression)
    finally:
        visit.cache_clear()  # it is in a cycle, and holds large arrays


def total(*polynomials: Polynomial) -> Polynomial:
    found: Polynomial = {}
    for polynomial in polynomials:
        for key, value in polynomial.items():
            found[key] = found[key] + value if key in found else value
    return found


def _times(first: Polynomial, second: Polynomial) -> Polynomial:
    pairs = product(first.items(), second.items())
    return total(*({tuple(sorted(i + j)): a * b} for (i, a), (j, b) in pairs))
