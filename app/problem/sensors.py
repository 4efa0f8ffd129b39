"""Measurements of a function at points."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Self

import numpy as np
import ufl
from numpy.typing import ArrayLike

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.problem.data.files import checksum, find_file
from app.problem.data.formats.read import table_bytes
from app.problem.data.location import bounding_box, nodes_and_cells
from app.problem.data.readings import Log, read_readings
from app.problem.data.tables.columns import Choice, checked_choice
from app.problem.data.units import check_scale, check_units
from app.problem.data.wording import in_file, naming
from app.problem.points import Points, part_of, real_array
from app.problem.schedule import Schedule, at_every_step, from_log
from app.problem.time import Time


class Sensors(Points):
    """Adds ½ Σ weight (y(point) − value)² to the objective. Collective; each rank gives all.

    Args:
        y: a function, or a part of one such as `y[0]` or `ufl.split(y)[1]`.
        points: a row of coordinates for each sensor.
        values: a row for each sensor. For a problem in time also such an array for each step,
            with NaN for a reading that is missing.
        weight: a number that is not negative, or one for each sensor.

    Attributes:
        weights: of shape (sensors,).
        checksum: of all its numbers.
        notes: what in its file was not understood.
    """

    notes: Sequence[str] = ()

    def __init__(
        self, y: ufl.core.expr.Expr, points: ArrayLike, values: ArrayLike, weight: ArrayLike = 1
    ) -> None:
        super().__init__(y, points, "sensor", "Sensors")
        with naming(self._origin), parallel.together(self.function.function_space.mesh.comm):
            readings = _values(values, len(self.points), len(self.components))
            weights = _weights(weight, len(self.points))
        self._set(readings, weights)

    @classmethod
    def read(
        cls,
        y: ufl.core.expr.Expr,
        path: str | os.PathLike[str],
        name: Choice = None,
        *,
        weight: ArrayLike = 1,
        unit: str | None = None,
        time_unit: str | None = None,
    ) -> Self:
        """Sensors from a table of coordinates and values, and perhaps `t` and `weight`.

        Args:
            name: chooses the columns of values.
            weight: multiplies the table's weights.
            unit: the mesh's unit of length, to which those in the header are converted.
            time_unit: the problem's unit of time, likewise.
        """
        file = find_file(path)
        with naming(file):
            names = checked_choice(name)
            check_units(unit, time_unit)
            function, components = part_of(y)
            mesh = function.function_space.mesh
            how = mesh.geometry.dim, len(components), names, unit, time_unit
            table = parallel.on_root(mesh.comm, lambda: read_readings(table_bytes(file), *how))
            # Sensors may well be close together, but hardly all at the mesh's very origin.
            if unit is None and table.unit and len(table.points) > 1:
                box = bounding_box(mesh.comm, nodes_and_cells(mesh)[0])
                check_scale(np.abs(table.points).max(), np.abs(box).max(), table.unit)
            weights = table.weights * _weights(weight, table.total)[table.kept]
        sensors = cls.__new__(cls)
        Points.__init__(sensors, y, table.points, "sensor", file, table.lines)
        sensors._set(table.values, weights, table.total - len(table.kept))
        sensors.notes = in_file(file, table.notes)
        return sensors

    @property
    def values(self) -> Floats:
        """Of shape (sensors, components), or (times, sensors, components) with NaN in the gaps."""
        log = self._readings
        if not isinstance(log, Log):
            return log
        table = np.full((log.count, len(self.points), len(self.components)), np.nan)
        table[log.moment, log.sensor] = log.values
        return table

    @property
    def times(self) -> Floats | None:
        """Those of a table's column t, rising."""
        return self._readings.times if isinstance(self._readings, Log) else None

    def check(self, time: Time | None) -> None:
        """Refuse readings that do not fit the problem's time."""
        self.schedule(time)

    def schedule(self, time: Time | None) -> Schedule:
        """The term of each reading in a problem with this time."""
        name = self._origin.name if isinstance(self._origin, Path) else "the sensors' values"
        if not isinstance(self._readings, Log):
            return at_every_step(self._readings, time, name, self._silent)
        with naming(self._origin):
            return from_log(self._readings, time, self.function, name, self._silent)

    def _set(self, readings: Floats | Log, weights: Floats, silent: int = 0) -> None:
        """`silent` sensors were left out, as they have no value."""
        self._readings = readings
        self._silent = silent
        self.weights = weights
        times = [] if self.times is None else [self.times]
        places: list[Ints] = []
        # The whole table of a log with gaps could be far larger than the log.
        if isinstance(readings, Log) and len(readings.values) < readings.count * len(weights):
            values = readings.values
            places = [readings.moment, readings.sensor]
        else:
            values = self.values
        layout = repr((self.components, values.shape))
        self.checksum = checksum(layout, self.points, values, weights, *times, *places)
        with naming(self._origin):
            self._require_alike(self.checksum)


def _values(given: ArrayLike, count: int, components: int) -> Floats | Log:
    values = real_array("values", given, gaps=True)
    row = (count, components)
    # An axis of length one may be left out.
    shapes = row, (count,) if components == 1 else row
    if values.shape in shapes or (values.ndim < 2 and count == 1 and values.size == components):
        return real_array("values", given).reshape(row)
    if values.size and values.shape[1:] in shapes:
        values = values.reshape(-1, *row)
        step, sensor = np.nonzero(~np.isnan(values).all(axis=2))
        return Log(None, len(values), step, sensor, values[step, sensor])
    needed = f"{count}, {components}" if components > 1 else f"{count}"
    raise InputError(
        f"values has the shape {values.shape}. Give a row for each sensor: the shape "
        f"{shapes[1]}, or (steps, {needed}) for a problem in time"
    )


def _weights(given: ArrayLike, count: int) -> Floats:
    weights = real_array("weight", given)
    if weights.shape not in ((), (count,)):
        raise InputError(
            f"weight has the shape {weights.shape}. Give one number, or one for each of the "
            f"{count} sensors"
        )
    if (weights < 0).any():
        which = f"[{weights.argmin()}]" if weights.ndim else ""
        raise InputError(f"weight{which} is negative. Give 0 or more")
    return np.broadcast_to(weights, count).copy()
