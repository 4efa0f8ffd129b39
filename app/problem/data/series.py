"""A table over time: reading it, and how it fits the steps of a problem."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.problem.data.files import checksum
from app.problem.data.formats.read import read_table, table_bytes
from app.problem.data.tables.columns import Choice, Columns, checked_choice, first_of_each
from app.problem.data.tables.over_time import take_times, time_of_signal, with_time_column
from app.problem.data.units import check_duration, check_units
from app.problem.data.wording import in_file, naming, time_text

SLACK = 0.01  # of a step: a time that was printed with few digits may be so far off
MISSED = 0.1  # of a signal's range: a peak of this height between two steps is noted
UNUSED = 10  # a table so many times as long as the run may be in another unit
_JUMP = "Keep one row for each time; for a jump, make the second time a little later"


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a table over time, linear between its rows.

    Attributes:
        times: rising.
        unit: of the times, if the header states one and they were not converted.
        blanks: the number of rows that had no value, and were left out.
        doubts: what in the file was not understood.
    """

    path: Path
    name: str
    times: Floats
    values: Floats
    unit: str
    blanks: int
    doubts: Sequence[str] = ()

    @property
    def checksum(self) -> str:
        return checksum("", self.times, self.values)

    def at(self, t: Floats) -> Floats:
        return np.interp(t, self.times, self.values)

    def check(self, ends: Floats) -> None:
        """Refuse a table that does not reach the ends of all steps."""
        first, last = self.times[[0, -1]]
        slack = SLACK * ends[0]
        with naming(self.path):
            check_duration(last, ends[-1], self.unit)
            if first > ends[0] + slack or last < ends[-1] - slack:
                lacking = 0 if first > ends[0] + slack else ends[-1]
                raise InputError(
                    f"it has values from t = {first:.10g} to {time_text(last, self.unit)}, and the "
                    f"problem runs from 0 to {ends[-1]:.10g}. Add a row for t = {lacking:.10g}, or "
                    "count the table's times from the problem's start and in its unit"
                )

    def notes(self, ends: Floats) -> list[str]:
        """Where the run sees something else than the table's rows."""
        first, last = self.times[[0, -1]]
        remarks = []
        if first > SLACK * ends[0]:
            remarks.append(f"has its first value at all times before t = {first:g}")
        if self.blanks:
            rows = "1 row that has" if self.blanks == 1 else f"{self.blanks} rows that have"
            remarks.append(f"leaves out {rows} no value")
        if last > UNUSED * ends[-1]:
            remarks.append(
                f"is used up to t = {time_text(ends[-1], self.unit)} only, and goes on to {last:g}"
            )
        if (row := self._missed(ends)) is not None:
            remarks.append(
                f"is seen only at the steps' ends, which miss its value {self.values[row]:g} at "
                f"t = {self.times[row]:g}: take more steps"
            )
        signal = f"The signal {self.name} from {self.path.name}"
        return [f"{signal} {remark}." for remark in remarks] + in_file(self.path, self.doubts)

    def _missed(self, ends: Floats) -> int | None:
        """The row that lies farthest beyond the values at both ends of its step, if it is far."""
        rows = np.flatnonzero((self.times > 0) & (self.times < ends[-1]))
        if not len(rows):
            return None
        values = self.values[rows]
        seen = self.at(np.append(0.0, ends))
        step = np.searchsorted(ends, self.times[rows])
        around = np.sort([seen[step], seen[step + 1]], axis=0)
        beyond = np.abs(values - values.clip(*around))
        is_far = beyond.max() > MISSED * np.ptp(np.append(seen, values))
        return int(rows[beyond.argmax()]) if is_far else None


def load_series(comm: parallel.Comm, path: Path, name: Choice, unit: str | None) -> list[Series]:
    """One for each component. `unit` is the problem's unit of time. Collective."""
    with naming(path):
        names = checked_choice(name)
        check_units(time_unit=unit)
        return parallel.on_root(comm, lambda: _read(path, table_bytes(path)[0], names, unit))


@lru_cache(maxsize=8)
def _read(path: Path, content: bytes, name: Choice, unit: str | None) -> list[Series]:
    table = with_time_column(read_table(content, over_time=True), name)
    columns = Columns(table)
    chosen = None if name is None else columns.named(name)
    time = time_of_signal(columns)
    if chosen is None:
        if not columns.rest:
            raise InputError("it has no column of values beside the time. Add one")
        chosen = columns.values(columns.candidates())
    values = columns.take(chosen)[0]

    found = []
    for column, own in zip(chosen, values.T, strict=True):
        rows = np.flatnonzero(~np.isnan(own))
        if not len(rows):
            raise InputError(f"column {table.names[column]!r} has no value. Export it again")
        times, stated = take_times(columns, time, rows, unit)
        once = first_of_each(times[:, None], own[rows, None], table.lines[rows], "time", _JUMP)
        once = once[np.argsort(times[once])]
        label = table.names[column] or "value"
        blanks = len(own) - len(rows)
        found.append(
            Series(path, label, times[once], own[rows[once]], stated, blanks, columns.notes)
        )
    return found
