"""Loads at points, on the right side of a state's equation."""

import math
from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
from dolfinx import fem
from numpy.typing import ArrayLike, NDArray
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.corealg.traversal import traverse_unique_terminals

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.forms.needles import GIVEN
from app.forms.terms import Expr, value_at
from app.problem.data.files import checksum
from app.problem.data.wording import naming
from app.problem.points import Points, real_array
from app.problem.time import Time


class PointLoads(Points):
    """The equation F of y becomes F = Σ value · v(point). Collective; each rank gives all.

    Args:
        y: a state, or a part of one such as `y[0]` or `ufl.split(y)[1]`.
        points: a row of coordinates for each load.
        values: one of y's shape for each load, or one for all. They are numbers, or UFL in
            constants, coordinates, `time.t` and signals. In time, there may be a set for each step.

    Attributes:
        numbers: of shape (loads, components) or (steps, loads, components); zero for UFL.
        formulas: the UFL, by its place in that table.
    """

    def __init__(self, y: Expr, points: ArrayLike, values: Any) -> None:
        super().__init__(y, points, "load")
        with naming("PointLoads"):
            with parallel.together(self.function.function_space.mesh.comm):
                table = _table(_entries(values), len(self.points), y.ufl_shape)
                self.formulas: dict[tuple[int, ...], Expr] = {
                    place: _formula(entry)
                    for place, entry in np.ndenumerate(table)
                    if isinstance(entry, classes.Expr)
                }
                for place in self.formulas:
                    table[place] = 0.0
                self.numbers: Floats = real_array("values", table)
            self._require_alike(checksum(repr(list(self.formulas)), self.numbers))

    def check(self, time: Time | None) -> None:
        """Refuse values that do not fit the problem's time."""
        if self.numbers.ndim == 3 and (time is None or len(self.numbers) != time.steps):
            has = "no time" if time is None else f"{time.steps} steps"
            raise InputError(
                f"the point loads have {len(self.numbers)} sets of values, and the problem has "
                f"{has}. Give one value for each load, or in time a set of them for each step."
            )

    def values(self, step: int, copies: Mapping[Any, Any]) -> Floats:
        """By load and component. `copies` stand in for the clock and its signals."""
        by_step = self.numbers.ndim == 3
        values = (self.numbers[step] if by_step else self.numbers).copy()
        for place, formula in self.formulas.items():
            if not by_step or place[0] == step:
                values[place[-2:]] = _evaluate(formula, self.points[place[-2]], copies)
        return values


def _entries(given: Any) -> NDArray:
    """An array of numbers and scalar UFL."""
    if isinstance(given, classes.Expr) and not given.ufl_free_indices:
        table = np.empty(given.ufl_shape, dtype=object)
        for index in np.ndindex(given.ufl_shape):
            table[index] = given[index] if index else given
        return table
    if isinstance(given, Real):
        return np.array(given, dtype=object)
    if not isinstance(given, list | tuple | np.ndarray):
        raise InputError(
            f"values must be numbers or UFL, as in sin(time.t), and not a {type(given).__name__}"
        )
    if isinstance(given, np.ndarray):
        return _entries(given.tolist())
    rows = [_entries(row) for row in given]
    if len({row.shape for row in rows}) != 1:
        raise InputError("values must be rows of equal length, and at least one")
    return np.stack(rows)


def _table(entries: NDArray, count: int, shape: tuple[int, ...]) -> NDArray:
    row = count, math.prod(shape)
    if entries.shape in (row, (count, *shape)):
        return entries.reshape(row)
    if entries.shape == shape:
        return np.tile(entries.ravel(), (count, 1))
    if entries.shape[1:] in (row, (count, *shape)):
        return entries.reshape(-1, *row)
    raise InputError(
        f"values has the shape {entries.shape}, and there are {count} points for a y of the shape "
        f"{shape}. Give a value for each point, in the shape {(count, *shape)}"
    )


def _formula(entry: Expr) -> Expr:
    entry = expand_derivatives(entry)
    for terminal in traverse_unique_terminals(entry):
        if not isinstance(terminal, GIVEN):
            name = getattr(terminal, "name", type(terminal).__name__)
            raise InputError(
                f"values may hold constants, coordinates, time.t and signals, but not {name}. A "
                "load that depends on a function is a term of the equation, over a small region"
            )
    return entry


def _evaluate(formula: Expr, point: Floats, copies: Mapping[Any, Any]) -> float:
    terminals = traverse_unique_terminals(formula)
    constants = {c: copies.get(c, c).value for c in terminals if isinstance(c, fem.Constant)}
    return value_at(formula, tuple(point), constants)
