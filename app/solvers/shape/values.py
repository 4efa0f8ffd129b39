"""The values on a support that is under rules."""

from dataclasses import dataclass, replace
from functools import cached_property

from mpi4py import MPI

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.conjugate import ConjugateGradients
from app.numerics.krylov import Accuracy
from app.protocols import Budget, Hessian, Level, Objective, Point, support_of
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.newton import Minimum
from app.solvers.options import NewtonOptions
from app.solvers.strategy import Context
from app.solvers.support import SupportSolver
from app.sparsity.pieces import Pieces, PieceValues

TRACE = 1e-12  # of the largest value
DAMPING = 1e-10  # of a value's curvature, for pieces that the objective cannot tell apart


def keeping_rules(context: Context, budget: Budget) -> Context:
    """With a support solver whose values keep the budget's rules."""
    solver = Uniform(context.options.newton) if budget.rules.uniform else context.support_solver
    return replace(context, support_solver=Covering(solver))


@dataclass(frozen=True)
class Covering:
    """A `SupportSolver` whose u has the very support that was asked for.

    Where the best value is zero, as on a bound, the support would have a hole that the rules may
    forbid. So u gets a trace of a value there. A piece that is all zero stays so, and is gone.
    """

    solver: SupportSolver

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        objective = level.objective
        incidence = level.incidence
        minimum = self.solver.solve(level, nodes, guess, journal)
        u = minimum.point.u
        idle = nodes & incidence.active(objective.movable) & ~incidence.active(u)
        if not parallel.anywhere(incidence.comm, idle):
            return minimum
        pieces = Pieces(level.neighbours, incidence.sites_at(idle | incidence.active(u)))
        used = pieces.among(pieces.sums(1.0 * support_of(level, u)) > 0)
        trace = TRACE * parallel.largest(incidence.comm, np.abs(u))
        traces = objective.clip(np.where(objective.upper > 0, trace, -trace))
        filled = incidence.spread(idle & incidence.nodes_of(used))
        return replace(minimum, point=objective.evaluate(np.where(filled, traces, u)))


@dataclass(frozen=True)
class Uniform:
    """A `SupportSolver` for a piecewise constant u with one value on each piece."""

    options: NewtonOptions

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        incidence = level.incidence
        values = PieceValues(incidence, Pieces(level.neighbours, nodes))
        sizes = incidence.spread(incidence.sizes)
        reduced = _Reduced(level.objective, values, values.sums(sizes))
        means = values.sums(sizes * guess) / reduced.sizes
        free = np.ones(values.size, dtype=bool)
        minimum = newton.minimise_on(reduced, free, means, journal.pulse, options=self.options)
        journal.counts.newton += minimum.steps
        return replace(minimum, point=reduced.whole_point(minimum.point))


class _Reduced(Objective, Hessian):
    """The objective as a function of the pieces' values. Every rank has all of them, and takes the
    same steps with them."""

    def __init__(self, whole: Objective, values: PieceValues, sizes: Floats) -> None:
        l1_weights = None if isinstance(whole.l1_weights, float) else values.sums(whole.l1_weights)
        bounds = values.maxima(whole.lower), -values.maxima(-whole.upper)
        super().__init__(MPI.COMM_SELF, *bounds, l1_weights)
        self.quadratic = whole.quadratic
        self.sizes = sizes
        self._whole = whole
        self._values = values
        self._last: tuple[Floats, Point] = np.zeros(values.size), whole.origin

    def evaluate(self, u: Floats) -> Point:
        point = self._on_the_whole(u)
        return Point(u, point.value, self._values.sums(point.gradient))

    def whole_point(self, point: Point) -> Point:
        return self._on_the_whole(point.u)

    def hessian_times(self, point: Point, direction: Floats) -> Floats:
        base = self._whole.origin if self.quadratic else self.whole_point(point)
        product = self._whole.hessian.convex_times(base, self._values.expand(direction))
        return self._values.sums(product)

    def sparse_diagonal(self, point: Point) -> Floats:
        return self._curvatures

    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        step = np.zeros(len(rhs))
        cg = ConjugateGradients(self.comm, free * rhs)
        enough = 0.0
        # Round-off makes a few values take several times the steps that they would need without.
        for _ in range(3 * np.count_nonzero(free) + 5):
            direction = cg.turn(cg.residual / self._curvatures)
            enough = enough or accuracy.relative**2 * cg.size
            if not cg.size > enough:
                break
            product = free * self.hessian_times(point, direction)
            product += DAMPING * self._curvatures * direction
            if not (curvature := float(direction @ product)) > 0:
                break
            step += cg.advance(product, curvature) * direction
        return step

    @cached_property
    def _curvatures(self) -> Floats:
        """In proportion to the pieces' sizes, and right along the steepest descent."""
        descent = self.origin.gradient / self.sizes
        along = float(descent @ self.hessian_times(self.origin, descent))
        return self.sizes * (along / float(descent**2 @ self.sizes) if along > 0 else 1.0)

    def _on_the_whole(self, u: Floats) -> Point:
        if not np.array_equal(u, self._last[0]):
            self._last = u, self._whole.evaluate(self._values.expand(u))
        return self._last[1]
