"""`lower_bound` is a true bound, or null."""

import numpy as np
import pytest
import ufl
from tools import level_of
from ufl import dx, exp, grad, inner

import app
from app.discrete.objectives.convex_objective import is_convex


def well(domain):
    """Convex near zero, with a far deeper well at u = 1."""
    u = domain.function()
    hollow = 30 * exp(-(((u - 1) / 0.2) ** 2))
    return app.Problem(u, (inner(grad(u), grad(u)) / 2 - 1e-3 * u - hollow) * dx, K=0.75)


def test_a_critical_point_of_a_function_with_two_wells_is_no_bound():
    result = app.solve(well, dim=1, n=16, fit=False)
    assert result.summary["lower_bound"] is None
    assert result.lower_bound == -np.inf


def skewed(domain, coupling):
    u, x = domain.function(), domain.x
    off = domain.constant(coupling) * x[0]
    conductivity = ufl.as_matrix([[1, off], [off, 1]])
    return app.Problem(u, (inner(conductivity * grad(u), grad(u)) / 2 + 1e3 * u**2 - u) * dx)


@pytest.mark.mpi
@pytest.mark.parametrize(("coupling", "convex"), [(0.99, True), (1.2, False)])
def test_an_anisotropic_energy_is_convex_if_its_tensor_is_definite(comm, coupling, convex):
    with level_of(skewed, comm=comm, n=6, parameters={"coupling": coupling}) as level:
        assert is_convex(level) == convex


def test_an_elastic_energy_is_convex():
    def elastic(domain):
        u = domain.function(shape=(2,))
        strain = ufl.sym(grad(u))
        stress = 2 * strain + 3 * ufl.tr(strain) * ufl.Identity(2)
        return app.Problem(u, (inner(stress, strain) / 2 - u[1]) * dx)

    with level_of(elastic, n=3) as level:
        assert is_convex(level)


def hot_plate(domain):
    """A heater without a cost. The even power of 1450 meets the target exactly."""
    q, T, v = domain.function("q", degree=0), domain.function("T"), domain.test_function()
    heat = (0.01 * inner(grad(T), grad(v)) + 25 * (T - 295) * v - q * v) * dx
    misfit = (T - 353) ** 2 * dx
    return app.Problem(q, misfit, bounds=(0, 6000), state=T, equation=heat, state_dirichlet={})


def test_without_a_cost_the_bound_is_one_true_number_for_all_budgets():
    results = app.sweep(hot_plate, dim=1, n=48, K=[0.1, 0.5, 0.99])
    (bound,) = {result.lower_bound for result in results}
    assert bound == 0
