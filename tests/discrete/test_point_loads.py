"""Loads at points, and boundary functions that follow the time."""

import numpy as np
import pytest
import ufl
from dolfinx import fem
from tools import level_of
from ufl import dx, grad, inner

import app
from app.discrete.shape.motion import MeshMotion
from app.discrete.unknowns.functions import functions


def loaded(domain, points=((0.3, 0.6),), values=1.0, degree=0, write=None):
    u, y, v = domain.function("u", degree), domain.function("y"), domain.test_function()
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    given = {"state": y, "equation": equation, "point_loads": app.PointLoads(y, points, values)}
    given |= write(u, y, v, equation) if write else {}
    return app.Problem(u, (y**2 + 1e-4 * u**2) / 2 * dx, K=0.1, **given)


def at_rest(define, **options):
    with level_of(define, **options) as level:
        level.discretisation.verify(level.objective.origin)
        return functions(level, level.objective.origin)["state"]


@pytest.mark.mpi
def test_greens_function_of_an_interval(comm):
    """Linear elements have it exactly at the nodes, wherever the loads are."""
    places, sizes = [0.3, 0.5, 0.77], [2.0, -1.0, 0.5]
    y = at_rest(lambda domain: loaded(domain, places, sizes), comm=comm, dim=1, n=8)
    x = y.function_space.tabulate_dof_coordinates()[:, :1]
    assert y.x.array == pytest.approx(np.minimum(x, places) * (1 - np.maximum(x, places)) @ sizes)


@pytest.mark.mpi
def test_a_well_against_its_fourier_series(comm):
    m, n = np.ogrid[1:400, 1:400]
    modes = 2 * np.sin(0.3 * np.pi * m) * np.sin(0.6 * np.pi * n) / (np.pi**2 * (m**2 + n**2))
    with level_of(loaded, comm=comm, n=64) as level:
        assert level.objective.origin.value == pytest.approx((modes**2).sum() / 2, rel=3e-3)
    result = app.solve(loaded, n=12, comm=comm)
    assert 0 < result.summary["lower_bound"] <= result.objective < (modes**2).sum() / 10


def test_the_fit_holds_the_cell_of_a_load():
    with level_of(lambda domain: loaded(domain, degree=1), n=8) as level:
        x = level.space.points[:, :2]
        distances = np.linalg.norm(x - (0.3, 0.6), axis=1)
        point = level.objective.admit(1.0 * (distances < 0.25))
        with MeshMotion(level, point) as motion:
            moves = motion.whole(np.ones(motion.size)).reshape(-1, 2).any(axis=1)
        corners = level.discretisation.point_loads[0].vector(0) != 0
        assert corners.sum() == 3
        assert moves.any()
        assert not moves[corners].any()


def struck(domain, force):
    """A vector without boundary values, whose integral is the impulse of its loads."""
    u, y = domain.function("u", 0), domain.function("y", shape=(2,))
    v, time = domain.test_function(y), domain.time(1.0, 4)
    rate = inner(y - time.previous(y), v) / time.dt
    equation = (rate + (1 + y[0] ** 2) * inner(grad(y), grad(v)) - u * v[0]) * dx
    loads = [
        app.PointLoads(y, [[0.3, 0.6], [1, 1]], [force(domain, time), (0, 2)]),
        app.PointLoads(y[1], [0.5, 0.5], [[1], [0], [0], [3]]),
    ]
    more = {"state_dirichlet": {}, "time": time, "point_loads": loads}
    return app.Problem(u, (y**2 + 1e-2 * u**2) * dx, state=y, equation=equation, **more)


@pytest.mark.mpi
def test_loads_follow_the_time_and_signals(comm, folder):
    if comm.rank == 0:
        (folder / "pump.csv").write_text("t,q\n0,0\n0.5,4\n1,0\n")
    comm.Barrier()

    def define(domain):
        return struck(domain, lambda d, time: (d.signal(folder / "pump.csv"), time.t * d.x[1]))

    last = at_rest(define, comm=comm, n=3)[-1]
    mesh = last.function_space.mesh
    unit = fem.Constant(mesh, np.zeros(2))
    form = fem.form(inner(last, unit) * dx)
    for direction, impulse in (((1, 0), 8 / 4), ((0, 1), (0.6 * 2.5 + 4 * 2 + 4) / 4)):
        unit.value = direction
        assert comm.allreduce(fem.assemble_scalar(form)) == pytest.approx(impulse)
    assert app.taylor_test(define, n=3, comm=comm).passed


def test_a_load_on_a_held_boundary_is_noted():
    with level_of(lambda domain: loaded(domain, [[0.3, 0.6], [0, 0.4]]), n=4) as level:
        (note,) = level.notes()
        assert "points[1]" in note
        assert "no effect" in note


def test_resuming_with_a_mirrored_load_is_refused(tmp_path):
    def define(domain):
        return loaded(domain, place, 1.0)

    place = [0.25]
    app.solve(define, dim=1, n=8, out=tmp_path)
    place = [0.75]
    with pytest.raises(app.InputError, match="the point loads"):
        app.solve(define, dim=1, n=8, out=tmp_path, resume=True)


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"points": [[0.3, 1.6]]}, r"\(0.3, 1.6\) is outside the domain.*remove the load"),
        ({"values": [1, 2]}, r"shape \(2,\).*1 points"),
        ({"values": [np.nan]}, "not finite"),
        ({"values": np.sin}, "numbers or UFL"),
        ({"values": [[1], [2]]}, "2 sets of values.*no time"),
        ({"write": lambda u, y, *_: {"point_loads": app.PointLoads(u, [0, 0], 1)}}, "u is none"),
        ({"write": lambda u, y, *_: {"point_loads": app.PointLoads(y, [0, 0], u)}}, "but not u"),
        ({"write": lambda u, y, v, F: {"equation": F - v * ufl.dP}}, "app.PointLoads"),
    ],
)
def test_slips_are_named(given, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(lambda domain: loaded(domain, **given), n=2)


def walled(domain, wall):
    u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
    time = domain.time(1.0, 3)
    equation = ((y - time.previous(y)) / time.dt * v + inner(grad(y), grad(v)) - u * v) * dx
    value = wall(time)
    more = {"time": time, "state_dirichlet": {"left": value}, "initial": value}
    return app.Problem(u, (y**2 + u**2) * dx, state=y, equation=equation, **more)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "wall",
    [
        lambda time: lambda x: np.cos(3 * time.t.value) * (1 + x[1]),
        lambda _: lambda x, t: np.cos(3 * t) * (1 + x[1]),
        lambda _: lambda x, t=0.0: np.cos(3 * t) * (1 + x[1]),
        lambda time: lambda x, rate=3: np.cos(rate * time.t.value) * (1 + x[1]),
    ],
)
def test_boundary_functions_follow_the_time(comm, wall):
    with level_of(lambda domain: walled(domain, wall), comm=comm, n=3) as level:
        x = level.space.points[: level.space.owned]
        for t, state in zip(np.arange(4) / 3, level.objective.origin.state, strict=True):
            held = (x[:, 0] == 0) | (t == 0)
            assert state[held] == pytest.approx(np.cos(3 * t) * (1 + x[held, 1]))


def test_a_wall_from_a_closure_gives_the_result_of_ufl():
    def define(domain):
        u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
        time = domain.time(1.0, 10)
        mean, load = ((f + time.previous(f)) / 2 for f in (y, time.t * domain.x[0]))
        rate = (y - time.previous(y)) / time.dt - u - load
        return app.Problem(
            u,
            ((y - 1) ** 2 + 1e-2 * u**2) / 2 * dx,
            K=0.2,
            state=y,
            equation=(rate * v + 0.1 * inner(grad(mean), grad(v))) * dx,
            time=time,
            state_dirichlet={"left": lambda x: np.sin(3 * time.t.value) * (1 + x[1])},
        )

    assert app.solve(define, n=10).objective == pytest.approx(0.0786774, rel=1e-5)


def chain(time):
    value = 0.0
    for row in range(1500):
        value = ufl.conditional(time.t < row / 1500, row, value)
    return value


@pytest.mark.parametrize(
    ("define", "cause"),
    [
        (lambda d: walled(d, lambda time: np.cos(time.t.value)), r"time\.t\.value was read"),
        (lambda d: walled(d, chain), r"nested too deeply.*domain\.signal"),
        (
            lambda d: loaded(d, write=lambda *_: {"state_dirichlet": {"left": lambda x, t: x[0]}}),
            r"function of \(x, t\), and the problem has no time",
        ),
    ],
)
def test_what_cannot_follow_the_time_is_refused(define, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(define, n=2)
