"""Numbers and UFL data as the coefficients of a function."""

import math
from functools import cached_property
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


def shaped(value: object, shape: tuple[int, ...], what: str) -> Expr:
    """A scalar stands for all components."""
    expression = _as_ufl(value, what)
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
        return ufl.conditional(beyond, 0, expression), ufl.conditional(
            beyond, ufl.sign(expression), 0
        )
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


class Sampled:
    """Data in a piecewise linear or constant space: at the nodes, or as means over the sites.
    Where it jumps at a node, the sides are averaged."""

    def __init__(self, assembler: Assembler, f: fem.Function, value: object, what: str) -> None:
        self._assembler = assembler
        self._V = f.function_space
        self._steady: Floats | None = None
        self._nodal = not (isinstance(value, Real) or is_piecewise_constant(f))
        if isinstance(value, Real):
            self._steady = np.full(owned_size(self._V), float(value))
            return
        measure = assembler.sites.measure
        if self._nodal:
            measure = ufl.dx(self._V.mesh, scheme="vertex", degree=1)
        elif self._V.mesh is assembler.space.mesh:
            measure = ufl.dx(self._V.mesh)
        self._finite, signs, ones = (
            shaped(given, f.ufl_shape, what)
            for given in (*_split_infinity(_as_ufl(value, what), what), 1.0)
        )
        self._forms = [self._tested(part, measure) for part in (self._finite, signs)]
        self._sizes = assembler.vector(self._tested(ones, measure), self._V)
        if not any(map(assembler.variables.time_occurs_in, self._forms)):
            self._steady = self.at(0.0)

    def at(self, t: float) -> Floats:
        if self._steady is not None:
            return self._steady
        self._assembler.variables.set_clock(t)
        finite, signs = (self._assembler.vector(f, self._V) / self._sizes for f in self._forms)
        return np.where(np.abs(signs) > ROUND_OFF, np.copysign(np.inf, signs), finite)

    def without_round_off(self, t: float) -> Floats:
        """With zeros where a formula vanishes at a node, beside its size in the cells around."""
        values = self.at(t)
        assembler = self._assembler
        if not self._nodal:
            return values
        sizes = np.abs(values)
        small = sizes < ROUND_OFF * parallel.largest(assembler.comm, sizes[np.isfinite(sizes)])
        if not parallel.anywhere(assembler.comm, small & (sizes > 0)):
            return values
        assembler.variables.set_clock(t)
        around = assembler.vector(self._magnitudes, self._V) / self._sizes
        return np.where(sizes < ROUND_OFF * around, 0.0, values)

    @cached_property
    def _magnitudes(self) -> ufl.Form:
        # UFL's abs of an abs makes that its own operand.
        sizes = self._finite if isinstance(self._finite, classes.Abs) else abs(self._finite)
        return self._tested(sizes, ufl.dx(self._V.mesh, degree=2))

    def _tested(self, data: Expr, measure: ufl.Measure) -> ufl.Form:
        if isinstance(data, classes.Zero):
            return ufl.Form([])
        return self._assembler.adopt(ufl.inner(data, ufl.TestFunction(self._V)) * measure)
