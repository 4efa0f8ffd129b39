"""Heaters of limited power in a channel flow. T is the air's temperature above the wanted one.
Air enters 5 degrees too cold and loses heat through the walls. Where should the heaters go, for it
to be right in the room downstream?"""

from ufl import as_vector, dot, dx, grad, inner

from app import Domain, Problem

MESH = "../meshes/channel.geo"
N = 32


def define(domain: Domain, diffusion: float = 0.02, power: float = 16.0) -> Problem:
    u, T, v = domain.function("u"), domain.function("T"), domain.test_function()
    _, y = domain.x
    wind = as_vector([4 * y * (1 - y), 0])
    equation = (diffusion * inner(grad(T), grad(v)) + dot(wind, grad(T)) * v - u * v) * dx
    equation += 0.01 * (T + 10) * v * domain.ds("walls")
    misfit = T**2 * domain.dx("room")
    return Problem(
        u,
        objective=0.5 * misfit + (1e-3 * u**2 + 1e-6 * inner(grad(u), grad(u))) * dx,
        K=0.25,
        dirichlet=[],
        bounds=(0, power),
        region="heaters",
        state=T,
        equation=equation,
        state_dirichlet={"inlet": -5},
        misfit=misfit,
    )
