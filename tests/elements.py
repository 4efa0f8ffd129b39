"""Control problems whose states have other elements than scalar linear ones."""

from basix.ufl import element, mixed_element
from ufl import (
    CellDiameter,
    FacetNormal,
    as_vector,
    avg,
    div,
    dot,
    dS,
    ds,
    dx,
    grad,
    inner,
    jump,
    split,
    sym,
)

import app
from app.discrete.options import DiscreteOptions, StateOptions


def lagrange(domain, degree, vector=False):
    shape = (domain.dim,) if vector else None
    return element("Lagrange", domain.mesh.basix_cell(), degree, shape=shape)


def tracking(domain, u, y, equation, seen=None, cost=1e-4, **more):
    """Brings `seen`, by default the state, towards x / 10 in each component."""
    seen = y if seen is None else seen
    target = domain.x[0] / 10
    if seen.ufl_shape:
        target = as_vector([target] * seen.ufl_shape[0])
    size = u**2 + (grad(u) ** 2 / 100 if u.ufl_element().degree else 0)
    objective = ((seen - target) ** 2 + domain.constant(cost) * size) / 2 * dx
    return app.Problem(u, objective, state=y, equation=equation, **more)


def quadratic(domain, degree=0, **more):
    u, y = domain.function("u", degree), domain.function("y", 2)
    v = domain.test_function(y)
    more = {"state_dirichlet": {"left": domain.x[domain.dim - 1] ** 2}} | more
    return tracking(domain, u, y, (inner(grad(y), grad(v)) - u * v) * dx, **more)


def elastic(domain, degree=0, order=1, **more):
    shape = (domain.dim,)
    u, y = domain.function("u", degree, shape), domain.function("y", order, shape)
    v = domain.test_function(y)
    equation = (2 * inner(sym(grad(y)), sym(grad(v))) + 3 * div(y) * div(v) - dot(u, v)) * dx
    rest = (None,) * (domain.dim - 1)
    more = {"state_dirichlet": {"left": 0, "right": (0.05, *rest)}} | more
    return tracking(domain, u, y, equation, **more)


def flow(domain, degree=0, order=2, viscosity=1.0):
    """The force, the state, its test function, and Stokes's residual."""
    pair = mixed_element([lagrange(domain, order, vector=True), lagrange(domain, 1)])
    u, w = domain.function("u", degree, (domain.dim,)), domain.function("w", element=pair)
    (y, p), (v, q) = split(w), split(domain.test_function(w))
    residual = domain.constant(viscosity) * inner(grad(y), grad(v)) - p * div(v) - q * div(y)
    if order == 1:
        residual -= CellDiameter(domain.mesh) ** 2 / 10 * inner(grad(p), grad(q))
    return u, w, domain.test_function(w), (residual - dot(u, v)) * dx


def stokes(domain, degree=0, order=2, viscosity=1.0, **more):
    """Enclosed, and with the pressure in the objective."""
    u, w, _, equation = flow(domain, degree, order, viscosity)
    return tracking(domain, u, w, equation, **more)


def navier_stokes(domain, **more):
    u, w, test, equation = flow(domain, viscosity=0.1)
    y, v = split(w)[0], split(test)[0]
    return tracking(domain, u, w, equation + dot(grad(y) * y, v) * dx, cost=1e-2, **more)


def helmholtz(domain, degree=0, k=7.0, **more):
    """The real and the imaginary part, with an absorbing boundary."""
    u = domain.function("u", degree)
    y = domain.function("y", element=mixed_element([lagrange(domain, 1)] * 2))
    (a, b), (v, w), k = split(y), split(domain.test_function(y)), domain.constant(k)
    inside = inner(grad(a), grad(v)) + inner(grad(b), grad(w)) - k**2 * (a * v + b * w) - u * v
    more = {"state_dirichlet": {"left": (0.1, 0)}} | more
    return tracking(domain, u, y, inside * dx + k * (b * v - a * w) * ds, **more)


def discontinuous(domain, degree=0, **more):
    """Symmetric interior penalties, which also hold the state at zero on the boundary."""
    u, y = domain.function("u", degree), domain.function("y", element=("DG", 1))
    v, n, penalty = domain.test_function(y), FacetNormal(domain.mesh), domain.constant(200)
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    equation += (penalty * y * v - dot(grad(y), n) * v - dot(grad(v), n) * y) * ds
    equation += penalty * jump(y) * jump(v) * dS
    equation -= (dot(avg(grad(y)), jump(v, n)) + dot(avg(grad(v)), jump(y, n))) * dS
    return tracking(domain, u, y, equation, **more)


def darcy(domain, degree=0, **more):
    """Poisson's equation with its flux in H(div)."""
    cell = domain.mesh.basix_cell()
    pair = mixed_element([element("RT", cell, 1), element("DG", cell, 0)])
    u, w = domain.function("u", degree), domain.function("w", element=pair)
    (flux, y), (tau, v) = split(w), split(domain.test_function(w))
    equation = (dot(flux, tau) + y * div(tau) + div(flux) * v + u * v) * dx
    more = {"state_dirichlet": {"left": 0.3 * FacetNormal(domain.mesh)}} | more
    return tracking(domain, u, w, equation, seen=y, **more)


def iterating(**options):
    """Tuning under which no state is factorised by choice."""
    return DiscreteOptions(state=StateOptions(direct_limit=(0, 0, 0), **options))
