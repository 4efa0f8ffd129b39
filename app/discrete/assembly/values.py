"""Bounds, boundary values and weights as coefficients of the unknowns. They may be infinite."""

import math
from collections.abc import Callable
from numbers import Real

import numpy as np
import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.interpolant import Interpolant
from app.discrete.assembly.variables import owned_size
from app.discrete.states.parts import StatePart
from app.forms.terms import Expr
from app.problem.functions import is_piecewise_constant

ROUND_OFF = 1e-13


def _shaped(expression: Expr, shape: tuple[int, ...], what: str) -> Expr:
    """A scalar stands for all components."""
    if expression.ufl_shape not in ((), shape):
        raise InputError(f"{what} has the shape {expression.ufl_shape}, and needs {shape}.")
    if expression.ufl_shape != shape:
        return expression * ufl.as_tensor(np.ones(shape).tolist())
    return expression


def _as_ufl(value: object, what: str) -> Expr:
    if isinstance(value, np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple) and value:
        entries = [_as_ufl(entry, f"each component of {what}") for entry in value]
        if len({entry.ufl_shape for entry in entries}) == 1:
            return ufl.as_tensor(entries)
    if not isinstance(value, Real | classes.Expr):
        raise InputError(f"{what} must be a number or UFL, not {value!r}.")
    return ufl.as_ufl(value)


def _is_infinite(terminal: Expr) -> bool:
    if isinstance(terminal, fem.Function):
        return parallel.anywhere(terminal.function_space.mesh.comm, np.isinf(terminal.x.array))
    if isinstance(terminal, fem.Constant):
        return bool(np.isinf(terminal.value).any())
    return isinstance(terminal, classes.ScalarValue) and math.isinf(float(terminal))


def _holds_infinity(expression: Expr) -> bool:
    return any(map(_is_infinite, traverse_unique_terminals(expression)))


def _split_infinity(expression: Expr, what: str) -> tuple[Expr, Expr]:
    """Its finite values, and the signs of the others, which no quadrature can carry."""
    operands = expression.ufl_operands
    if not _holds_infinity(expression):
        return expression, ufl.zero(*expression.ufl_shape)
    if isinstance(expression, classes.ScalarValue):
        return ufl.zero(), ufl.as_ufl(math.copysign(1.0, float(expression)))
    if isinstance(expression, fem.Constant):
        return _split_infinity(_as_ufl(expression.value, what), what)
    if isinstance(expression, fem.Function) and not expression.ufl_shape:
        beyond = abs(expression) > 1e300
        sign = ufl.conditional(beyond, ufl.sign(expression), 0)
        return ufl.conditional(beyond, 0, expression), sign
    if isinstance(expression, classes.ListTensor):
        finite, signs = zip(*(_split_infinity(entry, what) for entry in operands), strict=True)
        return ufl.as_tensor(finite), ufl.as_tensor(signs)
    if isinstance(expression, classes.Conditional) and not _holds_infinity(operands[0]):
        finite, signs = zip(*(_split_infinity(side, what) for side in operands[1:]), strict=True)
        return ufl.conditional(operands[0], *finite), ufl.conditional(operands[0], *signs)
    raise InputError(
        f"{what} calculates with an infinite number. Let inf or -inf stand alone, as a component "
        "or as a branch of a conditional."
    )


def sampled(
    assembler: Assembler, f: fem.Function, value: object, what: str, times: Floats
) -> tuple[Floats, Floats]:
    """By time, the datum in f's space: at the nodes, or as means over the sites. First as it is,
    then with zeros where a formula vanishes at a node, beside its size in the cells around."""
    V = f.function_space
    if isinstance(value, Real):
        table = np.full((len(times), owned_size(V)), float(value))
        return table, table
    nodal = not is_piecewise_constant(f)
    on_sites = ufl.dx(V.mesh) if V.mesh is assembler.space.mesh else assembler.sites.measure

    def coefficients(data: Expr) -> Floats:
        if isinstance(data, classes.Zero):
            return np.zeros((len(times), owned_size(V)))
        if not nodal:
            return _means(assembler, V, data, on_sites, times)
        field = Interpolant(assembler, StatePart(V, V), data, what)
        return _by_time(field.at, times, field.steady)

    parts = [
        _shaped(part, f.ufl_shape, what) for part in _split_infinity(_as_ufl(value, what), what)
    ]
    finite, signs = map(coefficients, parts)
    table = np.where(np.abs(signs) > ROUND_OFF, np.copysign(np.inf, signs), finite)
    sizes = np.abs(table)
    tops = [[parallel.largest(assembler.comm, row[np.isfinite(row)])] for row in sizes]
    small = (sizes > 0) & (sizes < ROUND_OFF * np.array(tops))
    if not (nodal and parallel.anywhere(assembler.comm, small)):
        return table, table
    # UFL's abs of an abs makes that its own operand.
    magnitude = parts[0] if isinstance(parts[0], classes.Abs) else abs(parts[0])
    around = _means(assembler, V, magnitude, ufl.dx(V.mesh, degree=2), times)
    return table, np.where(sizes < ROUND_OFF * around, 0.0, table)


def _means(
    assembler: Assembler, V: fem.FunctionSpace, data: Expr, measure: ufl.Measure, times: Floats
) -> Floats:
    """By time, weighted with each basis function."""
    ones = _shaped(ufl.as_ufl(1.0), data.ufl_shape, "one")
    form, unit = (
        assembler.adopt(ufl.inner(x, ufl.TestFunction(V)) * measure) for x in (data, ones)
    )
    sizes = assembler.vector(unit, V)

    def at(t: float) -> Floats:
        assembler.variables.set_clock(t)
        return assembler.vector(form, V) / sizes

    return _by_time(at, times, not assembler.variables.time_occurs_in(form))


def _by_time(at: Callable[[float], Floats], times: Floats, steady: bool) -> Floats:
    return np.tile(at(times[0]), (len(times), 1)) if steady else np.array(list(map(at, times)))
