"""Controls with no cost or a tiny one, against SciPy's solvers and other numbers of ranks."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from scipy.optimize import lsq_linear, minimize
from tools import dense_quadratic, level_of
from ufl import dx, grad, inner, max_value

import app
from app.discrete.options import DiscreteOptions, PreconditionerOptions
from app.protocols import Budget
from app.solvers.journal import Journal
from app.solvers.options import SolverOptions
from app.solvers.relaxation import shares
from app.solvers.relaxation.dual import Relaxation
from app.solvers.support import solver_for

OPTIONS = SolverOptions()


def plate(domain, alpha=0.0, lower=0.0, K=0.012):
    """30 cm square, in SI units, and to be at 353 K."""
    q, T, v = domain.function("q", 0), domain.function("T"), domain.test_function()
    heat = (inner(grad(T), grad(v)) + 25 * (T - 295) * v - q * v) * dx
    target = 353 + 300 * domain.x[0] * domain.x[1]
    objective = ((T - target) ** 2 + domain.constant(alpha) * q**2) / 2 * dx
    equation = {"state": T, "equation": heat, "state_dirichlet": {}}
    return app.Problem(q, objective, K, bounds=(lower, 15000), **equation)


def square(comm, n):
    return mesh.create_rectangle(comm, [[0, 0], [0.3, 0.3]], [n, n])


def least_squares(objective, free, lower, upper):
    H, b = dense_quadratic(objective)
    squares, vectors = np.linalg.eigh(H[free][:, free])
    kept = squares > 1e-14 * squares[-1]
    roots, vectors = squares[kept] ** 0.5, vectors[:, kept].T
    rows, load = upper * roots[:, None] * vectors, vectors @ b[free] / roots
    size = np.linalg.norm(load)
    u = np.zeros(len(free))
    u[free] = upper * lsq_linear(rows / size, load / size, (lower / upper, 1), "bvls", 1e-14).x
    return objective.evaluate(u)


@pytest.mark.parametrize("lower", [0.0, -2000.0])
@pytest.mark.parametrize("alpha", [0.0, 1e-20, 1e-12, 1e-8])
def test_the_minimum_on_a_support_is_that_of_bounded_least_squares(alpha, lower):
    parameters = {"alpha": alpha, "lower": lower}
    with level_of(plate, square(MPI.COMM_SELF, 8), parameters=parameters, method="auto") as level:
        objective = level.objective
        sites = np.sin(40 * level.centres[:, 0]) + np.cos(30 * level.centres[:, 1]) > 0
        best = least_squares(objective, sites, lower, 15000)
        u = best.u
        solver = solver_for(level, OPTIONS)
        for guess in (0 * u, np.roll(u, 1)):
            found = solver.solve(level, sites, guess, Journal())
            assert found.converged and found.steps <= 30
            assert found.point.value == pytest.approx(best.value, abs=2e-9 * objective.gain(best))
            assert not found.point.u[~sites].any()
            held = sites & (np.abs(best.gradient) > 0.05 * np.abs(best.gradient[sites]).max())
            assert np.isin(found.point.u[held], (lower, 15000)).all()  # exactly
        assert solver.solve(level, sites, u, Journal()).steps == 0


@pytest.mark.mpi
def test_coarse_states_that_are_too_coarse_give_way_to_finer_ones(comm):
    values = []
    for nodes in ((20, 100), (1000, 8000)):
        tuning = DiscreteOptions(preconditioner=PreconditionerOptions(coarse_nodes=nodes))
        with level_of(plate, square(comm, 24), comm, method="auto", discrete=tuning) as level:
            objective = level.objective
            sites = level.incidence.active(objective.movable)
            found = solver_for(level, OPTIONS).solve(level, sites, objective.origin.u, Journal())
            assert found.converged and objective.linear_iterations < 15 * found.steps
            values.append(found.point.value)
    assert values[0] == pytest.approx(values[1], abs=2e-9 * objective.origin.value)


def test_the_relaxation_is_that_of_a_general_solver():
    budget = Budget(0.008)
    with level_of(plate, square(MPI.COMM_SELF, 4), method="auto") as level:
        origin, costs = level.objective.origin.value, level.incidence.costs
        H, b = dense_quadratic(level.objective)
        H, b = 15000**2 * H / origin, 15000 * b / origin
        best = minimize(
            lambda z: (1 + z @ (H @ z / 2 - b), H @ z - b),
            0 * b,
            jac=True,
            bounds=[(0, 1)] * len(b),
            constraints={"type": "ineq", "fun": lambda z: 1 - costs @ z / budget.K},
            tol=1e-14,
        )
        relaxation = Relaxation(level, budget, OPTIONS.relaxation)
        found = relaxation.solve(level.objective.origin, 1e-6, Journal(), settle=True)
        bound = shares.lower_bound(level, budget, found.point)
        assert bound <= origin * best.fun == pytest.approx(bound, rel=1e-5)
        assert relaxation.shares_at(found).shares == pytest.approx(best.x, abs=1e-2)


@pytest.mark.mpi
@pytest.mark.parametrize("alpha", [0.0, 1e-14])
def test_the_result_without_a_cost_is_the_same_on_any_ranks(comm, alpha):
    alone, shared = (
        app.solve(plate, square(each, 12), parameters={"alpha": alpha})
        for each in (MPI.COMM_SELF, comm)
    )
    assert shared.converged and shared.feasible
    assert shared.objective == pytest.approx(alone.objective, rel=1e-5)
    assert shared.certificate["bound"] == pytest.approx(alone.certificate["bound"], rel=1e-5)


@pytest.mark.mpi
def test_a_source_in_time_is_fitted_to_few_readings_in_few_products(comm):
    def plume(domain):
        s, c, v = domain.function("s", 0), domain.function("c"), domain.test_function()
        time = domain.time(end=400.0, steps=8)
        spread = (c - time.previous(c)) / time.dt * v + 2 * c.dx(0) * v.dx(0)
        sensors = app.Sensors(c, [[90.0], [140.0]], [1e-3, 5e-4])
        equation = {"state": c, "equation": (spread + (0.5 * c.dx(0) - s) * v) * dx}
        cost = domain.constant(0) * s**2 * dx
        return app.Problem(s, cost, 200, bounds=(0, 1e-3), time=time, sensors=sensors, **equation)

    with level_of(plume, mesh.create_interval(comm, 40, [0, 200]), comm, method="auto") as level:
        objective = level.objective
        everywhere = level.incidence.active(objective.movable)
        found = solver_for(level, OPTIONS).solve(level, everywhere, objective.origin.u, Journal())
        assert found.converged
        assert objective.linear_iterations <= 16 + 6 * found.steps
    with level_of(plume, mesh.create_interval(MPI.COMM_SELF, 40, [0, 200]), method="auto") as level:
        best = least_squares(level.objective, level.objective.movable, 0, 1e-3)
    assert found.point.value == pytest.approx(best.value, rel=2e-6)


def test_a_temperature_limit_is_kept_within_a_small_budget():
    def board(domain):
        h, T, v = domain.function("h", 0), domain.function("T"), domain.test_function()
        power = 4e4 * max_value(1 - ((domain.x[0] - 0.04) / 0.01) ** 2, 0)
        heat = (0.032 * inner(grad(T), grad(v)) + ((20 + h) * (T - 313) - power) * v) * dx
        equation = {"state": T, "equation": heat, "state_dirichlet": {}}
        return app.Problem(h, max_value(T - 358, 0) ** 2 * dx, 0.015, bounds=(0, 1500), **equation)

    result = app.solve(board, mesh.create_interval(MPI.COMM_SELF, 80, [0, 0.16]))
    assert result.converged and result.feasible
    assert (result.objective / 0.16) ** 0.5 < 1e-6  # kelvin above the limit
