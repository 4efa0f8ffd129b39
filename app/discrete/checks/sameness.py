"""Whether a rank's own copy of a level holds the same problem."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Level
from app.sparsity.keys import noise


def same_problem(level: Level, copy: Level) -> bool:
    """A problem's function may sum over all ranks, or use arrays in the first mesh's order."""
    comm = level.incidence.comm
    places = copy.incidence.places(level.incidence.keys)
    same = True
    for ours, theirs in zip(_probes(level), _probes(copy), strict=True):
        size = parallel.largest(comm, np.abs(ours[np.isfinite(ours)]))
        same &= np.allclose(theirs[places], ours, rtol=0, atol=1e-8 * size)
    return not parallel.anywhere(comm, not same)


def _probes(level: Level) -> list[Floats]:
    objective = level.objective
    incidence = level.incidence
    direction = objective.movable * noise(incidence.keys)
    product = objective.hessian.hessian_times(objective.origin, direction)
    costs = incidence.spread(incidence.lumped_cost)
    return [objective.origin.gradient, product, objective.lower, objective.upper, costs]
