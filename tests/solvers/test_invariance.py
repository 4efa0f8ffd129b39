"""A result depends neither on the origins nor on the units in which its problem is written."""

from mpi4py import MPI

import pytest
from dolfinx.mesh import create_unit_square
from ufl import dx, exp, grad, inner, pi, sin

import app

CHANGES = [
    {"origin": 1000.0, "constant": 1000.0, "ambient": 293.15},
    {"length": 1e-3, "unit": 1e-9},
]


def steered(origin=0.0, constant=0.0, ambient=0.0, length=1.0, unit=1.0, degree=1, cost=1e-9):
    """The result, and its objective without the constant and the unit."""

    def define(domain):
        number = domain.constant
        u, y, v = domain.function("u", degree), domain.function("y"), domain.test_function()
        x, area = [(x - number(origin)) / number(length) for x in domain.x], number(length**2)
        target = number(ambient) + sin(2 * pi * x[0]) * exp(2 * x[0]) / 6 * sin(2 * pi * x[1])
        size = u**2 + (area * grad(u) ** 2 if degree else 0)
        density = ((y - target) ** 2 + number(cost) * size) / 2 + number(constant)
        return app.Problem(
            u,
            number(unit) * density / area * dx,
            K=length**2 / 4,
            state=y,
            equation=(area * inner(grad(y), grad(v)) - u * v) * dx,
            state_dirichlet={None: ambient},
        )

    mesh = create_unit_square(MPI.COMM_WORLD, 14, 14)
    mesh.geometry.x[:, :2] = origin + length * mesh.geometry.x[:, :2]
    result = app.solve(define, mesh, fit=True)
    return result, result.objective / unit - constant


def test_a_long_fit_is_the_same_in_any_frame():
    result, value = steered()
    assert result.summary["fit"]["steps"] > 45  # enough to magnify round-off to a per cent
    for change in CHANGES:
        assert steered(**change)[1] == pytest.approx(value, rel=1e-6), change


def test_a_piecewise_constant_control_is_the_same_in_any_frame():
    _, value = steered(degree=0, cost=1e-6)
    for change in CHANGES:
        assert steered(degree=0, cost=1e-6, **change)[1] == pytest.approx(value, rel=1e-6), change
