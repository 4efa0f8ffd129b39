"""When a run fits the mesh, and what it makes of a fitted one.

A smooth edge stays smooth when its mesh is refined. So a support that a level resolves is fitted
there, and the moved mesh is refined in place of the run's own.
"""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.protocols import Budget, Capability, Fit, Immovable, Level, Objective, Point, Solution
from app.solvers.fit.descent import STAGE, Aim, Notes, descend, three_digits
from app.solvers.journal import Journal, Kind, NoNotes, State
from app.solvers.relaxation import dual
from app.solvers.replica import Replica
from app.solvers.strategy import Context

TIE = 1e-7  # of what fitting gains
MIXTURE = (0.5, 3.0)  # of its nodes, the share at its edge; and the ratio of that to a ball's
FINE_MIXTURE = "the support is a fine mixture, which has no edge to smooth"
NO_GAIN = "moving the nodes gains nothing"
PIECEWISE_CONSTANT = "the unknown is piecewise constant, and needs no smooth edge"
_REFINEMENT = Kind("refinement", NoNotes)


@dataclass(frozen=True)
class Fitting[L: Level]:
    """`depth` is that of the run's finest level. A `sketch` is only a start, and is not refined."""

    context: Context
    depth: int
    sketch: bool = False

    def is_due(self, level: Level, point: Point) -> bool:
        """Whether to fit on this level, though there are finer ones."""
        options = self.context.options.fit
        refinements = self.depth - level.depth
        needed = options.across * 4**refinements
        if self.sketch:
            if refinements < 2 and level.incidence.site_count > options.sketch_cells:
                return False
            needed = min(needed, options.sketch_across * 2**refinements)
        near = refinements > 0 and _across(level, point) >= needed
        return near and _is_resolved(level, point, options.resolved[level.incidence.dim])

    def best(self, found: Solution[L], rivals: Sequence[Point] = ()) -> Solution[L]:
        """On a moved mesh of the run's size; or as it was found, with the reason if one is due."""
        level = found.level
        rules = found.budget.rules
        if not (rules or level.objective.has(Capability.SHAPE_DERIVATIVE)):
            return replace(found, unfitted=PIECEWISE_CONSTANT)
        # Under rules an edge is smoothed even where the budget does not bind.
        widest = level.objective.movable if rules else self.context.unconstrained(level).u
        if not (0 < found.cost < found.budget.cost(level, widest) and found.feasible):
            return found
        try:
            if rules.min_size or level.piecewise_constant:
                return self._smooth(found)
            best = self._best_moved(found, rivals or [found.point])
            return self._refined(best) if level.depth < self.depth and not self.sketch else best
        except Immovable as error:
            return replace(found, unfitted=str(error))

    def _smooth(self, found: Solution[L]) -> Solution[L]:
        """From a smoothed edge: the first way there that costs next to nothing."""
        level = found.level
        if not found.budget.rules.min_size and is_mixture(level, found.point):
            raise Immovable(FINE_MIXTURE)
        options = self.context.options.smoothing
        trimmed = replace(self._aim(level, found.point, found.budget), smoothing=options)
        aims = [replace(trimmed, smoothing=replace(options, trims=0))]
        allowance = 0.0
        if level.piecewise_constant and level.incidence.dim > 1:
            allowance = options.negligible * dual.scale(level.objective, found.point.value)
            aims = [trimmed, *aims]
            if not trimmed.small:
                # On a fine mesh the cells have found the shape, and each step of a descent is dear.
                fineness = (_across(level, found.point) / options.fine_across) ** 2
                bends = options.bends * min(max(fineness, 1.0), options.fine_factor)
                only = replace(trimmed, rounds=0, smoothing=replace(options, bends=bends))
                aims = [only, trimmed]

        def attempt(aim: Aim) -> Solution[L]:
            return self._restated(found, self._descents(level, [found.point], [aim])[0], allowance)

        for aim in aims[:-1]:
            with suppress(Immovable):
                return attempt(aim)
        return attempt(aims[-1])

    def _best_moved(self, found: Solution[L], rivals: Sequence[Point]) -> Solution[L]:
        points = [point for point in rivals if not is_mixture(found.level, point)]
        if not points:
            raise Immovable(FINE_MIXTURE)
        fitted = []
        reasons = []
        aims = [self._aim(found.level, point, found.budget) for point in points]
        ends = self._descents(found.level, points, aims)
        for point, end in zip(points, ends, strict=True):
            try:
                fitted.append(self._restated(replace(found, point=point), end))
            except Immovable as error:
                reasons.append(str(error))
        # Of the mirror images of one shape, the first is the best on any number of ranks.
        tie = TIE * max([found.value - each.value for each in fitted], default=0.0)
        best = found
        for each in fitted:
            best = each if each.value < best.value - tie else best
        if best is found:
            raise Immovable(reasons[0] if reasons else NO_GAIN)
        return best

    def _descents(
        self, level: L, points: Sequence[Point], aims: Sequence[Aim]
    ) -> list[State[Notes]]:
        """On a copy, and from no digit that depends on the partition, a descent is the same on any
        number of ranks."""
        journal = self.context.journal
        copy = level.copy_for_fit
        starts = list(zip(points, aims, strict=True))

        def together(point: Point, aim: Aim, held: State[Notes] | None) -> State[Notes]:
            return descend(self.context, level, held or State(point, Notes()), aim)

        if copy is None:
            return [journal.stage(level, STAGE, partial(together, *each)) for each in starts]

        def alone(u: Floats, aim: Aim, journal: Journal) -> State[Notes]:
            context = replace(self.context, journal=journal)
            start = State(Point(u, np.nan, u), Notes())
            return journal.stage(copy, STAGE, lambda _: descend(context, copy, start, aim))

        replica = Replica(level, copy)
        tasks = []
        for point, aim in starts:
            u = _rounded(replica.whole(point.u), copy.objective)
            tasks.append(partial(alone, u, aim))
        return [part for part, _ in replica.stages(journal, STAGE, tasks)]

    def _aim(self, level: L, point: Point, budget: Budget) -> Aim:
        options = self.context.options.fit
        small = level.vertices.node_count <= options.large
        # A piecewise constant u has its smooth edge from the start, and would only creep on.
        rounds = options.rounds if small and not level.piecewise_constant else options.few_rounds
        if self.context.plan.fit_steps and not self.sketch:
            rounds = math.ceil(self.context.plan.fit_steps / options.steps)
        across = _across(level, point) * 2 ** max(self.depth - level.depth, 0)
        enough = options.sketch_enough / across if self.sketch else options.enough / across**2
        least = self.context.unconstrained(level).value
        phase = "start" if self.sketch else "fit"
        return Aim(budget, least, max(enough, options.least_gain), rounds, phase, small)

    def _restated(
        self, start: Solution[L], end: State[Notes], allowance: float = 0.0
    ) -> Solution[L]:
        """What a descent has come to, on a new mesh. Raises Immovable unless that is better, or
        worse by less than the `allowance`."""
        level = start.level
        if end.shift is None:
            raise Immovable(end.notes.why)
        try:
            moved = level.moved(end.shift)
            nodes = level.incidence.active((end if level.piecewise_constant else start).point.u)
            minimum = self.context.solve_on(moved, nodes, end.point.u)
        except InputError as error:
            raise Immovable(f"the problem cannot be stated on the moved mesh ({error})") from error
        fit = Fit(level.depth, end.notes.steps, end.notes.capped)
        fitted = Solution(moved, minimum.point, start.budget, marginal=end.notes.marginal, fit=fit)
        if start.budget.rules.broken_by(moved, fitted.point.u):
            raise Immovable("moving the nodes would break a rule")
        if not (minimum.converged and start.budget.covers(fitted.cost)):
            raise Immovable("the support is over K once the data are stated on the moved mesh")
        gain = start.value + allowance - fitted.value
        if gain <= 0:
            raise Immovable("a smooth edge would raise the objective" if allowance else NO_GAIN)
        if moved.quadrature_change(fitted.point) - level.quadrature_change(start.point) > gain / 2:
            raise Immovable("its gain would not hold under finer quadrature")
        return fitted

    def _refined(self, coarse: Solution[L]) -> Solution[L]:
        journal = self.context.journal
        level = coarse.level
        guess = coarse.point.u
        while level.depth < self.depth:
            level = level.finer()
            guess = level.prolong(guess)
        if not coarse.budget.admits(level, guess):
            raise Immovable("the support is over K once the moved mesh is refined")

        def run(_: State[NoNotes] | None) -> State[NoNotes]:
            point = self.context.solve_on(level, level.incidence.active(guess), guess).point
            journal.record(level, "fit", point, coarse.budget)
            return State(point, NoNotes())

        return replace(coarse, level=level, point=journal.stage(level, _REFINEMENT, run).point)


def _across(level: Level, point: Point) -> float:
    incidence = level.incidence
    cells = parallel.count(incidence.comm, incidence.sites_at(incidence.active(point.u)))
    return float(cells ** (1 / incidence.dim))


def _is_resolved(level: Level, point: Point, most: float) -> bool:
    """Lobes that touch may part on a finer mesh, and narrow gaps may close. A fit does neither.
    So at `most` this share of the nodes on either side may lie at the edge."""
    incidence = level.incidence
    comm = level.incidence.comm
    signs = np.sign(incidence.signed(point.u))
    movable = incidence.active(level.objective.movable)
    positive, negative, zero = (incidence.grow(signs == sign, 1) for sign in (1, -1, 0))
    inside = (signs > 0) & (negative | zero) | (signs < 0) & (positive | zero)
    outside = (signs == 0) & movable & (positive | negative)
    return parallel.count(comm, inside) <= most * parallel.count(comm, signs) and (
        parallel.count(comm, outside) <= most * parallel.count(comm, (signs == 0) & movable)
    )


def is_mixture(level: Level, point: Point) -> bool:
    comm = level.incidence.comm
    dim = level.incidence.dim
    active = level.incidence.active(point.u)
    count = parallel.count(comm, active)
    at_edge = active & level.incidence.grow(~active, 1)
    if level.piecewise_constant:
        at_edge = active & level.neighbours.sites_at(level.neighbours.nodes_of(~active))
    most = max(MIXTURE[0] * count, MIXTURE[1] * 2 * dim * count ** (1 - 1 / dim))
    return bool(parallel.count(comm, at_edge) > most)


def _rounded(u: Floats, objective: Objective) -> Floats:
    """To three digits or so, but for what rests on a bound."""
    rounded = objective.clip(three_digits(u))
    return np.where((u == objective.lower) | (u == objective.upper), u, rounded)
