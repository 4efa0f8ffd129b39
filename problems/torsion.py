"""Torsion: of all supports of measure K, a ball is the stiffest. Try --dim 1, 2 and 3.

Where the ball fits, the minimum is -K^3/24 in 1D, -K^2/(16 pi) in 2D and -2 pi R^5/45 in 3D.
"""

from ufl import dx, grad, inner

from app import Domain, Problem

N = {1: 512, 2: 256, 3: 32}


def define(domain: Domain) -> Problem:
    u = domain.function("u")
    return Problem(u, objective=(inner(grad(u), grad(u)) / 2 - u) * dx)
