"""The minimum on given sites by the dual, which needs no cost of u where bounds hold it."""

from typing import NamedTuple

import numpy as np

from app.core import parallel
from app.core.arrays import Mask
from app.protocols.level import Level
from app.protocols.objective import Point
from app.solvers.journal import Journal, Outcome
from app.solvers.relaxation import dual as relaxation
from app.solvers.relaxation import shares

# Gaps, relative as in a certificate: the one that is asked for, one that the sites' own answers may
# add to it, and one that is left only where the dual has failed.
WANTED = 1e-6
TOLERATED = 1e-3
UNSOLVED = 0.05


class OnSites(NamedTuple):
    """No value on the sites is below the `bound`, if the objective is convex."""

    point: Point
    bound: float
    converged: bool


def by_the_dual(
    level: Level,
    support: Mask,
    journal: Journal,
    near: Outcome | None = None,
    start: Point | None = None,
) -> OnSites:
    """The minimum on these sites, with or without curvature.

    Args:
        near: a relaxation whose slope is a good guess.
        start: a point on these sites, in whose basin the minimum is wanted.
    """
    objective = level.objective
    incidence = level.incidence
    first, width = (near.point, near.notes["width"]) if near else (objective.origin, None)
    descend = False
    if start is not None and np.isfinite(start.value):
        first = start
        descend = True
    found = relaxation.relax(
        level, np.inf, first, WANTED, journal, width=width, support=support, descend=descend
    )
    values = relaxation.shares_at(level, np.inf, found, support).values
    # Under wide bounds the sites' answers magnify the slope's error, and the dual's own point not.
    point, other = (objective.admit(incidence.spread(support) * u) for u in (values, found.point.u))
    scale = relaxation.scale(objective, other.value)
    if point.value - other.value > (0.0 if descend else TOLERATED * scale):
        point = other
    bound = max(_bound(level, support, each) for each in (found.point, point))
    gap = point.value - bound
    solved = gap <= (UNSOLVED if found.notes["converged"] else WANTED) * scale
    return OnSites(point, bound, solved)


def _bound(level: Level, support: Mask, point: Point) -> float:
    """From the tangent at this point."""
    gains = shares.answer_at(level, point).gains + level.objective.price
    most = parallel.dot(level.incidence.comm, level.incidence.costs[support], gains[support])
    return shares.tangent(level, point)[0] - most
