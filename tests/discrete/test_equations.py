"""Nonlinear equations, several states, time and sensors."""

from mpi4py import MPI

import numpy as np
import pytest
import skfem
import ufl
from scipy.sparse.linalg import spsolve
from skfem.models import laplace, mass
from tools import ROOT, command, level_of, summary
from ufl import dx, grad, inner

import app


def functions(domain):
    return domain.function("u", degree=0), domain.function("y"), domain.test_function()


def reacting(domain, reaction, **more):
    u, y, v = functions(domain)
    equation = (inner(grad(y), grad(v)) + reaction(u, y, ufl) * v) * dx
    cost = (y - domain.x[0]) ** 2 / 2 + 1e-4 * u**2 / 2
    return app.Problem(u, cost * dx, state=y, equation=equation, **more)


def semilinear(domain):
    return reacting(domain, lambda u, y, _: 50 * y**3 - u)


def bilinear(domain):
    return reacting(domain, lambda u, y, _: u * y - 20, bounds=(0, 50))


def chained(domain):
    """Two load cases, of which the second is also heated by the square of the first."""
    (u, y, v), z = functions(domain), domain.function("z")
    equations = [inner(grad(y), grad(v)) - u * v, inner(grad(z), grad(v)) - (u + 9 * y**2) * v]
    cost = (y - 1) ** 2 + (z - domain.x[0]) ** 2 + 1e-4 * u**2
    sides = [{"left": 0}, {"right": 1}]
    return app.Problem(
        u, cost / 2 * dx, state=[y, z], equation=[e * dx for e in equations], state_dirichlet=sides
    )


def heated(domain, c=0, steps=3):
    """Crank and Nicolson's step, with all that can depend on time doing so."""
    (u, y, v), time, x = functions(domain), domain.time(0.6, steps), domain.x
    before, t = time.previous(y), time.t
    flux = (1 + t) * inner(grad(y + before), grad(v)) / 2
    equation = ((y - before) / time.dt * v + flux + c * y**3 * v - u * v) * dx
    return app.Problem(
        u,
        ((y - t * x[0]) ** 2 + 1e-3 * u**2) / 2 * dx,
        state=y,
        equation=equation,
        state_dirichlet={"left": t},
        time=time,
        initial=x[0] * x[1],
        final=(y - 1) ** 2 * dx,
        sensors=app.Sensors(y, [[0.3, 0.4]], np.arange(steps)[:, None], weight=0.1),
        bounds=(-40 * t, None),
    )


@pytest.mark.mpi
@pytest.mark.parametrize("define", [semilinear, bilinear, chained, heated, lambda d: heated(d, 5)])
@pytest.mark.three
def test_taylor(define):
    test = app.taylor_test(define, n=4)
    assert test.gradient_order == pytest.approx(2, abs=0.15)
    assert test.hessian_order == (np.inf if define is heated else pytest.approx(3, abs=0.25))


class Reference:
    """scikit-fem on the mesh of a serial result."""

    def __init__(self, y):
        V = y.function_space
        points = V.tabulate_dof_coordinates()[:, :2].round(12)
        mesh = skfem.MeshTri(points.T.copy(), V.dofmap.list.T.copy())
        self.basis = basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=4)
        self.x, self.nodes = np.asarray(basis.global_coordinates()), points.T
        self.A, self.M = laplace.assemble(basis), mass.assemble(basis)

    def at_points(self, f):
        if isinstance(f, np.ndarray):
            return np.asarray(self.basis.interpolate(f))
        return f.x.array[f.function_space.dofmap.list]

    def integral(self, values):
        return (self.basis.dx * values).sum()

    def solve(self, A, reaction, held, values=0.0, rhs=0.0):
        """A y + reaction(y) = rhs, by Newton's method with a complex step."""
        y = held * values
        for _ in range(12):
            r = reaction(self.at_points(y) + 1e-30j) + 0j * self.x[0]
            residual = (
                A @ y - rhs + skfem.LinearForm(lambda v, w: w.r * v).assemble(self.basis, r=r.real)
            )
            J = A + skfem.BilinearForm(lambda u, v, w: w.r * u * v).assemble(
                self.basis, r=r.imag / 1e-30
            )
            y[~held] -= spsolve(J[~held][:, ~held].tocsc(), residual[~held])
        return y


@pytest.mark.parametrize(
    ("define", "reaction"),
    [(semilinear, lambda u, y: 50 * y**3 - u), (bilinear, lambda u, y: u * y - 20)],
)
def test_a_nonlinear_state_against_scikit_fem(define, reaction):
    result = app.solve(define, n=6)
    other = Reference(result.state)
    u, held = other.at_points(result.u), (other.nodes % 1 == 0).any(axis=0)
    y = other.solve(other.A, lambda y: reaction(u, y), held)
    assert result.state.x.array == pytest.approx(y, abs=1e-9)
    cost = (other.at_points(y) - other.x[0]) ** 2 + 1e-4 * u**2
    assert result.objective == pytest.approx(other.integral(cost / 2), rel=1e-9)
    assert result.converged
    assert result.objective <= app.solve(define, n=6, method="dc").objective
    assert (result.certificate, result.summary["lower_bound"]) == (None, None)


def test_a_chain_against_scikit_fem():
    result = app.solve(chained, n=6)
    other = Reference(result.state[0])
    u, x = other.at_points(result.u), other.nodes[0]
    y = other.at_points(other.solve(other.A, lambda _: -u, x == 0))
    z = other.solve(other.A, lambda _: -u - 9 * y**2, x == 1, 1.0)
    assert result.state[1].x.array == pytest.approx(z, abs=1e-9)
    cost = (y - 1) ** 2 + (other.at_points(z) - other.x[0]) ** 2 + 1e-4 * u**2
    assert result.objective == pytest.approx(other.integral(cost / 2), rel=1e-9)


@pytest.mark.parametrize("c", [0, 5])
def test_time_against_scikit_fem(c):
    result = app.solve(heated, n=5, parameters={"c": c})
    other, total = Reference(result.state[0]), 0.0
    y, A, M = other.nodes.prod(axis=0), other.A, other.M
    for step, t in enumerate([0.2, 0.4, 0.6]):
        u, half = other.at_points(result.u[step]), (1 + t) / 2 * A
        rhs = (M / 0.2 - half) @ y
        y = other.solve(M / 0.2 + half, lambda y, u=u: c * y**3 - u, other.nodes[0] == 0, t, rhs)
        assert result.state[step].x.array == pytest.approx(y, abs=1e-9)
        assert u.min() >= -40 * t - 1e-12
        assert not u[result.support.x.array == 0].any()
        sensor = (other.basis.probes(np.array([[0.3], [0.4]])) @ y)[0]
        cost = (other.at_points(y) - t * other.x[0]) ** 2 + 1e-3 * u**2
        total += 0.2 * (other.integral(cost) + 0.1 * (sensor - step) ** 2) / 2
    assert result.objective == pytest.approx(total + other.integral((other.at_points(y) - 1) ** 2))
    assert result.converged
    assert result.feasible
    assert result.certificate is None if c else result.certificate["gap"] < 0.05


def test_a_constant_operator_is_factorised_once():
    with level_of(ROOT / "problems/heating.py", n=4) as level:
        (equation,) = level.objective.states.equations
        assert len({id(equation.solver(step)) for step in range(20)}) == 1


def test_what_cannot_fit_is_refused_before_it_is_tried():
    with pytest.raises(app.InputError, match=r"memory.*steps"):
        app.solve(ROOT / "problems/heating.py", n=24, parameters={"steps": 10**8})


def test_a_trial_without_a_state_is_rejected():
    """Bratu's equation has no solution under a strong source, and the target asks for one."""

    def define(domain, c=1.0):
        u, y, v = functions(domain)
        equation = (inner(grad(y), grad(v)) - (domain.constant(c) * ufl.exp(y) + u) * v) * dx
        return app.Problem(u, ((y - 1.5) ** 2 + 1e-3 * u**2) * dx, state=y, equation=equation)

    with level_of(define, dim=1, n=16) as level:
        assert level.objective.evaluate(np.full(16, 50.0)).value == np.inf
        start = level.objective.origin.value
    for method in ("auto", "dc"):
        result = app.solve(define, dim=1, n=16, method=method)
        assert result.converged
        assert result.objective < start / 2
    with pytest.raises(app.InputError, match="no solution of the state equation for u = 0"):
        app.solve(define, dim=1, n=16, parameters={"c": 4.0})


def test_an_indefinite_hessian_still_gives_a_descent():
    def define(domain):
        return reacting(domain, lambda u, y, _: -30 * u**2 - u)

    with level_of(define, n=4) as level:
        objective, ones = level.objective, np.ones(len(level.incidence.keys))
        assert ones @ objective.hessian_times(objective.origin, ones) < 0
        start = objective.origin.value
    result = app.solve(define, n=4, K=1)
    assert result.converged
    assert result.objective < 0.6 * start


def test_two_sources_are_found_from_noisy_sensors():
    result = app.solve(ROOT / "problems/sources.py", n=24, comm=MPI.COMM_SELF)
    x = result.support.function_space.tabulate_dof_coordinates()[result.support.x.array > 0, :2]
    upper = x.sum(axis=1) > 1
    for found, centre in ((x[~upper], (0.3, 0.35)), (x[upper], (0.7, 0.65))):
        assert np.linalg.norm(found.mean(axis=0) - centre) < 0.05


@pytest.mark.slow
def test_a_source_from_a_table_is_the_expression(tmp_path):
    rows = [f"{x};{y};{1 + x - 2 * y};7" for x in (0, 1) for y in (0, 1)]
    (table := tmp_path / "g.csv").write_text("\n".join(["x;y;g;h", *rows]))
    words = ["--source-file", table, "--name", "g", "--n", 6, "--no-plot", "--out", tmp_path]
    assert command("poisson", *words).returncode == 0
    typed = app.solve("poisson", n=6, parameters={"source": "1 + x - 2*y"})
    assert summary(tmp_path)["objective"] == pytest.approx(typed.objective, rel=1e-9)
    table.write_text(table.read_text().replace("0;0;1;", "0;0;1.000001;"))
    source = {"path": str(table), "name": "g"}
    with pytest.raises(app.InputError, match="data's checksums"):
        app.solve("poisson", n=6, parameters={"source": source}, out=tmp_path, resume=True)


def in_time(write):
    def define(domain):
        (u, y, v), time = functions(domain), domain.time(1, 2)
        given = {"state": y, "equation": (y - time.previous(y) - u) * v * dx, "time": time}
        return app.Problem(u, (u**2 + y**2) * dx, **given | write(u, y, v, time, domain))

    return define


@pytest.mark.parametrize(
    ("write", "cause"),
    [
        (lambda *_: {"time": None}, "Pass it as time="),
        (lambda u, y, v, t, d: {"equation": (y - t.previous(u) - u) * v * dx}, "u is none"),
        (lambda u, y, v, t, d: {"equation": t.previous(t.previous(y))}, "one step only"),
        (
            lambda u, y, v, t, d: {"equation": (y - u) * v * dx, "initial": 1},
            "initial has no effect",
        ),
        (lambda u, y, v, t, d: {"weight": 1 + t.t}, "fixed in time"),
        (lambda u, y, v, t, d: {"sensors": app.Sensors(y, [[0, 0]], [[1]] * 3)}, "at 3 times"),
        (lambda u, y, v, t, d: {"state": [y, d.function("z")]}, "2 states and 1 equations"),
        (
            lambda u, y, v, t, d: {
                "state": [y, z := d.function("z")],
                "equation": [(y - z) * v * dx, (z - u) * v * dx],
            },
            "solved after it",
        ),
    ],
)
def test_slips_are_named(write, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(in_time(write), n=2)
