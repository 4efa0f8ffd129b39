"""A table of sensors: a row for each, or a log with a row for each reading."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.problem.data.fields.grid import grid_lines
from app.problem.data.formats.read import read_table
from app.problem.data.tables.columns import Choice, Columns, first_of_each
from app.problem.data.tables.over_time import (
    refuse_dates,
    take_times,
    time_of_log,
    with_time_column,
)
from app.problem.data.wording import LineError, counted

_SPREADS = ("sigma", "σ", "std", "stdev", "stddev", "sd", "error", "uncertainty", "variance")
_REPEATED = "Keep one of them, or their mean. If it is a log, name the column of the times t"


@dataclass(frozen=True)
class Log:
    """Readings in time. A reading that is missing has no row, and a missing component is NaN.

    Attributes:
        times: all that occur, rising. None stands for the ends of the steps.
        count: of those times.
        moment: the place of each reading among the times.
        sensor: whose reading it is.
        values: a row of components for each reading.
        unit: of the times, if the header states one and they were not converted.
    """

    times: Floats | None
    count: int
    moment: Ints
    sensor: Ints
    values: Floats
    unit: str = ""


@dataclass(frozen=True)
class Readings:
    """The sensors that have any value.

    Attributes:
        values: a row for each sensor, or a log.
        lines: on which each point first occurs.
        unit: of length, as the file states it.
        kept: which of the file's sensors these are.
        total: the number of the file's sensors.
        notes: what in the file was not understood.
    """

    points: Floats
    values: Floats | Log
    weights: Floats
    lines: Ints
    unit: str
    kept: Ints
    total: int
    notes: list[str]


@lru_cache(maxsize=4)
def read_readings(
    file: tuple[bytes, str],
    dim: int,
    count: int,
    name: Choice,
    unit: str | None,
    time_unit: str | None,
) -> Readings:
    """Points with `dim` coordinates, and `count` values at each. `file` is from `table_bytes`."""
    table = with_time_column(read_table(*file), name)
    columns = Columns(table)
    lines = table.lines
    points, stated = columns.points(dim, unit)
    owner = _numbered(points)
    chosen, time, weight = _roles(columns, count, name, owner)
    values, invalid = columns.take(chosen)
    if time is None and (lacking := np.isnan(values) & ~invalid[:, None]).any():
        row, index = np.argwhere(lacking)[0]
        raise table.fault(row, chosen[index])
    rows = np.flatnonzero(~np.isnan(values).all(axis=1))
    if not len(rows):
        raise LineError(f"line {lines[0]} has no value, and nor has any other. Export it again")
    weights = np.ones(len(rows)) if weight is None else table.take([weight], rows)[:, 0]
    if (weights < 0).any():
        line = lines[rows[weights.argmin()]]
        raise LineError(f"line {line}: the weight is negative. Give 0 or more")

    kept, first, sensor = np.unique(owner[rows], return_index=True, return_inverse=True)
    points = points[rows]
    values = values[rows]
    lines = lines[rows]
    both = np.column_stack([values, weights])
    readings: Floats | Log
    if time is None:
        if len(kept) < len(rows):
            refuse_dates(table, columns.rest)
        first_of_each(sensor[:, None], both, lines, "point", _REPEATED)
        readings = values[first]
    else:
        stamps, own_unit = take_times(columns, time, rows, time_unit)
        (times,), moment = grid_lines(stamps[:, None])
        once = first_of_each(np.column_stack([sensor, moment]), both, lines, "point and time")
        _require_one_weight(weights, first[sensor], lines)
        once = once[np.lexsort([sensor[once], moment[once, 0]])]
        readings = Log(times, len(times), moment[once, 0], sensor[once], values[once], own_unit)
    total = int(owner.max()) + 1
    return Readings(
        points[first], readings, weights[first], lines[first], stated, kept, total, columns.notes
    )


def _numbered(points: Floats) -> Ints:
    """A number for each distinct point, in the order in which they first occur."""
    places = grid_lines(points)[1]
    _, first, number = np.unique(places, axis=0, return_index=True, return_inverse=True)
    return np.argsort(np.argsort(first))[number.ravel()]


def _require_one_weight(weights: Floats, first: Ints, lines: Ints) -> None:
    """`first` is, for each row, the first one of its sensor."""
    if (changed := weights != weights[first]).any():
        row = changed.argmax()
        raise LineError(
            f"line {lines[row]}: the weight differs from that on line {lines[first[row]]}. Give a "
            "sensor one weight for all times; to leave a reading out, empty its value"
        )


def _roles(
    columns: Columns, count: int, name: Choice, sensor: Ints
) -> tuple[list[int], int | None, int | None]:
    """The columns of the values, of the time and of the weight."""
    table = columns.table
    chosen = None if name is None else columns.named(name)
    weight = columns.claim(columns.called("weight", "weights"), "the weight")
    time = time_of_log(columns, sensor, chosen is not None or len(columns.candidates()) > count)
    if chosen is None:
        if weight is None and (spreads := columns.called(*_SPREADS)):
            raise LineError(
                f"line {table.header_line}: the column {table.names[spreads[0]]!r} would have no "
                "effect. Add a column weight with 1/σ², or choose the values with name="
            )
        chosen = [c for c in columns.candidates() if c not in columns.called(*_SPREADS)]
        chosen = columns.values(chosen, count)
    if len(chosen) != count:
        raise InputError(
            f"name gives {len(chosen)} of its columns, and the sensors measure "
            f"{counted(count, 'component')}. Name a column for each"
        )
    return chosen, time, weight
