"""A table over time as a constant of the forms, which the clock keeps up to date."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from app.arrays import Floats
from app.errors import InputError
from app.problem.data.files import naming
from app.problem.data.units import check_duration, time_text

SLACK = 0.01  # of a step: a time that was printed with few digits may be so far off
MISSED = 0.1  # of a signal's range: a peak of this height between two steps is noted
UNUSED = 10  # a table so many times as long as the run may be in another unit


@dataclass(frozen=True, eq=False)
class Series:
    """One column of a table over time, linear between its rows.

    Attributes:
        times: rising.
        unit: of the times, if the header states one and they were not converted.
        blanks: the number of rows that had no value, and were left out.
    """

    path: Path
    name: str
    times: Floats
    values: Floats
    unit: str
    blanks: int

    @property
    def checksum(self) -> str:
        numbers = np.concatenate([self.times, self.values]) + 0.0
        return hashlib.sha256(numbers.astype("<f8").tobytes()).hexdigest()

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
        return [f"{signal} {remark}." for remark in remarks]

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


class Signal(fem.Constant):
    """The line that a series follows in the current step: its value, its slope, and the time at
    which it has that value. So a form holds three numbers however long the table is.

    Attributes:
        lag: by how many steps it is behind the clock.
    """

    def __init__(self, mesh: Mesh | ufl.Mesh, series: Series, lag: int = 0) -> None:
        super().__init__(mesh, np.zeros(3))
        self.series = series
        self.lag = lag

    @property
    def range(self) -> tuple[Floats, Floats]:
        """Level lines, between which the series stays."""
        values = self.series.values
        return np.array([values.min(), 0, 0]), np.array([values.max(), 0, 0])

    def line(self, t: fem.Constant) -> ufl.core.expr.Expr:
        """What the user gets. It holds t, and so counts as changing wherever t does."""
        return self[0] + self[1] * (t - self[2])

    def move_to(self, t: float, dt: float) -> None:
        for _ in range(self.lag):
            t -= dt  # rounded as the form does it, so that the line has the exact value
        before, now = self.series.at(np.array([t - dt, t]))
        self.value = np.array([now, (now - before) / dt, t])

    def evaluate(self, x: Any, mapping: Mapping, *more: Any, **named: Any) -> Any:
        if self not in mapping:
            raise InputError(
                "a signal changes from step to step and is no number. Use UFL's sin, exp, …."
            )
        return ufl.classes.Terminal.evaluate(self, x, mapping, *more, **named)
