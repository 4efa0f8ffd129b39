"""How an integrand depends on some of its functions, read from its UFL."""

import math
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np
import ufl
from ufl import classes
from ufl.algorithms.remove_complex_nodes import remove_complex_nodes
from ufl.corealg.traversal import unique_post_traversal
from ufl.utils.stacks import StackDict

type Expr = ufl.core.expr.Expr

_LINEAR = (
    *(classes.Grad, classes.Div, classes.Curl, classes.NablaGrad, classes.NablaDiv),
    *(classes.Sym, classes.Skew, classes.Deviatoric, classes.Trace, classes.Transposed),
    *(classes.Indexed, classes.IndexSum, classes.ComponentTensor, classes.ListTensor, classes.Sum),
    *(classes.Restricted, classes.Variable, classes.Conj, classes.Real, classes.Perp),
)
_PRODUCTS = (classes.Product, classes.Inner, classes.Dot, classes.Outer, classes.Cross)


def degree(expression: Expr, variables: Collection[Expr]) -> float:
    """Its degree as a polynomial in the variables and their derivatives; infinite if it is none."""
    known: dict[Expr, float] = {}
    for node in unique_post_traversal(expression):
        parts = [known[operand] for operand in node.ufl_operands]
        if not any(parts):
            known[node] = not parts and node in variables
        elif isinstance(node, _LINEAR) or (isinstance(node, classes.Conditional) and not parts[0]):
            known[node] = max(parts)
        elif isinstance(node, _PRODUCTS):
            known[node] = sum(parts)
        elif isinstance(node, classes.Division) and not parts[1]:
            known[node] = parts[0]
        elif isinstance(node, classes.Power) and (power := exponent(node)) > 0 and power % 1 == 0:
            known[node] = parts[0] * power
        else:
            known[node] = math.inf
    return known[expression]


def exponent(power: classes.Power) -> float:
    """NaN unless it is a plain number."""
    value = power.ufl_operands[1]
    return float(value) if isinstance(value, classes.ScalarValue) else math.nan


def value_at(expression: Expr, x: tuple[float, ...], given: Mapping[Expr, Any]) -> float:
    """At a point, with `given` values of its terminals. NaN outside a function's domain."""
    try:
        with np.errstate(all="ignore"):
            return float(expression.evaluate(x, given, (), StackDict()))
    except (ArithmeticError, ValueError, TypeError):
        return math.nan


def _factors(expression: Expr) -> Iterator[Expr]:
    if isinstance(expression, classes.Product):
        for operand in expression.ufl_operands:
            yield from _factors(operand)
    elif isinstance(expression, classes.Division):
        yield from _factors(expression.ufl_operands[0])
        yield classes.Division(ufl.as_ufl(1.0), expression.ufl_operands[1])
    else:
        yield expression


def weighted(product: Expr, variables: Collection[Expr]) -> tuple[Expr, list[Expr]]:
    """The product of the scalar factors that are free of the variables, and the other factors."""
    weight = ufl.as_ufl(1.0)
    rest = []
    for factor in _factors(product):
        if degree(factor, variables) or factor.ufl_free_indices:
            rest.append(factor)
        else:
            weight = weight * factor
    return weight, rest


def products(integrand: Expr, variables: Collection[Expr]) -> Iterator[tuple[Expr, list[Expr]]]:
    """The integrand as a sum. Each term is a weight that is free of the variables, times a list of
    the other factors, which may be empty."""

    def expand(expression: Expr, weight: Expr) -> Iterator[tuple[Expr, list[Expr]]]:
        own, rest = weighted(expression, variables)
        weight = weight * own
        only = rest[0] if len(rest) == 1 else None
        if isinstance(only, classes.Sum):
            for operand in only.ufl_operands:
                yield from expand(operand, weight)
        elif isinstance(only, classes.Conditional) and not degree(only.ufl_operands[0], variables):
            condition, *branches = only.ufl_operands
            for branch, values in zip(branches, [(weight, 0), (0, weight)], strict=True):
                yield from expand(branch, ufl.conditional(condition, *values))
        else:
            yield weight, rest

    return expand(remove_complex_nodes(integrand), ufl.as_ufl(1.0))
