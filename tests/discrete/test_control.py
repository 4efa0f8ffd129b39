"""Optimal control: derivatives, the preconditioner, and other solvers."""

from mpi4py import MPI

import numpy as np
import pytest
from tools import CONTROL, ROOT, extremes, level_of, owned
from ufl import as_vector, cosh, dot, dx, grad, inner

import app
from app.discrete.objectives import preconditioner
from app.discrete.objectives.control import Control
from app.discrete.states import solver as state_solver
from app.numerics.krylov import Accuracy
from app.sparsity.keys import noise


def convected(domain):
    """Not symmetric, not quadratic, with boundary values and a term that couples u and y."""
    u, y, v = domain.function("u"), domain.function("y"), domain.test_function()
    x = domain.x
    equation = (0.1 * inner(grad(y), grad(v)) + dot(as_vector([1, x[0]]), grad(y)) * v - u * v) * dx
    cost = cosh(y - 1) + 0.01 * (u + y) ** 2 + 1e-3 * inner(grad(u), grad(u))
    return app.Problem(
        u, cost * dx, state=y, equation=equation, state_dirichlet={"left": x[1], "top": 1}
    )


@pytest.mark.mpi
@pytest.mark.parametrize("problem", [CONTROL, convected, ROOT / "problems/membrane.py"])
def test_taylor(problem):
    test = app.taylor_test(problem, n=8)
    assert test.passed
    assert test.gradient_order == pytest.approx(2, abs=0.1)
    assert test.hessian_order == (np.inf if problem == CONTROL else pytest.approx(3, abs=0.1))


def test_taylor_notices_a_wrong_adjoint(monkeypatch):
    solver = state_solver.StateSolver
    monkeypatch.setattr(solver, "solve_transposed", solver.solve)
    monkeypatch.setattr(Control, "newton_step", lambda self, point, *_: np.ones(len(point.u)))
    monkeypatch.setattr("app.discrete.checks.objective.check_shape", lambda *_: None)
    assert not app.taylor_test(convected, n=8).passed


def test_taylor_and_solve_leave_the_problem_unchanged():
    with level_of(convected, n=6) as level:
        problem = level.problem
    problem.u.x.array[:], problem.state.x.array[:] = 3, 4
    assert app.taylor_test(problem).passed
    assert app.solve(problem, method="dc").converged
    assert np.all(problem.u.x.array == 3)
    assert np.all(problem.state.x.array == 4)


@pytest.mark.parametrize("beta", [1e-7, 1e-13])
def test_agrees_with_the_scipy_baseline(beta):
    from benchmarks.baseline import solve_control

    result = app.solve(CONTROL, n=24, method="dc", parameters={"beta": beta})
    geometry = result.u.function_space.mesh.geometry
    other = solve_control(geometry.x[:, :2], geometry.dofmaps[0], 0.25, 1e-7, beta)
    assert result.objective == pytest.approx(other.objective, rel=1e-3)
    assert result.summary["misfit"] == pytest.approx(other.misfit, rel=1e-3)


@pytest.mark.parametrize("beta", [1e-7, 1e-13])
def test_iterations_do_not_grow_with_the_mesh(beta):
    counts = []
    for n in (64, 128):
        with level_of(CONTROL, n=n, parameters={"beta": beta}) as level:
            objective = level.objective
            free = objective.movable & (level.space.points[:, 0] > 0.7)
            objective.newton_step(objective.origin, free, objective.origin.gradient, Accuracy(1e-9))
            counts.append(objective.linear_iterations)
    assert max(counts) <= 20


@pytest.mark.mpi
@pytest.mark.parametrize("problem", [CONTROL, convected])
def test_the_ranks_and_the_linear_solvers_do_not_matter(monkeypatch, problem):
    alone = app.solve(problem, n=10, method="dc", comm=MPI.COMM_SELF)
    assert app.solve(problem, n=10, method="dc").objective == pytest.approx(
        alone.objective, rel=1e-8
    )
    monkeypatch.setitem(state_solver.DIRECT_LIMIT, 2, 0)
    assert app.solve(problem, n=10, method="dc").objective == pytest.approx(
        alone.objective, rel=1e-8
    )


@pytest.mark.mpi
def test_the_state_has_its_own_boundary_values(comm):
    result = app.solve(convected, n=8, method="dc")
    y = owned(result.state)
    x = result.state.function_space.tabulate_dof_coordinates()[: len(y)]
    left = x[:, 0] < 1e-12
    assert comm.allreduce(left.sum()) == 9
    assert comm.allreduce(np.abs(y - x[:, 1])[left].sum()) < 1e-12
    assert extremes(result.u)[1] > 0


def newton_step(level, free):
    """With its relative residual, and the iterations that it took."""
    objective, comm = level.objective, level.space.comm
    origin, objective.linear_iterations = objective.origin, 0
    step = objective.newton_step(origin, free, origin.gradient, Accuracy(1e-10))
    missed = free * (objective.hessian_times(origin, step) - origin.gradient)
    sizes = [comm.allreduce(x @ x) ** 0.5 for x in (missed, free * origin.gradient)]
    return sizes[0] / sizes[1], objective.linear_iterations


@pytest.mark.mpi
@pytest.mark.parametrize(("problem", "refine"), [(CONTROL, 0), (CONTROL, 2), (convected, 2)])
def test_multigrid_stands_in_for_the_factorisation(monkeypatch, comm, problem, refine):
    monkeypatch.setattr(preconditioner, "MANY_NODES", 0)
    with level_of(problem, comm=comm, n=64 // 2**refine) as level:
        for _ in range(refine):
            level = level.finer()
        x = level.space.points[: level.space.owned, 0]
        for free in (level.objective.movable, level.objective.movable & (x > 0.2)):
            residual, iterations = newton_step(level, free)
            assert residual < 1e-7 and iterations <= 15
        assert level.objective._preconditioner.patience(free)
        monkeypatch.setattr(preconditioner, "CYCLE_PATIENCE", 1)
        assert newton_step(level, free)[0] < 1e-7
        assert level.objective._preconditioner.patience(free) is None


@pytest.mark.mpi
def test_a_preconditioner_that_moved_nodes_have_spoilt_is_made_again(comm):
    with level_of(CONTROL, comm=comm, n=32, parameters={"beta": 1e-13}) as level:
        space, free = level.space, level.objective.movable
        _, fresh = newton_step(level, free)
        counts, inner = [], np.flatnonzero(level.vertices.with_ghosts(1.0 * free))
        for turn in (1, 2):
            shift = 0.005 * noise(level.vertices.local_keys + turn)[inner, None]
            space.place(inner, space.points[inner, :2] + shift)
            level.objective.reassemble()
            residual, iterations = newton_step(level, free)
            assert residual < 1e-7
            counts.append(iterations)
        assert counts == pytest.approx([preconditioner.AGED_PATIENCE + fresh, fresh], abs=2)
