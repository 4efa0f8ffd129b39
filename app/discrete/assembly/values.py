"""Bounds, boundary values and weights as coefficients of the unknowns. They may be infinite."""

import math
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
from app.discrete.assembly.variables import owned_size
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
    assembler: Assembler, f: fem.Function, value: object, what: str
) -> tuple[Floats, Floats]:
    """The datum in f's space, in rows as `means` has them: at the nodes, or over the sites. First
    as it is, then with zeros where a formula vanishes at a node, beside its size around."""
    V = f.function_space
    if isinstance(value, Real):
        table = np.full((1, owned_size(V)), float(value))
        return table, table
    nodal = not is_piecewise_constant(f)
    measure = ufl.dx(V.mesh) if V.mesh is assembler.space.mesh else assembler.sites.measure
    if nodal:  # in half the time that an `Interpolant` takes, with the same averages
        measure = ufl.dx(V.mesh, scheme="vertex", degree=1)
    parts = [
        _shaped(part, f.ufl_shape, what) for part in _split_infinity(_as_ufl(value, what), what)
    ]
    finite, signs = (means(assembler, V, part, measure) for part in parts)
    table = np.where(np.abs(signs) > ROUND_OFF, np.copysign(np.inf, signs), finite)
    sizes = np.abs(table)
    tops = [[parallel.largest(assembler.comm, row[np.isfinite(row)])] for row in sizes]
    small = (sizes > 0) & (sizes < ROUND_OFF * np.array(tops))
    if not (nodal and parallel.anywhere(assembler.comm, small)):
        return table, table
    # UFL's abs of an abs makes that its own operand.
    magnitude = parts[0] if isinstance(parts[0], classes.Abs) else abs(parts[0])
    around = means(assembler, V, magnitude, ufl.dx(V.mesh, degree=2))
    return table, np.where(sizes < ROUND_OFF * around, 0.0, table)


def means(assembler: Assembler, V: fem.FunctionSpace, data: Expr, measure: ufl.Measure) -> Floats:
    """Weighted with each basis function: a row for each step, or one if the data do not change."""
    if isinstance(data, classes.Zero):
        return np.zeros((1, owned_size(V)))
    ones = _shaped(ufl.as_ufl(1.0), data.ufl_shape, "one")
    form, unit = (
        assembler.adopt(ufl.inner(x, ufl.TestFunction(V)) * measure) for x in (data, ones)
    )
    sizes = assembler.vector(unit, V)
    times = assembler.variables.at_each_time(form)
    return np.array([assembler.vector(form, V) / sizes for _ in times])
