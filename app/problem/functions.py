"""The functions that a domain hands out."""

from typing import Any

import ufl
from dolfinx import fem

from app.core.errors import InputError

POINT_VALUE = (
    "a function cannot be evaluated at a point inside a form, as in y((0.3, 0.3)). For point "
    "values give sensors=app.Sensors(y, points, values). For a load at a point give "
    "point_loads=app.PointLoads(y, points, values)."
)


def evaluate_mapped(terminal: Any, x: Any, mapping: Any, *more: Any, **named: Any) -> Any:
    """UFL's own `evaluate` tries for ever to turn a function into a number."""
    if terminal not in mapping:
        raise InputError(POINT_VALUE)
    return ufl.classes.Terminal.evaluate(terminal, x, mapping, *more, **named)


class Data(fem.Function):
    """A coefficient with given values."""

    evaluate = evaluate_mapped


class Piecewise(Data):
    """One value in each group of cells, and so the same function on every refinement."""


class Unknown(fem.Function):
    """A function that remembers its domain, and so the names of its groups.

    With `on` it stands for a function on those facets. It still belongs to the whole mesh, so that
    UFL's own `ds` means the mesh's boundary. If `steady`, it has the same values in all time steps.
    """

    evaluate = evaluate_mapped
    domain: Any  # only `solve` reads it, to hand it on
    on: ufl.Measure | None = None
    steady = False


def is_steady(function: fem.Function) -> bool:
    return isinstance(function, Unknown) and function.steady


def is_piecewise_constant(function: fem.Function) -> bool:
    return bool(function.ufl_element().embedded_superdegree == 0)


def is_piecewise_linear(function: fem.Function) -> bool:
    """Continuous, with its values at the vertices; of any shape."""
    element = function.ufl_element()
    return bool(
        not element.is_mixed
        and not element.is_quadrature
        and element.embedded_superdegree == 1
        and element.sobolev_space.name == "H1"
    )
