"""The minimum on given sites by the dual, which needs no cost of u where bounds hold it."""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Point
from app.solvers.journal import Journal, State
from app.solvers.newton import Minimum
from app.solvers.options import RelaxationOptions
from app.solvers.relaxation import dual, shares

# Gaps, relative as in a certificate: the one that is asked for, one that the sites' own answers may
# add to it, and one that is left only where the dual has failed.
WANTED = 1e-6
TOLERATED = 1e-3
UNSOLVED = 0.05
_AMPLE = Budget(np.inf)


@dataclass(frozen=True)
class DualMinimum(Minimum):
    """No value on the sites is below the `bound`, if the objective is convex."""

    bound: float


@dataclass(frozen=True)
class ByDual:
    """A `SupportSolver` for a piecewise constant u, with or without curvature. The gradient of a
    relaxation that is `near` is a good guess."""

    options: RelaxationOptions
    near: State[dual.Notes] | None = None

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        objective = level.objective
        start = None if objective.convex else objective.admit(level.incidence.spread(nodes) * guess)
        return self.minimum(level, nodes, start, journal)

    def minimum(
        self, level: Level, sites: Mask, start: Point | None, journal: Journal
    ) -> DualMinimum:
        """In the basin of the `start`, if one is given. That must lie on the sites."""
        objective = level.objective
        relaxation = dual.Relaxation(level, _AMPLE, self.options, sites)
        steps = journal.counts.newton
        descend = start is not None and bool(np.isfinite(start.value))
        if start is not None and descend:
            found = relaxation.solve(start, WANTED, journal, descend=True)
        elif self.near is not None and objective.convex:
            found = relaxation.solve(self.near.point, WANTED, journal, width=self.near.notes.width)
        else:
            found = relaxation.solve(objective.origin, WANTED, journal)
        # Under wide bounds the sites' answers magnify the gradient's error, and the dual's own
        # point does not.
        inside = level.incidence.spread(sites)
        point = objective.admit(inside * relaxation.shares_at(found).values)
        own = objective.admit(inside * found.point.u)
        scale = dual.scale(objective, own.value)
        if point.value - own.value > (0.0 if descend else TOLERATED * scale):
            point = own
        bound = max(_bound(level, sites, each) for each in (found.point, point))
        solved = point.value - bound <= (UNSOLVED if found.notes.converged else WANTED) * scale
        return DualMinimum(point, journal.counts.newton - steps, solved, bound)


def _bound(level: Level, sites: Mask, point: Point) -> float:
    """From the tangent at this point."""
    gains = shares.answer_at(level, _AMPLE, point).gains
    most = parallel.dot(level.incidence.comm, level.incidence.costs[sites], gains[sites])
    return shares.tangent(level, point)[0] - most
