"""A field from a table: a row for each point, or a matrix with coordinates along two edges."""

import re

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.problem.data.fields.dataset import Dataset
from app.problem.data.fields.grid import Gridded, Raster, check_spread, grid_lines, is_grid
from app.problem.data.fields.meshed import Scattered
from app.problem.data.tables.columns import Choice, Columns, first_of_each
from app.problem.data.tables.names import axis_of, is_bare_capital, is_surely_time, name_and_unit
from app.problem.data.tables.table import Table
from app.problem.data.units import common_unit
from app.problem.data.wording import LineError, counted, quoted

type Rows = tuple[Floats, Floats, Ints, str]
"""Points, their values, their lines, and the unit of length that the table states."""


def read_tabulated(table: Table, dim: int, name: Choice, unit: str | None) -> Dataset:
    if table.pixels and dim != 2:
        raise InputError(
            f"it is a raster in x and y, and the domain has {counted(dim, 'coordinate')}. "
            f"Give a table with the columns {','.join('xyz'[:dim])},value"
        )
    columns = Columns(table)
    if dim == 2 and _is_matrix(table):
        if name is not None:
            raise InputError(f"it is one matrix of values, so it has no column {name!r}. Omit name")
        points, values, lines, stated = _matrix(table, unit)
        if not stated:
            columns.doubt_length(unit)
    else:
        points, values, lines, stated = _long(columns, dim, name, unit)
    if np.isnan(values).any(axis=1).all():
        raise LineError(f"line {lines[0]} has no value, and nor has any other. Export it again")
    axes, places = grid_lines(points)
    check_spread(axes)
    rows = first_of_each(places, values, lines, "point")
    source: Dataset
    if is_grid(axes, places[rows]):
        kind = Raster if table.pixels else Gridded
        source = kind(axes, places[rows], values[rows], lines[rows])
    else:
        source = Scattered(points[rows], values[rows], lines[rows])
    source.is_vector = values.shape[1] > 1
    source.unit = stated
    source.notes = columns.notes
    if len(source.missing):
        source.markers = Columns(table).markers()
    return source


def _long(columns: Columns, dim: int, name: Choice, unit: str | None) -> Rows:
    table = columns.table
    if not table.header_line and len(columns.rest) > 2 * dim:
        matrix = ", or give a matrix its x above, its y on the left and an empty corner"
        raise LineError(
            f"line {table.lines[0]}: it has {len(columns.rest)} columns and no header. "
            f"Name them, as in {','.join('xyz'[:dim])},value{matrix if dim == 2 else ''}"
        )
    _refuse_signal(columns, dim)
    points, stated = columns.points(dim, unit, any_plane=True)
    _refuse_several_times(columns, points)
    if name is not None:
        chosen = columns.named(name)
    else:
        found = columns.candidates()
        # A constant T may be a uniform temperature, unless it stands before the coordinates.
        instants = columns.such_as(is_surely_time)
        instants += [c for c in columns.such_as(is_bare_capital) if c == 0]
        found = [c for c in found if c not in instants or not columns.is_constant(c)] or found
        # Four bare columns in the plane may also be x, y, a constant z and a value.
        is_vector = (
            not table.header_line and len(found) == dim and not columns.is_constant(found[0])
        )
        chosen = found if is_vector else columns.values(found)
    return points, columns.take(chosen)[0], table.lines, stated


def _refuse_signal(columns: Columns, dim: int) -> None:
    table = columns.table
    axes = [column for column in columns.rest if axis_of(table.names[column]) is not None]
    # One letter does not make a place: y is as often a signal's value.
    has_place = axes and len(columns.rest) > 2
    if columns.such_as(is_surely_time) and not (has_place or (axes and dim == 1)):
        raise LineError(
            f"line {table.header_line}: the header has {quoted(table.names)}, so it is a table "
            "over time, and no field over the domain. Read it with domain.signal"
        )


def _refuse_several_times(columns: Columns, points: Floats) -> None:
    for column in columns.such_as(is_surely_time):
        times = columns.table.numbers[:, column]
        count = len(np.unique(times[np.isfinite(times)]))
        if count > 1 and 2 * len(np.unique(points, axis=0)) <= len(points):
            raise InputError(
                f"it has its points at {count} times, and a field does not change in time. Keep "
                "the rows of one time, or read it with app.Sensors.read, or with domain.signal if "
                "it has one point"
            )


def _is_matrix(table: Table) -> bool:
    """Its corner is empty or a label, and coordinates run from there in both directions."""
    numbers = table.numbers
    if table.header_line or min(numbers.shape) < 3 or np.isfinite(numbers[0, 0]):
        return False
    if not np.isfinite(numbers[1:, 0]).any():
        return False
    if numbers.shape[1] > 4 or re.match(r"(?i)[xy]\b", table.cell(0, 0)):
        return True
    return _is_ordered(numbers[0, 1:]) and _is_ordered(numbers[1:, 0])


def _is_ordered(x: Floats) -> bool:
    return bool(np.isfinite(x).all() and ((np.diff(x) > 0).all() or (np.diff(x) < 0).all()))


def _matrix(table: Table, unit: str | None) -> Rows:
    across = table.numbers[0, 1:]
    if not np.isfinite(across).all():
        raise table.fault(0, 1 + int(np.isfinite(across).argmin()))
    rows = np.arange(1, len(table.lines))
    down = table.take([0], rows)[:, 0]
    values = table.values(range(1, len(across) + 1), rows)
    rows_are_x, units = _corner(table.cell(0, 0))
    factors, stated = common_unit([own or table.length_unit for own in units], unit, table.lines[0])
    points = np.column_stack([np.tile(across, len(down)), down.repeat(len(across))])
    points = points[:, ::-1] if rows_are_x else points
    return points * factors, values.reshape(-1, 1), table.lines[1:].repeat(len(across)), stated


def _corner(cell: str) -> tuple[bool, list[str]]:
    """Whether a corner such as `y\\x [mm]` gives x to the rows, and the units of x and y."""
    parts = [name_and_unit(part) for part in re.split(r"(?i)[\\/|](?=\s*[xy])", cell)]
    axes = [(axis_of(name), unit) for name, unit in parts if axis_of(name) is not None]
    units = dict(axes)
    last = axes[-1][1] if axes else ""
    return bool(axes) and axes[0][0] == 0, [units.get(axis) or last for axis in (0, 1)]
