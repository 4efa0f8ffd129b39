"""Optimal control: derivatives, the preconditioner, and other solvers."""

from mpi4py import MPI

import numpy as np
import pytest
from elements import iterating
from tools import CONTROL, ROOT, extremes, level_of, owned, tuned
from ufl import as_vector, cosh, dot, dx, grad, inner

import app
from app.discrete.checks.taylor import taylor
from app.discrete.options import DiscreteOptions, PreconditionerOptions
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
@pytest.mark.three
def test_taylor(problem):
    test = app.taylor_test(problem, n=8)
    assert test.passed
    assert test.gradient_order == pytest.approx(2, abs=0.1)
    assert test.hessian_order == (np.inf if problem == CONTROL else pytest.approx(3, abs=0.1))


def test_taylor_notices_a_wrong_adjoint():
    with level_of(ROOT / "problems/semilinear.py", n=8) as level:
        assert taylor(level).passed
        (equation,) = level.discretisation.equations
        equation.blocks[0][0].mat.scale(1.1)  # the residual's derivative by u
        assert not taylor(level).passed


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
def test_the_ranks_and_the_linear_solvers_do_not_matter(problem):
    alone = app.solve(problem, n=10, method="dc", comm=MPI.COMM_SELF)
    assert app.solve(problem, n=10, method="dc").objective == pytest.approx(
        alone.objective, rel=1e-8
    )
    iterated = tuned(problem, n=10, method="dc", discrete=iterating())
    assert iterated.objective == pytest.approx(alone.objective, rel=1e-8)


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
@pytest.mark.parametrize(
    ("problem", "refine", "patience"),
    [(CONTROL, 0, 35), (CONTROL, 2, 35), (convected, 2, 35), (CONTROL, 0, 1), (convected, 2, 1)],
)
def test_multigrid_stands_in_for_the_factorisation(comm, problem, refine, patience):
    options = DiscreteOptions(
        preconditioner=PreconditionerOptions(many_nodes=0, cycle_patience=patience)
    )
    with level_of(problem, comm=comm, n=64 // 2**refine, discrete=options) as level:
        for _ in range(refine):
            level = level.finer()
        x = level.space.points[: level.space.owned, 0]
        for free in (level.objective.movable, level.objective.movable & (x > 0.2)):
            residual, iterations = newton_step(level, free)
            assert residual < 1e-7 and iterations <= 15
        # One iteration is too few, so the short cut is given up.
        assert level.objective.preconditioner.patience(free) == (
            None if patience == 1 else patience
        )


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
        assert counts == pytest.approx([PreconditionerOptions.aged_patience + fresh, fresh], abs=2)
