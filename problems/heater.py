"""Heaters of limited power in a channel flow. Air enters at 15 degrees, loses heat through the
walls, and should be at 20 degrees in the room downstream. Where should the heaters go?"""

from ufl import as_vector, dot, dx, grad, inner

from app import Domain, Problem

MESH = "../meshes/channel.geo"
N = 64


def define(domain: Domain, diffusion: float = 0.02, power: float = 25.0) -> Problem:
    u, T, v = domain.function("u"), domain.function("T"), domain.test_function()
    _, y = domain.x
    wind = as_vector([4 * y * (1 - y), 0])
    equation = (diffusion * inner(grad(T), grad(v)) + dot(wind, grad(T)) * v - u * v) * dx
    equation += 0.05 * (T - 10) * v * domain.ds("walls")
    misfit = (T - 20) ** 2 * domain.dx("room")
    return Problem(
        u,
        objective=0.5 * misfit + (1e-4 * u**2 + 1e-7 * inner(grad(u), grad(u))) * dx,
        K=0.3,
        dirichlet=[],
        bounds=(0, power),
        region="heaters",
        state=T,
        equation=equation,
        state_dirichlet={"inlet": 15},
        misfit=misfit,
    )
