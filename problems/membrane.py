"""A membrane that stiffens as it stretches: a convex energy that is not quadratic."""

from ufl import cos, dx, grad, inner, pi, sin

from app import Domain, Problem

N = 128


def define(domain: Domain, load: float = 40.0) -> Problem:
    u = domain.function("u")
    x, y = domain.x
    stretch = inner(grad(u), grad(u))
    g = domain.constant(load) * cos(pi * x) * sin(pi * y) * (1 + x / 4)
    return Problem(u, objective=(stretch / 2 + stretch**2 / 4 - g * u) * dx, K=0.4)
