"""When each reading of the sensors is compared with the state, and how much it counts."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from app.arrays import Floats, Ints, Mask
from app.errors import InputError
from app.problem.data.readings import Log
from app.problem.data.series import SLACK
from app.problem.data.units import check_duration, time_text
from app.problem.time import Time

_ROUND_OFF = 1e-9  # of a step


@dataclass(frozen=True)
class Schedule:
    """An entry for each component of each reading, in the order of the steps.

    Attributes:
        row: `sensor * components + component`.
        step: the one in which the reading falls. None if each counts in every step.
        share: how far through that step it was taken, above 0 and at most 1.
        duration: the time for which each reading counts.
        notes: how the readings were taken, unless there is one for each sensor and step.
    """

    row: Ints
    step: Ints | None
    share: Floats
    value: Floats
    duration: float
    notes: list[str]


def at_every_step(values: Floats, time: Time | None, name: str, silent: int) -> Schedule:
    """`silent` further sensors of the file `name` have no value."""
    duration = 1.0 if time is None else time.end / time.steps
    note = f"Left out: {_count(silent, 'sensor')} that {name} marks as not valid."
    rows = np.arange(values.size)
    return Schedule(rows, None, np.ones(len(rows)), values.ravel(), duration, [note] * bool(silent))


def from_log(log: Log, time: Time | None, state: fem.Function, name: str, silent: int) -> Schedule:
    """Each reading meets the state at its own time. The readings are never interpolated, which
    would invent some and count the noise of others twice."""
    time = _checked(log, time)
    dt, place = time.end / time.steps, _in_steps(log, time)[log.moment]
    # The initial value of a state that has no rate of change, such as a pressure, means nothing.
    has_start = state in time.earlier and not state.ufl_element().is_mixed
    early = place <= 0 if has_start else place < 1
    late = place > time.steps
    used = ~(early | late)
    if not used.any():
        raise _none_used(log, time, has_start)

    step = np.ceil(place[used]).astype(np.int64) - 1
    duration = dt * _spacing(place[used], log.sensor[used], step)
    reading, component = np.nonzero(~np.isnan(log.values[used]))
    row = log.sensor[used][reading] * log.values.shape[1] + component
    share, value = (place[used] - step)[reading], log.values[used][reading, component]

    sensors = len(np.unique(log.sensor))
    on_ends = bool((share == 1).all())
    slots = sensors * time.steps * log.values.shape[1]
    is_full = on_ends and len(row) == len(np.unique(row * time.steps + step[reading])) == slots
    notes = []
    if silent or not (is_full and used.all()):
        span = f"{dt * place[used].min():g} to {dt * place[used].max():g} {log.unit}".strip()
        notes.append(
            f"From {name}, {_count(int(used.sum()), 'reading')} of {_count(sensors, 'sensor')} "
            f"from t = {span} enter the objective. "
            f"Each is compared with {state.name} at its own time"
            + ("" if on_ends else ", linear between the steps,")
            + f" and counts for a time of {duration:.4g}."
            + ("" if is_full else " A missing reading has no term.")
            + _left_out(early, late, has_start, silent)
        )
    return Schedule(row, step[reading], share, value, duration, notes)


def _checked(log: Log, time: Time | None) -> Time:
    have = f"the sensors have values at {log.count} times, and the problem has"
    if time is None:
        raise InputError(
            f"{have} no time. Give it time=domain.time(end, steps), or the values of one time"
            + ("" if log.times is None else ", without the column t")
        )
    if log.times is None and log.count != time.steps:
        raise InputError(
            f"{have} {time.steps} steps. Give one set of values for each step, without t = 0 and "
            "with NaN for a missing one, or read a log with its times by app.Sensors.read"
        )
    if log.times is not None:
        check_duration(log.times[-1], time.end, log.unit)
    return time


def _in_steps(log: Log, time: Time) -> Floats:
    """The log's times in units of a step. If all are about whole, they were rounded in print."""
    if log.times is None:
        return np.arange(1.0, log.count + 1)
    place = log.times * time.steps / time.end
    off = np.abs(place - place.round())
    return np.where((off <= _ROUND_OFF) | (off <= SLACK).all(), place.round(), place)


def _spacing(place: Floats, sensor: Ints, step: Ints) -> float:
    """The usual time between a sensor's readings, in steps and at most one. So a fast log sums to
    an integral over time, and a gap takes only its own terms away."""
    order = np.lexsort([place, sensor])
    intervals = np.diff(place[order])[np.diff(sensor[order]) == 0]
    # Readings in bursts are close together, but few.
    most = np.unique(sensor * (step.max() + 1) + step, return_counts=True)[1].max()
    return float(np.clip(np.median(intervals), 1 / most, 1)) if len(intervals) else 1.0


def _none_used(log: Log, time: Time, has_start: bool) -> InputError:
    if log.times is None:
        return InputError("all values are missing. Give some")
    start = "after t = 0 and up" if has_start else f"from t = {time.times[0]:.10g}"
    return InputError(
        f"its times run from {log.times[0]:.10g} to {time_text(log.times[-1], log.unit)}, and the "
        f"problem takes readings {start} to {time.end:.10g}. Count them from the problem's start "
        "and in its unit, or change domain.time"
    )


def _left_out(early: Mask, late: Mask, has_start: bool, silent: int) -> str:
    before = "up to t = 0, which u cannot change" if has_start else "before the first step's end"
    parts = [f"{_count(int(early.sum()), 'reading')} {before}"] * bool(early.any())
    parts += [f"{_count(int(late.sum()), 'reading')} after the end"] * bool(late.any())
    parts += [f"{_count(silent, 'sensor')} without any value"] * bool(silent)
    return f" Left out: {'; '.join(parts)}." if parts else ""


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
