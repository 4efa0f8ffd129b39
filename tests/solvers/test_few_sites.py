"""The search among few sites, against enumeration and against sources that are known."""

import itertools
import signal

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from scipy.optimize import minimize
from tools import dense_quadratic, level_of, tuned
from ufl import dx, grad, inner

import app
from app.core.errors import Interrupted
from app.solvers.few.options import FewOptions
from app.solvers.few.quadratics import Quadratics
from app.solvers.options import SolverOptions


def least(H, load, l1, lower, upper):
    """By SciPy, with each coefficient split into its two signs."""
    size = len(load)

    def objective(parts):
        u = parts[:size] - parts[size:]
        slope = H @ u - load
        value = u @ (slope - load) / 2 + np.tile(l1, 2) @ parts
        return value, np.concatenate([l1 + slope, l1 - slope])

    bounds = [(0, most) for most in [*upper, *-lower]]
    options = {"ftol": 1e-15, "gtol": 1e-12}
    return minimize(objective, np.zeros(2 * size), jac=True, bounds=bounds, options=options).fun


def test_small_quadratics_against_scipy():
    random = np.random.default_rng(0)
    roots = random.normal(size=(30, 7, 4))
    A = roots @ roots.transpose(0, 2, 1) + 1e-9 * np.eye(7)
    b = random.normal(size=(30, 7))
    l1, lower, upper = random.uniform(0, 1, (3, 30, 7)) * (random.random((3, 30, 7)) < 0.7)
    problems = Quadratics(A, b, l1, -lower, upper)
    x = problems.minima(random.uniform(-lower, upper))
    assert ((-lower <= x) & (x <= upper)).all()
    best = [least(*each) for each in zip(A, -b, l1, -lower, upper, strict=True)]
    assert problems.values(x) == pytest.approx(best, abs=1e-8)


def observed(domain, seed, kind="plain", alpha=1e-7, **more):
    """Five sensors read noise, so no site is plainly the best. Sites differ in cost."""
    random = np.random.default_rng(seed)
    shape = (2,) if kind == "vector" else ()
    u, y = domain.function("u", degree=0, shape=shape), domain.function("y")
    v = domain.test_function()
    source = u[0] * v + u[1] * v.dx(0) / 5 if shape else u * v
    equation = (inner(grad(y), grad(v)) + y * v - source) * dx
    readings = random.uniform(-0.5, 1, 5)
    if kind == "time":
        more["time"] = time = domain.time(end=0.2, steps=3)
        equation += (y - time.previous(y)) / time.dt * v * dx
        readings = random.uniform(-0.1, 0.4, (3, 5))
    return app.Problem(
        u,
        domain.constant(alpha) * inner(u, u) * dx,
        state=y,
        equation=equation,
        state_dirichlet={},
        sensors=app.Sensors(y, random.uniform(0, 1, (5, 2)), readings),
        weight=1 + domain.x[0],
        **more,
    )


def enumerated(level, K, price):
    objective, incidence = level.objective, level.incidence
    H, load = dense_quadratic(objective)
    l1 = objective.l1_weights + 0 * load
    best = 0.0
    for count in range(1, int(K / incidence.costs.min()) + 1):
        for sites in itertools.combinations(range(incidence.site_count), count):
            cost = incidence.costs[list(sites)].sum()
            if cost <= K:
                on = incidence.spread(np.isin(np.arange(incidence.site_count), sites))
                parts = load[on], l1[on], objective.lower[on], objective.upper[on]
                best = min(best, least(H[np.ix_(on, on)], *parts) + price * cost)
    return objective.origin.value + best


@pytest.mark.parametrize(
    "data",
    [
        {"bounds": (-300, 300)},
        {"bounds": (0, 40), "alpha": 0.0},
        {"bounds": (-100, 200), "l1": 2e-3},
        {"bounds": (-300, 300), "price": 0.6},
        {"bounds": (-200, 200), "kind": "vector", "K": 0.17},
        {"bounds": (0, 100), "kind": "time", "alpha": 0.0, "K": 0.17},
    ],
    ids=["signed", "no cost", "l1", "price", "vector", "time"],
)
def test_the_enumerated_optimum(data):
    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    data = {"seed": 1, "K": 0.24, **data}
    with level_of(observed, square, method="auto", parameters=data) as level:
        best = enumerated(level, data["K"], data.get("price", 0.0))
    # So small a mesh is enumerated by the search too, unless that is turned off.
    for options in (FewOptions(), FewOptions(enumerated=0)):
        result = tuned(observed, square, parameters=data, solvers=SolverOptions(few=options))
        assert result.converged
        assert result.feasible
        assert result.objective == pytest.approx(best, rel=1e-5)
        assert result.certificate["bound"] <= best


def spots(domain, cubic=None):
    """The target is a smooth hill, which single cells can only approach."""
    u, y, v = domain.function("u", degree=0), domain.function("y"), domain.test_function()
    target = domain.expression("x * (1 - x) * y * (1 - y) * (8 + 20 * x * y)")
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    if cubic:
        equation += cubic * y**3 * v * dx
    cost = ((y - target) ** 2 + 1e-9 * u**2) * dx
    return app.Problem(u, cost, state=y, equation=equation, bounds=(0, 5000))


def test_a_nonlinear_state_against_every_single_site():
    square = mesh.create_unit_square(MPI.COMM_SELF, 3, 3)
    options = {"parameters": {"cubic": 30.0}, "K": 0.06}
    with level_of(spots, square, method="auto", **options) as level:

        def along(unit):
            def objective(t):
                point = level.objective.evaluate(100 * t[0] * unit)
                return point.value, [100 * point.gradient @ unit]

            return minimize(objective, [1.0], jac=True, bounds=[(0, 50)], tol=1e-12).fun

        best = min(along(unit) for unit in np.eye(18))
    assert app.solve(spots, square, **options).objective == pytest.approx(best, rel=1e-6)


def test_a_small_table_finds_the_same_sites():
    """As on a large mesh, it holds a part of the sites, and too few products to be exact."""
    small = SolverOptions(few=FewOptions(pool=120, probes=20, products=60, enumerated=0))
    square = mesh.create_unit_square(MPI.COMM_SELF, 12, 12)
    whole = app.solve(spots, square, K=2 / 288)
    part = tuned(spots, square, K=2 / 288, solvers=small)
    assert part.objective == pytest.approx(whole.objective, rel=1e-6)


@pytest.mark.mpi
def test_neither_the_ranks_nor_an_interruption_matter(comm, folder):
    """The mesh and the target are symmetric, so there are exact ties."""
    alone = app.solve(spots, mesh.create_unit_square(MPI.COMM_SELF, 8, 8), K=4 / 128)
    square = mesh.create_unit_square(comm, 8, 8)

    def stop(row):
        if row.phase == "exchange":
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        app.solve(spots, square, K=4 / 128, out=folder, callback=stop)
    resumed = app.solve(spots, square, K=4 / 128, out=folder, resume=True)
    assert resumed.objective == pytest.approx(alone.objective, rel=1e-9)
    assert sites_of(resumed) == sites_of(alone)


def sites_of(result):
    space = result.u.function_space
    centres = space.tabulate_dof_coordinates()[result.u.x.array != 0].round(6)
    return {tuple(centre) for part in space.mesh.comm.allgather(centres) for centre in part}
