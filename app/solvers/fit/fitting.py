"""When a run fits the mesh, and what it makes of a fitted one.

A smooth edge stays smooth when its mesh is refined. So a support that a level resolves is fitted
there, and the moved mesh is refined in place of the run's own.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.protocols.level import Found, Level
from app.protocols.motion import Immovable, Motion
from app.protocols.objective import Objective, Point
from app.solvers import newton
from app.solvers.fit.descent import STEPS, Aim, descend, restated, three_digits
from app.solvers.journal import Journal, Outcome
from app.solvers.team import Copy
from app.sparsity import knapsack

# The corners of a fitted edge cost the cube of its cells' size. That stays below the error of the
# refined mesh if the support is so many cells across, times four for each refinement.
ACROSS = 2
# A sketch need only be right to a fraction of a fine cell, which takes so many times two for each.
SKETCH_ACROSS = 5
# The share of the nodes on either side of an edge that lie at it, if a level resolves it.
RESOLVED = {1: 0.1, 2: 0.25, 3: 0.75}
# The most rounds of a fit: on a small level, and on one with more nodes than this.
ROUNDS = 8
FEW_ROUNDS = 2
LARGE = 12_000
# What two steps must gain falls as the final mesh's own error does: with the square of its cells
# across the support, or for a sketch with their number. The last value is the least.
ENOUGH = 0.1
SKETCH_ENOUGH = 0.03
LEAST_GAIN = 1e-5
SMALL_CELLS = 25_000  # up to which a sketch pays even for a mesh that is only twice as fine
TIE = 1e-7  # of what fitting gains
MIXTURE = (0.5, 3.0)  # of its nodes, the share at its edge; and the ratio of that to a ball's
FINE_MIXTURE = "the support is a fine mixture, which has no edge to smooth"
NO_GAIN = "moving the nodes gains nothing"
PIECEWISE_CONSTANT = "the unknown is piecewise constant, and needs no smooth edge"


class Fitting[L: Level]:
    """`depth` is that of the run's finest level. A `sketch` is only a start, and is not refined.
    `steps` replaces the usual limit of a fit."""

    def __init__(
        self,
        depth: int,
        motion: Callable[[L, Point], Motion],
        unconstrained: Callable[[Level], Point],
        journal: Journal,
        sketch: bool = False,
        steps: int | None = None,
    ) -> None:
        self._depth = depth
        self._motion = motion
        self._sketch = sketch
        self._unconstrained = unconstrained
        self._journal = journal
        self._rounds = steps and math.ceil(steps / STEPS)

    def is_due(self, level: Level, point: Point) -> bool:
        """Whether to fit on this level, though there are finer ones."""
        refinements = self._depth - level.depth
        needed = ACROSS * 4**refinements
        if self._sketch:
            if refinements < 2 and level.incidence.site_count > SMALL_CELLS:
                return False
            needed = min(needed, SKETCH_ACROSS * 2**refinements)
        near = refinements > 0 and _across(level, point) >= needed
        return near and _is_resolved(level, point)

    def best(self, found: Found[L], K: float, rivals: Sequence[Point] = ()) -> Found[L]:
        """On a moved mesh of the run's size; or as it was found, with the reason if one is due."""
        level = found.level
        fitted = []
        why = []
        if level.piecewise_constant:
            return replace(found, notes=found.notes | {"unfitted": PIECEWISE_CONSTANT})
        measure = level.incidence.support_measure
        used = measure(found.point.u)
        needed = measure(self._unconstrained(level).u)
        if not (0 < used < needed and knapsack.fits(used, K)):
            return found
        points = [point for point in rivals or [found.point] if not is_mixture(level, point)]
        for point, outcome in zip(points, self._descents(level, points, K), strict=True):
            try:
                fitted.append(restated(level, point, outcome, K, self._journal))
            except Immovable as error:
                why.append(str(error))
        # Of the mirror images of one shape, the first is the best on any number of ranks.
        best = found
        tie = TIE * max([found.value - each.value for each in fitted], default=0.0)
        for each in fitted:
            best = each if each.value < best.value - tie else best
        try:
            if best is found:
                raise Immovable([*why, NO_GAIN if points else FINE_MIXTURE][0])
            if level.depth < self._depth and not self._sketch:
                best = self._refined(best, K)
        except Immovable as error:
            return replace(found, notes=found.notes | {"unfitted": str(error)})
        return best

    def _descents(self, level: L, points: Sequence[Point], K: float) -> list[Outcome]:
        """On a copy, and from no digit that depends on the partition, a descent is the same on any
        number of ranks."""
        journal = self._journal
        least = self._unconstrained(level).value
        small = level.vertices.node_count <= LARGE
        rounds = self._rounds or (ROUNDS if small else FEW_ROUNDS)
        phase = "start" if self._sketch else "fit"
        aims = [Aim(K, least, self._enough(level, point), rounds, phase, small) for point in points]

        def together(point: Point, aim: Aim, held: Outcome | None) -> Outcome:
            return descend(level, held or Outcome(point), aim, self._motion, journal)

        if not points or (own := level.copy_for_fit) is None:
            runs = map(partial(partial, together), points, aims)
            return [journal.stage(level, "fit", run) for run in runs]

        def alone(u: Floats, aim: Aim, journal: Journal) -> Outcome:
            start = Outcome(Point(u, np.nan, u))
            return journal.stage(
                own, "fit", lambda _: descend(own, start, aim, self._motion, journal)
            )

        copy = Copy(level, own)
        starts = [_rounded(copy.whole(point.u), own.objective) for point in points]
        tasks = list(map(partial(partial, alone), starts, aims))
        return [part for part, _ in copy.stages(journal, "fit", tasks)]

    def _enough(self, level: L, point: Point) -> float:
        across = _across(level, point) * 2 ** max(self._depth - level.depth, 0)
        return max(SKETCH_ENOUGH / across if self._sketch else ENOUGH / across**2, LEAST_GAIN)

    def _refined(self, coarse: Found[L], K: float) -> Found[L]:
        level = coarse.level
        guess = coarse.point.u
        journal = self._journal
        while level.depth < self._depth:
            level = level.finer()
            guess = level.prolong(guess)
        if not knapsack.fits(level.incidence.support_measure(guess), K):
            raise Immovable("the support no longer fits once the moved mesh is refined")

        def run(_: Outcome | None) -> Outcome:
            nodes = level.incidence.spread(level.incidence.active(guess))
            solution = newton.minimise_on(level.objective, nodes, guess, journal.pulse)
            journal.counts.newton += solution.steps
            journal.record(level, "fit", solution.point, K)
            return Outcome(solution.point)

        return Found(level, journal.stage(level, "refinement", run).point, coarse.notes)


def _across(level: Level, point: Point) -> float:
    incidence = level.incidence
    cells = parallel.count(incidence.comm, incidence.sites_at(incidence.active(point.u)))
    return float(cells ** (1 / incidence.dim))


def _is_resolved(level: Level, point: Point) -> bool:
    """Lobes that touch may part on a finer mesh, and narrow gaps may close. A fit does neither."""
    incidence = level.incidence
    comm = level.incidence.comm
    signs = np.sign(incidence.signed(point.u))
    movable = incidence.active(level.objective.movable)
    positive, negative, zero = (incidence.grow(signs == sign, 1) for sign in (1, -1, 0))
    inside = (signs > 0) & (negative | zero) | (signs < 0) & (positive | zero)
    outside = (signs == 0) & movable & (positive | negative)
    most = RESOLVED[incidence.dim]
    return parallel.count(comm, inside) <= most * parallel.count(comm, signs) and (
        parallel.count(comm, outside) <= most * parallel.count(comm, (signs == 0) & movable)
    )


def is_mixture(level: Level, point: Point) -> bool:
    incidence = level.incidence
    comm = level.incidence.comm
    dim = level.incidence.dim
    active = incidence.active(point.u)
    count = parallel.count(comm, active)
    at_edge = active & incidence.grow(~active, 1)
    most = max(MIXTURE[0] * count, MIXTURE[1] * 2 * dim * count ** (1 - 1 / dim))
    return bool(parallel.count(comm, at_edge) > most)


def _rounded(u: Floats, objective: Objective) -> Floats:
    """To three digits or so, but for what rests on a bound."""
    rounded = objective.clip(three_digits(u))
    return np.where((u == objective.lower) | (u == objective.upper), u, rounded)
