"""A table over time does what the formula does that it was sampled from."""

import gzip

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_unit_interval
from tools import level_of
from ufl import dx, grad, inner

import app
from app import Domain, InputError
from app.problem.domain import data_checksums
from app.problem.time import signal_notes


def wave(t, sin=np.sin):
    return 1 + sin(3 * t)


def write(path, times, values):
    np.savetxt(path, np.column_stack([times, values]), delimiter=",", header="t,g", comments="")
    return path


def wall(domain, path=None):
    """The signal is a wall's temperature, an initial value, a load, a coefficient and a bound."""
    g = domain.signal(path) if path else None
    u, y = domain.function("u", degree=0), domain.function("y")
    v, time = domain.test_function(y), domain.time(end=1.0, steps=5)
    g = g if path else wave(time.t, ufl.sin)
    load = u + (g + time.previous(g)) / 2
    heat = ((y - time.previous(y)) / time.dt - load) * v + g * inner(grad(y), grad(v))
    return app.Problem(
        u,
        ((y - 9) ** 2 + 0.01 * u**2) * dx,
        K=0.25,
        bounds=(0, g),
        state=y,
        equation=heat * dx,
        time=time,
        initial=g,
        state_dirichlet={"left": g},
    )


@pytest.mark.mpi
def test_a_long_table_gives_what_its_formula_gives(comm, tmp_path_factory):
    times = np.linspace(0, 1, 5001)
    path = write(tmp_path_factory.mktemp("signal") / "g.csv", times, wave(times))
    options = {"dim": 1, "n": 8, "method": "dc", "comm": comm}
    formula = app.solve(wall, **options)
    table = app.solve(wall, parameters={"path": comm.bcast(str(path))}, **options)
    assert table.objective == pytest.approx(formula.objective, rel=1e-9)


def test_another_table_needs_no_other_forms_and_has_another_checksum(tmp_path):
    signatures, checksums = set(), set()
    for rows in (3, 2000):
        times = np.linspace(0, 1, rows)
        path = write(tmp_path / "g.csv", times, wave(times))
        with level_of(wall, dim=1, n=4, parameters={"path": str(path)}) as level:
            signatures.add(level.assembler.adopt(level.problem.equation).signature())
            checksums.add(*data_checksums(level.domain))
            notes = level.discretisation.notes()
        assert any("miss its value" in note for note in notes) == (rows == 3)
    assert (len(signatures), len(checksums)) == (1, 2)


@pytest.fixture
def domain():
    return Domain(create_unit_interval(MPI.COMM_SELF, 2))


@pytest.fixture
def saved(tmp_path):
    def save(content):
        (tmp_path / "g.csv").write_bytes(
            content if isinstance(content, bytes) else content.encode()
        )
        return tmp_path / "g.csv"

    return save


def seen(time, expression):
    """Its value in each step."""
    values = []
    for t in time.times:
        time.t.value = t
        constants = ufl.algorithms.analysis.extract_constants(expression)
        values.append(expression((0,), {c: c.value.tolist() for c in constants}))
    return values


COMSOL = "% Model: a.mph\n% Version: COMSOL 6.2\n"
TABLES = {
    "plain": ("t,value\n0,0\n60,6\n120,0\n", {}),
    "no header": ("0 0\n60 6\n120 0\n", {}),
    "any order": ("T;Time [s]\n0;120\n6,0;60\n0;0\n6;60\n", {}),
    "header in a comment": ("# P [W], t [min]\n0,0\n6,1\n0,2\n", {"time_unit": "s"}),
    "unit in the title": ("Time unit: min\nt,P\n0,0\n1,6\n2,0\n", {"time_unit": "s"}),
    "gaps": ("t,a,b\n0,1,0\n20,1,\n40,1,NaN\n60,,6\n120,1,0\n", {"name": "b"}),
    "channels in turn": ("t\ta\tb\n0\t\t0\n30\t1\t\n60\t\t6\n90\t1\t\n120\t\t0\n", {"name": "b"}),
    "invalid rows": ("t,P,valid\n0,0,1\n30,99,0\n60,6,1\n120,0,1\n", {}),
    "packed": (gzip.compress(b"t,value\n0,0\n60,6\n120,0\n"), {}),
    "comsol table": (
        f"{COMSOL}% Table: Probe\n% Time (s)    Temperature (K), Point: (0, 1)\n0 0\n60 6\n120 0\n",
        {},
    ),
    "comsol point": (
        f"{COMSOL}% Dimension: 1\n% x   T (K) @ t=0   T (K) @ t=60   T (K) @ t=120\n0.5 0 6 0\n",
        {},
    ),
    "fluent report": (
        '"p-rfile"\n"Time Step" "p etc.."\n("Time Step" "p" "flow-time")\n0 0 0\n1 6 60\n2 0 120\n',
        {},
    ),
    "fluent profile": ("((load transient 3 0)\n(time 0 60 120)\n(q 0 6 0)\n)\n", {}),
    "tecplot": ('VARIABLES = "t" "T"\nZONE I=3\n0 0\n60 6\n120 0\n', {}),
}


@pytest.mark.parametrize("kind", TABLES)
def test_a_signal_is_linear_between_its_rows_and_one_step_earlier_exact(domain, saved, kind):
    content, options = TABLES[kind]
    time = domain.time(120, 4)
    signal = domain.signal(saved(content), **options)
    assert seen(time, signal) == pytest.approx([3, 6, 3, 0])
    assert seen(time, time.previous(signal)) == pytest.approx([0, 3, 6, 3], abs=0)
    assert seen(time, time.previous(time.previous(signal))) == pytest.approx([0, 0, 3, 6])


def test_a_vector(domain, saved):
    wind = domain.signal(saved("t,vy,vx\n0,0,0\n2,4,2\n"))
    time = domain.time(2, 2)
    assert [seen(time, part) for part in wind] == [[1, 2], [2, 4]]


@pytest.mark.parametrize(
    ("content", "note"),
    [
        ("t,g\n30,1\n120,2\n", "has its first value at all times before t = 30"),
        ("t,g\n0,1\n50,\n120,2\n", "leaves out 1 row that has no value"),
        ("t [s],g\n0,1\n86400,2\n", "is used up to t = 120 s only"),
        ("t,g\n0,0\n40,0\n45,7\n50,0\n120,1\n", "miss its value 7 at t = 45"),
    ],
)
def test_the_run_says_where_it_departs_from_the_rows(domain, saved, content, note):
    domain.signal(saved(content))
    (said,) = signal_notes(domain.time(120, 4))
    assert note in said


def test_more_steps_see_a_peak_and_a_jump_needs_none(domain, saved):
    domain.signal(saved("t,g\n0,0\n40,0\n45,7\n50,0\n70,0\n70.001,5\n120,5\n"))
    assert signal_notes(domain.time(120, 24)) == []


@pytest.mark.parametrize("time_first", [True, False])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("t,g\n0,1\n100,2\n", "from t = 0 to 100, .* Add a row for t = 120"),
        ("t,g\n40,1\n120,2\n", "Add a row for t = 0"),
        ("t [ms],g\n0,1\n120000,2\n", 'go up to 120000 ms .* time_unit="s"'),
        ("t,g\n0,1\n60,1\n60,2\n120,2\n", "line 4 repeats the time of line 3.* for a jump"),
        ("time [weeks],g\n0,1\n900,2\n", "900 weeks .* Write them in the unit"),
        ("x,g\n0,1\n120,2\n", "a signal needs the time"),
        ("t,a,b\n0,1,1\n120,2,2\n", "'a', 'b'. Choose"),
        ("0,1,1\n120,2,2\n", "without a header, a signal has two columns"),
        ("time,g\n12:00:00,1\n12:02:00,2\n", "has a date or a time of day"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(domain, saved, content, message, time_first):
    calls = [lambda: domain.time(120, 4), lambda: domain.signal(saved(content))]
    with pytest.raises(InputError, match=rf"g\.csv.*{message}"):
        for call in calls if time_first else calls[::-1]:
            call()


def test_a_signal_needs_a_time(domain, saved):
    u, signal = domain.function(), domain.signal(saved("t,g\n0,1\n1,2\n"))
    with pytest.raises(InputError, match="holds a signal, and the problem has no time"):
        app.Problem(u, (u - signal) ** 2 * dx)
