"""When each reading of the sensors is compared with the state, and how much it counts."""

from dataclasses import dataclass

import numpy as np
from dolfinx import fem

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.problem.data.readings import Log
from app.problem.data.series import SLACK
from app.problem.data.units import check_duration
from app.problem.data.wording import counted, time_text
from app.problem.time import Time

_ROUND_OFF = 1e-9  # of a step
_GAP = 1.5  # an interval so many times as long as those beside it lacks a reading
_BURST = 0.5  # of a step: a sensor that covers less of each one records in bursts


@dataclass(frozen=True)
class Schedule:
    """An entry for each component of each reading, in the order of the steps.

    Attributes:
        row: `sensor * components + component`.
        step: the one in which the reading falls. None if each counts in every step.
        share: how far through that step it was taken, above 0 and at most 1.
        duration: the time for which the reading counts.
        notes: how the readings were taken, unless there is one for each sensor and step.
    """

    row: Ints
    step: Ints | None
    share: Floats
    value: Floats
    duration: Floats
    notes: list[str]


def at_every_step(values: Floats, time: Time | None, name: str, silent: int) -> Schedule:
    """`silent` further sensors of the file `name` have no value."""
    duration = 1.0 if time is None else time.end / time.steps
    note = f"Left out: {counted(silent, 'sensor')} that {name} marks as not valid."
    rows = np.arange(values.size)
    ones = np.ones(values.size)
    return Schedule(rows, None, ones, values.ravel(), duration * ones, [note] if silent else [])


def from_log(log: Log, time: Time | None, state: fem.Function, name: str, silent: int) -> Schedule:
    """Each reading meets the state at its own time. The readings are never interpolated, which
    would invent some and count the noise of others twice."""
    time = _checked(log, time)
    dt = time.end / time.steps
    place = _in_steps(log, time)[log.moment]
    # The initial value of a state that has no rate of change, such as a pressure, means nothing.
    has_start = state in time.earlier and not state.ufl_element().is_mixed
    early = place <= 0 if has_start else place < 1
    late = place > time.steps
    used = ~(early | late)
    if not used.any():
        raise _none_used(log, time, has_start)

    step = np.ceil(place[used]).astype(np.int64) - 1
    reading, component = np.nonzero(~np.isnan(log.values[used]))
    row = log.sensor[used][reading] * log.values.shape[1] + component
    share = (place[used] - step)[reading]
    value = log.values[used][reading, component]
    duration = dt * _durations(place[used][reading], row)

    sensors = len(np.unique(log.sensor))
    on_ends = bool((share == 1).all())
    slots = sensors * time.steps * log.values.shape[1]
    is_full = on_ends and len(row) == len(np.unique(row * time.steps + step[reading])) == slots
    notes = []
    if silent or not (is_full and used.all()):
        span = f"{dt * place[used].min():g} to {dt * place[used].max():g} {log.unit}".strip()
        notes.append(
            f"From {name}, {counted(int(used.sum()), 'reading')} of {counted(sensors, 'sensor')} "
            f"from t = {span} enter the objective. "
            f"Each is compared with {state.name} at its own time"
            + ("" if on_ends else ", linear between the steps,")
            + f" and counts for a time of {_duration_text(duration)}."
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


def _durations(place: Floats, row: Ints) -> Floats:
    """The time for which each reading counts, in steps and at most one. Each `row` has its own
    rate, so a fast log sums to an integral over time, and a gap takes only its own terms away."""
    order = np.lexsort([place, row])
    place = place[order]
    channel = np.unique(row[order], return_inverse=True)[1]
    spacing = np.minimum(_without_jitter(_intervals(place, channel), channel), 1)

    # Readings in bursts are close together, but few. Those of the fullest step share all of it.
    step = np.ceil(place)
    starts = np.flatnonzero(np.append(True, (np.diff(channel) != 0) | (np.diff(step) != 0)))
    fullest = np.zeros(channel[-1] + 1)
    np.maximum.at(fullest, channel[starts], np.add.reduceat(spacing, starts))
    spacing /= np.where(fullest < _BURST, fullest, 1)[channel]
    one_a_step = np.bincount(channel[starts]) == np.bincount(channel)
    durations = np.empty(len(place))
    durations[order] = np.where(one_a_step[channel], 1, spacing)
    return durations


def _intervals(place: Floats, channel: Ints) -> Floats:
    """The time since the channel's last reading, or after a gap the longer interval beside it.
    Its first reading is as its second."""
    is_first = np.diff(channel, prepend=-1) != 0
    is_last = np.roll(is_first, -1)
    since = np.where(is_first, place, np.diff(place, prepend=0))
    beside = np.maximum(np.roll(since, 1), np.where(is_last, 0, np.roll(since, -1)))
    since = np.where(since > _GAP * beside, beside, since)
    return np.where(is_first & is_last, 1, np.where(is_first, np.roll(since, -1), since))


def _without_jitter(intervals: Floats, channel: Ints) -> Floats:
    """The mean interval, for a channel that stays within half of it of a steady clock."""
    mean = (np.bincount(channel, intervals) / np.bincount(channel))[channel]
    strays = np.abs(np.cumsum(intervals - mean)) > mean / 2
    return np.where(np.bincount(channel, strays)[channel] > 0, intervals, mean)


def _duration_text(duration: Floats) -> str:
    least = f"{duration.min():.4g}"
    most = f"{duration.max():.4g}"
    return least if least == most else f"{least} to {most}, by its sensor's rate at that time"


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
    kinds = [
        (int(early.sum()), "reading", before),
        (int(late.sum()), "reading", "after the end"),
        (silent, "sensor", "without any value"),
    ]
    parts = [f"{counted(number, noun)} {why}" for number, noun, why in kinds if number]
    return f" Left out: {'; '.join(parts)}." if parts else ""
