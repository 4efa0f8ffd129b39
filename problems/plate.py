"""A plate of two materials with holes: clamped at the holes, on springs along its top edge,
pulled along its right edge, and under its own weight. Where should it be free to deflect?"""

from ufl import dx, grad, inner

from app import Domain, Problem

MESH = "../meshes/plate.geo"
N = 96


def define(domain: Domain, springs: float = 20.0, pull: float = 0.05) -> Problem:
    u = domain.function("u")
    stiffness = domain.piecewise({"stiff": 2.0, "soft": 1.0})
    weight = domain.piecewise({"stiff": 1.6, "soft": 1.0})
    energy = (stiffness * inner(grad(u), grad(u)) / 2 + weight * u) * dx
    energy += springs / 2 * u**2 * domain.ds("top") - pull * u * domain.ds("right")
    return Problem(u, energy, K=0.5 * domain.measure, dirichlet=["holes", "left", "bottom"])
