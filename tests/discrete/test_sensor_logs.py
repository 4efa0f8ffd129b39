"""Logs as they are recorded. With y' = u and a constant u, the state is 2 + u t exactly, between
the steps too, so each objective is a sum that can be written down."""

from dataclasses import replace

import numpy as np
import pytest
from tools import level_of
from ufl import dx

import app
from app import InputError
from app.core.errors import SolverError
from app.discrete.checks.taylor import taylor

PLACES, WEIGHTS = [0.1, 0.5, 0.95], np.array([1.0, 2.0, 3.0])
ENDS = [20.0, 40.0, 60.0, 80.0]
RATE = 0.3


def growth(domain, sensors, rate_of_change=True):
    u, y = domain.function("u", degree=0), domain.function("y")
    v, time = domain.test_function(y), domain.time(end=80.0, steps=4)
    before = time.previous(y) if rate_of_change else 2
    return app.Problem(
        u,
        domain.constant(1e-20) * u**2 * dx,
        K=0.5,
        state=y,
        equation=((y - before) / time.dt - u) * v * dx,
        state_dirichlet={},
        time=time,
        initial=2.0 if rate_of_change else None,
        sensors=sensors(y),
    )


def reading(sensor, t):
    return np.cos(sensor + t)


@pytest.fixture
def log(comm, tmp_path):
    def write(times, more="", header="t", **options):
        rows = [(t, PLACES[i], reading(i, t)) for i, own in enumerate(times) for t in own]
        text = "".join(f"{t!r},{x},{value:.17g}\n" for t, x, value in rows)
        (tmp_path / "log.csv").write_text(f"{header},x,c\n{text}{more}")
        path = comm.bcast(tmp_path / "log.csv")
        return lambda y: app.Sensors.read(y, path, weight=WEIGHTS, **options)

    return write


def level(comm, sensors, **more):
    return level_of(lambda domain: growth(domain, sensors, **more), comm=comm, dim=1, n=6)


def outcome(comm, sensors, **more):
    with level(comm, sensors, **more) as made:
        point = made.objective.evaluate(np.full(len(made.objective.lower), RATE))
        return point.value, " ".join(made.discretisation.notes())


def expected(times, duration):
    misses = [
        WEIGHTS[i] * (2 + RATE * t - reading(i, t)) ** 2
        for i, own in enumerate(times)
        for t in own
        if 0 < t <= 80
    ]
    return duration * sum(misses) / 2


FAST = [5.0 * k for k in range(1, 17)]
LOGS = {
    "a missing row": ([ENDS, [20.0, 60.0, 80.0], ENDS], 20, "11 readings of 3 sensors from t = 20"),
    "from zero": ([[0.0, *ENDS]] * 3, 20, "Left out: 3 readings up to t = 0"),
    "slower": ([[40.0, 80.0]] * 3, 20, "A missing reading has no term"),
    "faster": ([FAST] * 3, 5, "linear between the steps, and counts for a time of 5."),
    "faster, with a long gap": ([FAST, FAST[:3] + FAST[-3:], FAST], 5, "38 readings"),
    "in bursts": ([[t + s for t in (9, 29, 49) for s in (0, 0.01)]] * 3, 10, "time of 10."),
    "own times": ([[3.0, 31.5], [19.2, 41.1, 79.0], [55.5]], 20, "from t = 3 to 79"),
    "beyond the run": ([[-20.0, *ENDS, 80.5, 100.0]] * 3, 20, "; 6 readings after the end."),
    "a dead sensor": ([ENDS, ENDS, []], 20, "1 sensor without any value"),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.mpi] * (kind == "own times")) for kind in LOGS]
)
def test_each_reading_meets_the_state_at_its_own_time(comm, log, kind):
    times, duration, note = LOGS[kind]
    value, notes = outcome(comm, log(times, "20,0.95,\n" if kind == "a dead sensor" else ""))
    assert value == pytest.approx(expected(times, duration), rel=1e-9)
    assert note in notes


SLOW_THEN_FAST = [20.0, 40.0, 42.0, 44.0, 46.0, 48.0, 50.0, 60.0, 70.0, 80.0]
RATES = {
    "a rate for each sensor": ([FAST, ENDS, [10.0, 20.0, 30.0, 40.0]], [5, 20, 10]),
    "a rate that changes": ([SLOW_THEN_FAST], [[20, 20, 2, 2, 2, 2, 2, 10, 10, 10]]),
    "a burst at the start": ([[1.0, 2.0, 3.0, 4.0, *ENDS]], [[1, 1, 1, 1, 16, 20, 20, 20]]),
    "a gap in the faster one": ([FAST[:5] + FAST[6:], ENDS], [5, 20]),
    "jitter about the steps": ([[19.0, 41.0, 59.0, 79.5]], [20]),
}


@pytest.mark.parametrize(
    "kind", [pytest.param(kind, marks=[pytest.mark.mpi] * ("each" in kind)) for kind in RATES]
)
def test_each_reading_counts_by_its_own_sensors_rate(comm, log, kind):
    times, durations = RATES[kind]
    value, notes = outcome(comm, log(times, "20,0.1,\n20,0.5,\n20,0.95,\n"))
    terms = [
        WEIGHTS[i] * np.sum(duration * (2 + RATE * t - reading(i, t)) ** 2) / 2
        for i, (t, duration) in enumerate(zip(map(np.array, times), durations, strict=True))
    ]
    assert value == pytest.approx(sum(terms), rel=1e-9)
    least, most = np.min(durations), np.max(durations)
    assert (f"time of {least} to {most}, by" if least < most else f"time of {most}.") in notes


def test_a_large_misfit_does_not_trip_the_check_of_a_small_cost(comm, log):
    with level(comm, log([ENDS] * 3)) as made:
        point = made.objective.evaluate(np.zeros(len(made.objective.lower)))
        # Sums in another order differ in their last digits, and no more.
        assert made.discretisation.verify(replace(point, value=point.value * (1 + 1e-14))) == []
        with pytest.raises(SolverError, match="fails its check"):
            made.discretisation.verify(replace(point, value=point.value * (1 + 1e-11)))


def test_a_gap_is_the_same_however_it_is_written(comm, log):
    times = LOGS["a missing row"][0]
    table = reading(np.arange(3), np.array(ENDS)[:, None])
    table[1, 1] = np.nan
    spellings = [lambda y: app.Sensors(y, PLACES, table, WEIGHTS)]
    spellings += [lambda y: app.Sensors(y, PLACES, np.ma.masked_invalid(table.T).T, WEIGHTS)]
    for sensors in spellings:
        assert outcome(comm, sensors)[0] == pytest.approx(expected(times, 20), rel=1e-9)
    for cell in ("", "NaN", "#N/A"):
        value, _ = outcome(comm, log(times, f"40,0.5,{cell}\n"))
        assert value == pytest.approx(expected(times, 20), rel=1e-9)


def test_times_that_were_rounded_in_print_are_the_steps(comm, tmp_path):
    rows = [f"{t + 0.1},{x},{reading(i, t):.17g}\n" for t in ENDS for i, x in enumerate(PLACES)]
    (tmp_path / "log.csv").write_text("t,x,c\n" + "".join(rows))
    value, notes = outcome(
        comm, lambda y: app.Sensors.read(y, tmp_path / "log.csv", weight=WEIGHTS)
    )
    assert value == pytest.approx(expected([ENDS] * 3, 20), rel=1e-9)
    assert "reading" not in notes


def test_times_in_another_unit_are_refused_until_the_problem_has_one(comm, tmp_path):
    path = tmp_path / "log.csv"
    path.write_text("t [min],x,c\n0.5,0.5,1\n")
    with pytest.raises(InputError, match=r'0\.5 min and the problem.s to 80.*time_unit="s"'):
        outcome(comm, lambda y: app.Sensors.read(y, path))
    value, _ = outcome(comm, lambda y: app.Sensors.read(y, path, time_unit="s"))
    assert value == pytest.approx(20 * (2 + RATE * 30 - 1) ** 2 / 2)


def test_a_state_without_a_rate_of_change_has_no_value_before_the_first_step(comm, log):
    value, notes = outcome(comm, log([[10.0, 30.0]] * 3), rate_of_change=False)
    misses = 2 + 20 * RATE - reading(np.arange(3), 30.0)
    assert value == pytest.approx(20 * WEIGHTS @ misses**2 / 2)
    assert "3 readings before the first step's end" in notes


@pytest.mark.mpi
@pytest.mark.three
def test_taylor_with_readings_between_the_steps(comm, log):
    with level(comm, log([FAST, [3.0, 31.5, 40.0], [55.5]])) as made:
        assert taylor(made).passed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("t,x,c\n1700000000,0.5,1\n1700000020,0.5,1\n", "Count them from the problem's start"),
        ("t,x,c\n0,0.5,1\n", "takes readings after t = 0"),
        ("stamp,x,c\n2025-03-01 12:00,0.5,1\n2025-03-01 12:01,0.5,2\n", "a date or a time of day"),
        ("t,x,c\n20,0.5,\n40,0.5,\n", "line 2 has no value, and nor has any other"),
        ("t,x,c\n20,0.5,1\n,0.5,2\n", "line 3: column 't' has no value"),
    ],
)
def test_a_log_that_cannot_be_placed_in_time_is_refused(comm, tmp_path, text, message):
    (tmp_path / "log.csv").write_text(text)
    with pytest.raises(InputError, match=message):
        outcome(comm, lambda y: app.Sensors.read(y, tmp_path / "log.csv"))
