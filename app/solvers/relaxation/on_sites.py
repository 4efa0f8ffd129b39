"""The minimum on given sites by the dual, which needs no cost of u where bounds hold it."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Mask
from app.protocols import Level, Point
from app.solvers.journal import Journal, State
from app.solvers.newton import Minimum
from app.solvers.options import RelaxationOptions
from app.solvers.relaxation import dual, interior, shares

# Gaps, relative as in a certificate: the one that is asked for, one that the sites' own answers may
# add to it, and one that is left only where the dual has failed.
WANTED = 1e-6
TOLERATED = 1e-3
UNSOLVED = 0.05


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
        if interior.is_costless(objective, self.options.interior):
            minimum = by_interior(level, nodes, guess, self.options, journal)
            if minimum.converged:
                return minimum
        start = None if objective.convex else objective.admit(level.incidence.spread(nodes) * guess)
        return self.minimum(level, nodes, start, journal)

    def minimum(
        self, level: Level, sites: Mask, start: Point | None, journal: Journal
    ) -> DualMinimum:
        """In the basin of the `start`, if one is given. That must lie on the sites."""
        objective = level.objective
        relaxation = dual.Relaxation(level, shares.AMPLE, self.options, sites)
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
        scale = shares.scale(objective, own.value)
        if point.value - own.value > (0.0 if descend else TOLERATED * scale):
            point = own
        bound = max(shares.bound_on(level, sites, each) for each in (found.point, point))
        solved = point.value - bound <= (UNSOLVED if found.notes.converged else WANTED) * scale
        return DualMinimum(point, journal.counts.newton - steps, solved, bound)


def by_interior(
    level: Level, sites: Mask, guess: Floats | None, options: RelaxationOptions, journal: Journal
) -> DualMinimum:
    """For a u whose bounds are all finite. It is never worse than the guess."""
    objective = level.objective
    steps = journal.counts.newton
    points = []
    if guess is not None:
        given = objective.admit(level.incidence.spread(sites) * guess)
        if np.isfinite(given.value):
            points = [given]
            bound = shares.bound_on(level, sites, given)
            if given.value - bound <= interior.tolerance(objective, given, given, options.interior):
                return DualMinimum(given, 0, True, bound)
    central = interior.Interior(level, shares.AMPLE, options.interior, sites).solve(guess, journal)
    point = min([central.minimum, *points], key=lambda each: each.value)
    bound = max(shares.bound_on(level, sites, each) for each in (central.point, point))
    near = point.value - bound <= UNSOLVED * shares.scale(objective, point.value)
    solved = central.converged and near
    return DualMinimum(point, journal.counts.newton - steps, solved, bound)
