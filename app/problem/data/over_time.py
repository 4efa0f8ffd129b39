"""The column of a table that holds the time."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from app.arrays import Floats, Ints
from app.errors import InputError
from app.problem.data.columns import Choice
from app.problem.data.numerals import date_fault, has_date
from app.problem.data.table import Table
from app.problem.data.units import seconds

_AT_TIME = re.compile(r"(.+) @ (?:\d+: )?(?:t|Time)=([-+]?[\d.]+(?:[eE][-+]?\d+)?) ?([^\s,]*)")


def take_times(table: Table, column: int, rows: Ints, unit: str | None) -> tuple[Floats, str]:
    """The times in these rows in the problem's `unit`, or else as they stand and with their own."""
    if has_date(cell := table.cell(rows[0], column)):
        raise InputError(f"line {table.lines[rows[0]]}: {date_fault(cell)}")
    times = table.take([column], rows)[:, 0]
    stated = table.units[column].strip("-") or table.time_unit
    if unit is None or not stated:
        return times, stated
    size, target = seconds(stated), seconds(unit)
    if size is None or target is None:
        raise InputError(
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
            raise InputError(f"line {table.lines[0]}: {date_fault(cells[0])}")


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
    height, width = len(table.lines), sources.shape[1]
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
