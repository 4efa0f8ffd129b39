"""The column of a table that holds the time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.core.arrays import Floats, Ints
from app.problem.data.tables.columns import Choice, Columns
from app.problem.data.tables.names import (
    is_bare_capital,
    is_surely_time,
    suggests_time,
    unit_as_name,
)
from app.problem.data.tables.numerals import date_fault, has_date
from app.problem.data.tables.table import Table
from app.problem.data.units import seconds
from app.problem.data.wording import LineError, quoted

_AT_TIME = re.compile(r"(.+) @ (?:\d+: )?(?:t|Time)=([-+]?[\d.]+(?:[eE][-+]?\d+)?) ?([^\s,]*)")
_SHARED = 1.5  # a full log has a row for each sensor and time; one may lack a third of them
_EVEN = 0.05  # of their mean: printing may make equal intervals differ by so much


def time_of_signal(columns: Columns) -> int:
    """A bare T is the time only if no other column is left that could be."""
    table = columns.table
    found = columns.such_as(is_surely_time) or columns.such_as(suggests_time)
    if not found and (capitals := columns.such_as(is_bare_capital)):
        rivals = [c for c in columns.rest if c not in capitals + columns.called("value", "values")]
        if rivals:
            raise _ambiguous(table, rivals)
        found = capitals
    if (time := columns.claim(found, "the time")) is not None:
        return time
    refuse_dates(table, range(len(table.names)))
    if table.header_line:
        raise LineError(
            f"line {table.header_line}: the header has {quoted(table.names)}, and a signal needs "
            "the time. Name its column t. Data over the domain are read with domain.field"
        )
    if len(columns.rest) != 2:
        raise LineError(
            f"line {table.lines[0]}: without a header, a signal has two columns of numbers, and "
            f"this has {len(columns.rest)}. Add one that names them, such as t,value"
        )
    return columns.rest.pop(0)


def time_of_log(columns: Columns, sensor: Ints, spare: bool) -> int | None:
    """Unless a column is named as the time, it must also run like a clock to be taken for it.
    `sensor` is that of each row. Without a column to `spare`, all are values."""
    table = columns.table
    found = columns.such_as(is_surely_time)
    if found or not spare:
        return columns.claim(found, "the time")
    clocks = [c for c in columns.rest if _is_clock(table.numbers[:, c], sensor)]
    found = columns.such_as(suggests_time) if len(sensor) > sensor.max() + 1 else []
    if not found and (found := [c for c in columns.such_as(is_bare_capital) if c in clocks]):
        refuse_dates(table, columns.rest)
        is_even = _is_even(table.numbers[:, found[0]])
        if rivals := [c for c in clocks if c < found[0] or (c > found[0] and not is_even)]:
            raise _ambiguous(table, rivals)
    return columns.claim(found, "the time")


def _is_clock(numbers: Floats, sensor: Ints) -> bool:
    """The sensors share its values, and these are evenly spaced or rise down the table."""
    if not np.isfinite(numbers).all():
        return False
    count = len(np.unique(numbers))
    is_shared = count > 1 and count * (sensor.max() + 1) < _SHARED * len(numbers)
    return bool(is_shared and (_is_even(numbers) or (np.diff(numbers[sensor == 0]) >= 0).all()))


def _is_even(numbers: Floats) -> bool:
    steps = np.diff(np.unique(numbers))
    return bool(np.ptp(steps) <= _EVEN * steps.mean())


def _ambiguous(table: Table, rivals: list[int]) -> LineError:
    return LineError(
        f"line {table.header_line}: 'T' may be the time or a temperature, beside "
        f"{quoted([table.names[column] for column in rivals])}. Name the column of the times t"
    )


def take_times(columns: Columns, column: int, rows: Ints, unit: str | None) -> tuple[Floats, str]:
    """The times in these rows in the problem's `unit`, or else as they stand and with their own."""
    table = columns.table
    if has_date(cell := table.cell(rows[0], column)):
        raise LineError(f"line {table.lines[rows[0]]}: {date_fault(cell)}")
    times = table.take([column], rows)[:, 0]
    stated = table.units[column].strip("-") or unit_as_name(table.names[column]) or table.time_unit
    if not stated:
        columns.doubt_time(unit)
    if unit is None or not stated:
        return times, stated
    size = seconds(stated)
    target = seconds(unit)
    if size is None or target is None:
        raise LineError(
            f"line {table.header_line}: {stated!r} cannot be converted to {unit}. "
            "Write the times in the unit of the problem"
        )
    return times * size / target, ""


def refuse_dates(table: Table, columns: Sequence[int]) -> None:
    """In a table without a time, a column of dates that change was meant to be one."""
    rows = range(0, len(table.lines), len(table.lines) // 20 + 1)
    for column in columns:
        cells = [table.cell(row, column) for row in rows]
        if len(set(cells)) > 1 and all(map(has_date, cells)):
            raise LineError(f"line {table.lines[0]}: {date_fault(cells[0])}")


def with_time_column(table: Table, name: Choice) -> Table:
    """Columns such as COMSOL's `T @ t=0` and `T @ t=1` become the columns `t` and `T`, unless
    `name` asks for one time."""
    matches = {c: m for c, text in enumerate(table.names) if (m := _AT_TIME.fullmatch(text))}
    quantities = list(dict.fromkeys(match[1] for match in matches.values()))
    times = list(dict.fromkeys(match[2] for match in matches.values()))
    places = {(match[1], match[2]): column for column, match in matches.items()}
    wanted = [name] if isinstance(name, str) else name or []
    is_series = len(times) > 1 and len(matches) == len(places) == len(times) * len(quantities)
    if not is_series or any("=" in text for text in wanted):
        return table
    steady = [column for column in range(len(table.names)) if column not in matches]
    # For each time, the old column behind each new one.
    sources = np.array([steady + [places[q, t] for q in quantities] for t in times])
    height = len(table.lines)
    width = sources.shape[1]
    numbers = np.concatenate([table.numbers[:, columns] for columns in sources])

    def cell(row: int, column: int) -> str:
        moment, old = divmod(row, height)
        return times[moment] if column == width else table.cell(old, sources[moment, column])

    return replace(
        table,
        names=[table.names[column] for column in steady] + [*quantities, "t"],
        units=[table.units[column] for column in sources[0]] + [matches[sources[0, -1]][3]],
        numbers=np.column_stack([numbers, np.array(times, float).repeat(height)]),
        lines=np.tile(table.lines, len(times)),
        cell=cell,
    )
