"""The weight of a gradient cost that would make a fine mixture solid, in the problem's units."""

import numpy as np

from app.core import parallel
from app.discrete.mesh_problem import MeshProblem
from app.protocols import Point

WAVES = 8  # across the domain: the finest ripple that is to survive
CELLS = 8  # that a wave needs


def gradient_cost(level: MeshProblem, point: Point) -> float:
    """At this weight a ripple of u costs as much by its gradient as it changes the misfit. Finer
    ones are suppressed, and what is smoother is hardly biased, as the state damps ripples."""
    incidence = level.incidence
    objective = level.objective
    comm = level.space.comm
    active = incidence.active(point.u)
    size = parallel.total(comm, incidence.sizes[active]) / parallel.count(comm, active)
    wavelength = max(level.space.extent() / WAVES, CELLS * size ** (1 / incidence.dim))
    wavenumber = 2 * np.pi / wavelength
    places = (x - parallel.smallest(comm, x) for x in level.centres.T[: incidence.dim])
    waves = sum(np.cos(wavenumber * x) for x in places)
    ripple = point.u * incidence.spread(np.asarray(waves))
    cost = objective.separation.curvatures * ripple
    product = objective.hessian.convex_times(point, ripple) - cost
    square = parallel.dot(comm, incidence.sizes, incidence.pool(ripple**2))
    gradient_square = objective.step_length * wavenumber**2 * square
    return parallel.dot(comm, ripple, product) / 2 / gradient_square
