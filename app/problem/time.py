"""The time steps of a problem, and the constants and functions that follow them."""

import math
from numbers import Integral, Real
from typing import TYPE_CHECKING

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from numpy.typing import ArrayLike
from ufl.algorithms import extract_coefficients
from ufl.algorithms.analysis import extract_constants

from app.core.arrays import Floats
from app.core.errors import InputError
from app.problem.functions import Data, Unknown, evaluate_mapped

if TYPE_CHECKING:
    from app.problem.data.series import Series


class Signal(fem.Constant):
    """The line that a table over time follows in the current step: its value, its rate, and the
    time at which it has that value. So a form holds three numbers however long the table is.

    Attributes:
        lag: by how many steps it is behind the clock.
    """

    evaluate = evaluate_mapped

    def __init__(self, mesh: Mesh | ufl.Mesh, series: "Series", lag: int = 0) -> None:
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


class Clock(fem.Constant):
    """The time t. Setting its value moves its signals along.

    Attributes:
        time: None as long as the domain has signals, but no time.
        reads: of its value since that was last set.
    """

    evaluate = evaluate_mapped

    def __init__(self, mesh: Mesh | ufl.Mesh, time: "Time | None" = None) -> None:
        super().__init__(mesh, 0.0)
        self.time = time
        self.signals: list[Signal] = []
        self.reads = 0

    def __float__(self) -> float:
        raise InputError("t changes from step to step and is no number. Use UFL's sin, exp, ….")

    @property
    def value(self) -> Floats:
        self.reads += 1
        return super().value

    @value.setter
    def value(self, t: ArrayLike) -> None:
        super().value[...] = t
        self.reads = 0
        self._move(self.signals)

    @property
    def range(self) -> tuple[float, float]:
        return 0.0, 0.0 if self.time is None else self.time.end

    def signal(self, series: "Series", lag: int = 0) -> Signal:
        """The one that follows this series, `lag` steps behind."""
        for signal in self.signals:
            if signal.series is series and signal.lag == lag:
                return signal
        if self.time is not None:
            series.check(self.time.times)
        self.signals.append(Signal(self.ufl_domain(), series, lag))
        self._move(self.signals[-1:])
        return self.signals[-1]

    def _move(self, signals: list[Signal]) -> None:
        if self.time is not None:
            for signal in signals:
                signal.move_to(float(super().value), float(self.time.dt))


class Previous(Data):
    """Stands for the function `of` one step earlier."""

    time: "Time"
    of: fem.Function


class Time:
    """Equal steps from 0 to `end`. In a form, `t` is the time at the end of the step."""

    def __init__(self, clock: Clock, end: float, steps: int) -> None:
        if not (isinstance(end, Real) and 0 < end < math.inf):
            raise InputError(f"the end of time must be a positive, finite number, not {end!r}.")
        if not (isinstance(steps, Integral) and steps > 0):
            raise InputError(f"steps must be a positive whole number, not {steps!r}.")
        self.end: float = float(end)
        self.steps: int = int(steps)
        for signal in clock.signals:
            signal.series.check(self.times)
        self.t: Clock = clock
        self.dt: fem.Constant = fem.Constant(clock.ufl_domain(), self.end / self.steps)
        clock.time = self
        clock.value = self.end
        self.earlier: dict[fem.Function, Previous] = {}
        self.kept: set[fem.Function] = set()  # what `previous` took for data

    @property
    def times(self) -> Floats:
        return self.end * np.arange(1, self.steps + 1) / self.steps

    def previous(self, y: ufl.core.expr.Expr) -> ufl.core.expr.Expr:
        """A state, or an expression in states, signals and t, one step earlier."""
        if not isinstance(y, ufl.core.expr.Expr):
            raise InputError("previous takes a state, as in time.previous(y).")
        held = extract_coefficients(y)
        if any(isinstance(function, Previous) for function in held):
            raise InputError(
                "previous reaches back one step only. For a second, add a state that stores it."
            )
        states = [function for function in held if isinstance(function, Unknown) or function is y]
        self.kept |= set(held) - set(states)
        for state in states:
            if state not in self.earlier:
                earlier = Previous(state.function_space, name=f"previous({state.name})")
                earlier.time = self
                earlier.of = state
                self.earlier[state] = earlier
        shifted = {f: self.earlier[f] for f in states} | {self.t: self.t - self.dt}
        for signal in extract_constants(y):
            if isinstance(signal, Signal):
                shifted[signal] = self.t.signal(signal.series, signal.lag + 1)
        return ufl.replace(y, shifted)


def clock_copies(time: Time) -> dict[fem.Constant, fem.Constant]:
    """For t and for each signal, its counterpart on a new clock."""
    clock = Clock(time.t.ufl_domain(), time)
    return {time.t: clock} | {s: clock.signal(s.series, s.lag) for s in time.t.signals}


def signal_notes(time: Time | None) -> list[str]:
    if time is None:
        return []
    tables = [signal.series for signal in time.t.signals if not signal.lag]
    return list(dict.fromkeys(note for series in tables for note in series.notes(time.times)))
