"""Measurements of a function at points."""

import hashlib
import math
import os
from pathlib import Path
from typing import Self

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.algorithms import expand_indices

from app import parallel
from app.arrays import Floats, Ints
from app.errors import InputError
from app.problem.data.columns import Choice, check_choice
from app.problem.data.files import check_count, find_file, naming, read_bytes
from app.problem.data.location import (
    Hits,
    bounding_box,
    box_text,
    locate,
    nodes_and_cells,
    onto_mesh,
    point_text,
)
from app.problem.data.numerals import rounding
from app.problem.data.readings import Readings, read_readings
from app.problem.data.table import MAX_BYTES
from app.problem.data.units import check_scale, check_unit
from app.problem.time import Time

MAX_SENSORS = 100_000


class Sensors:
    """Adds ½ Σ weight (y(point) − value)² to the objective. Collective; each rank gives all.

    Args:
        y: a function, or a part of one such as `y[0]` or `ufl.split(y)[1]`.
        points: a row of coordinates for each sensor.
        values: a row for each sensor; for a problem in time, such an array for each step.
        weight: a number that is not negative, or one for each sensor.

    Attributes:
        function: the whole function that `y` belongs to.
        components: those that are measured, as places in the function's flattened value.
        points: of shape (sensors, coordinates).
        values: of shape (sensors, components) or (steps, sensors, components).
        weights: of shape (sensors,).
        times: those of a table's column t, rising, or None.
        checksum: of all these numbers.
    """

    def __init__(
        self, y: ufl.core.expr.Expr, points: ArrayLike, values: ArrayLike, weight: ArrayLike = 1
    ) -> None:
        self._set(y, points, values, weight)

    @classmethod
    def read(
        cls,
        y: ufl.core.expr.Expr,
        path: str | os.PathLike[str],
        name: Choice = None,
        *,
        weight: ArrayLike = 1,
        unit: str | None = None,
    ) -> Self:
        """Sensors from a table of coordinates and values, and perhaps `t` and `weight`.

        `name` chooses the columns of values, `weight` multiplies the table's weights, and `unit`
        is the mesh's unit of length, to which those in the header are converted.
        """
        file = find_file(path)
        with naming(file):
            check_choice(name)
            check_unit(unit)
            function, components = _measured(y)
            mesh = function.function_space.mesh
            names = name if name is None or isinstance(name, str) else tuple(name)
            how = mesh.geometry.dim, len(components), names, unit
            table = parallel.on_root(
                mesh.comm, lambda: read_readings(read_bytes(file, MAX_BYTES), *how)
            )
            if unit is None and table.unit:
                # Sensors may well be close together, but hardly all at the mesh's very origin.
                box = bounding_box(mesh.comm, nodes_and_cells(mesh)[0])
                if len(table.points) > 1:
                    check_scale(np.abs(table.points).max(), np.abs(box).max(), table.unit)
            weights = table.weights * _weights(weight, len(table.points))
        sensors = cls.__new__(cls)
        sensors._set(y, table.points, table.values, weights, file, table)
        return sensors

    def check(self, time: Time | None) -> None:
        """Refuse readings that do not fit the problem's time."""
        if self.values.ndim == 2:
            return
        if time is None or len(self.values) != time.steps:
            has = "no time" if time is None else f"{time.steps} steps"
            raise InputError(
                f"the sensors have values at {len(self.values)} times, and the problem has "
                f"{has}. Give one set of values for each step, without t = 0."
            )
        if self.times is not None and max(abs(self.times - time.times)) > float(time.dt) / 100:
            raise InputError("the sensors' times are not the steps' ends.")

    def _set(
        self,
        y: ufl.core.expr.Expr,
        points: ArrayLike,
        values: ArrayLike,
        weight: ArrayLike,
        path: Path | None = None,
        table: Readings | None = None,
    ) -> None:
        self._path = path
        self._lines: Ints | None = table.lines if table else None
        self.times: Floats | None = table.times if table else None
        with naming(path):
            self.function, self.components = _measured(y)
            mesh = self.function.function_space.mesh
            with parallel.together(mesh.comm):
                self.points = _points(points, mesh.geometry.dim)
                self.values = _values(values, len(self.points), len(self.components))
                self.weights = _weights(weight, len(self.points))
            digest = hashlib.sha256(repr((self.components, self.values.shape)).encode())
            for array in (self.points, self.values, self.weights, self.times):
                digest.update(b"" if array is None else (array + 0.0).astype("<f8").tobytes())
            self.checksum = digest.hexdigest()
            if len(set(mesh.comm.allgather(self.checksum))) > 1:
                raise InputError(
                    "the ranks were given different numbers. Give each rank all the sensors, and "
                    "any random numbers a seed"
                )
        self._locate()

    def _locate(self) -> Hits:
        """Where the points are in the mesh as it now stands. Collective."""
        mesh, points = self.function.function_space.mesh, self.points.copy()
        with naming(self._path):
            hits = locate(mesh, points)
            if hits.counts.all():
                return hits
            box = bounding_box(mesh.comm, nodes_and_cells(mesh)[0])
            sides, lost = np.ptp(box, axis=0), hits.counts == 0
            error = rounding(points, float(sides[sides > 0].min())) * math.sqrt(len(sides))
            points[lost] = onto_mesh(mesh, points[lost], error, float(sides.max()))
            hits = locate(mesh, points)
            if hits.counts.all():
                return hits
            first, *others = np.flatnonzero(hits.counts == 0)
            which = f"points[{first}] =" if self._lines is None else f"line {self._lines[first]}:"
            raise InputError(
                f"{which} {point_text(self.points[first])} is outside the domain, which lies in "
                f"{box_text(box)}"
                + (f", and so are {len(others)} more" if others else "")
                + ". Check the units and the origin, or remove the sensor"
            )


def _measured(y: object) -> tuple[fem.Function, tuple[int, ...]]:
    """The function that `y` is taken from, and which of its components."""
    refusal = InputError(
        "y must be a function, or a part of one such as y[0] or ufl.split(y)[0], "
        f"not {' '.join(str(y).split())[:60]}"
    )
    if not isinstance(y, ufl.core.expr.Expr) or y.ufl_free_indices:
        raise refusal
    found = ufl.algorithms.extract_coefficients(y)
    if len(found) != 1 or not isinstance(function := found[0], fem.Function):
        raise refusal
    if len(function.function_space.component()):
        raise InputError("y.sub(i) is another function than y. Write y[i] or ufl.split(y)[i]")
    family = [function.ufl_element()]
    for element in family:
        family += element.sub_elements
        if element.is_quadrature:
            raise InputError("a quadrature element has no values at other points. Use another")
    places = {}
    for place, index in reversed(list(enumerate(np.ndindex(function.ufl_shape)))):
        places[expand_indices(function[index] if index else function)] = place
    try:
        parts = [expand_indices(y[index] if index else y) for index in np.ndindex(y.ufl_shape)]
        return function, tuple(places[part] for part in parts)
    except (KeyError, ValueError):
        raise refusal from None


def _array(name: str, given: ArrayLike) -> Floats:
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "fiuO" or np.ma.is_masked(given):
            raise TypeError
        array = array.astype(float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length") from None
    if not np.isfinite(array).all():
        index = np.argwhere(~np.isfinite(np.atleast_1d(array)))[0].tolist()
        raise InputError(f"{name}{index if array.ndim else ''} is not finite. Correct or remove it")
    return array


def _points(given: ArrayLike, dim: int) -> Floats:
    points = _array("points", given)
    if not points.size:
        raise InputError("there are no points. Give at least one")
    shape = points.shape
    if points.ndim < 2:
        points = points.reshape((-1, 1) if dim == 1 else (1, -1))
    # DOLFINx pads coordinates with zeros.
    if points.ndim > 2 or points.shape[1] not in (dim, 3) or points[:, dim:].any():
        raise InputError(
            f"points has the shape {shape}. Give a row of {dim} coordinates for each sensor"
        )
    check_count(len(points), MAX_SENSORS, "points", "Give so many as a field, with domain.field")
    return points[:, :dim]


def _values(given: ArrayLike, count: int, components: int) -> Floats:
    values, row = _array("values", given), (count, components)
    # An axis of length one may be left out.
    short = [(count,)] * (components == 1) + [(components,)] * (count == 1) + [()] * (row == (1, 1))
    if values.shape in (row, *short):
        return values.reshape(row)
    if values.size and values.shape[1:] in (row, *short[: components == 1]):
        return values.reshape(-1, *row)
    needed = f"{count}, {components}" if components > 1 else f"{count}"
    raise InputError(
        f"values has the shape {values.shape}. Give a row for each sensor: the shape "
        f"({needed}{',' * (components == 1)}), or (steps, {needed}) for a problem in time"
    )


def _weights(given: ArrayLike, count: int) -> Floats:
    weights = _array("weight", given)
    if weights.shape not in ((), (count,)):
        raise InputError(
            f"weight has the shape {weights.shape}. Give one number, or one for each of the "
            f"{count} sensors"
        )
    if (weights < 0).any():
        which = f"[{weights.argmin()}]" if weights.ndim else ""
        raise InputError(f"weight{which} is negative. Give 0 or more")
    return np.broadcast_to(weights, count).copy()
