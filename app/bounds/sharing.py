"""The search for shares: minimise G(u) + Σ e_T(u) / z_T over u and z in turn, with momentum."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from petsc4py import PETSc

from app.bounds import shares as proof
from app.bounds.cost import Cost
from app.bounds.inverse import Inverse
from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.conjugate import ConjugateGradients
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Owner
from app.protocols import Budget, Hessian, Objective, Point
from app.solvers import newton
from app.solvers.penalty import Penalty


@dataclass(frozen=True)
class SharingOptions:
    steps: int = 40  # on a level
    slack: float = 0.02  # of the gap: the steps end when more of them could gain no more than this
    least_share: float = 1e-3  # of the mean one, which keeps the matrix well conditioned
    momentum: float = 0.8  # plain alternation empties a cell only slowly
    accuracy: float = 1e-3  # of conjugate gradients, relative to u in the cost's norm
    iterations: int = 200  # of those; a rough minimum gives a true bound too


@dataclass(frozen=True)
class Step:
    """`value` is the relaxed objective. No `bound` lies above it."""

    point: Point
    shares: Floats
    value: float
    bound: float


class Shared(Objective, Hessian):
    """The objective with each cell's cost divided by its share."""

    def __init__(
        self, cost: Cost, shares: Floats, pulse: newton.Pulse, options: SharingOptions
    ) -> None:
        whole = self._whole = cost.level.objective
        super().__init__(whole.comm, whole.lower, whole.upper)
        self.quadratic = whole.quadratic
        self.l1_weights = whole.l1_weights
        self._cost = cost
        self._shares = shares
        self._pulse = pulse
        self._options = options
        self._hessian = self.own(cost.hessian(shares))
        self._factors = self.own(Owner())
        self._free: Mask | None = None

    def evaluate(self, u: Floats) -> Point:
        return self.shifted(self._whole.evaluate(u), 1)

    def shifted(self, point: Point, sign: int) -> Point:
        """From a point of the true objective, or with -1 back to one."""
        extra = sign * self._extra(point.u)
        value = point.value + parallel.dot(self.comm, point.u, extra) / 2
        return replace(point, value=value, gradient=point.gradient + extra)

    def hessian_times(self, point: Point, direction: Floats) -> Floats:
        return self._whole.hessian.convex_times(point, direction) + self._extra(direction)

    def sparse_diagonal(self, point: Point) -> Floats:
        return np.resize(self._hessian.diagonal(), len(point.u))

    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        """By conjugate gradients, to an accuracy that is relative to the cost."""
        enough = accuracy.relative**2 * parallel.dot(self.comm, point.u, self._times(point.u))
        cg = ConjugateGradients(self.comm, rhs)
        for _ in range(self._options.iterations):
            self._pulse()
            along = cg.turn(self._solve(free, cg.residual))
            if not cg.size > enough:
                break
            cg.advance(self.hessian_times(point, along))
        return cg.solution

    def minimum(self, point: Point) -> Point:
        """From a point of the true objective, and as one."""
        point = self.shifted(point, 1)
        accuracy = self._options.accuracy
        if self.quadratic and not self.has_kinks:
            step = self.newton_step(point, self.movable, -point.gradient, Accuracy(accuracy))
            return self._whole.evaluate(point.u + step)
        none = np.zeros(len(point.u))
        limits = Penalty(none, none, self.lower, self.upper)
        found = newton.minimise(self, limits, point, accuracy / 10, self._pulse)
        return self.shifted(found.point, -1)

    def dual(self, u: Floats, gradient: Floats) -> proof.Dual:
        """Near u, for the tangent with this gradient."""
        rest = gradient + self._times(u)
        least = np.where(u >= self.upper, -np.inf, -self.l1_weights)
        pull = np.clip(rest, least, np.where(u <= self.lower, np.inf, self.l1_weights))
        w = u - self._solve(self.movable, rest - pull)
        return proof.Dual(self._shares, self._hessian, w, pull)

    def _solve(self, free: Mask, load: Floats) -> Floats:
        """With the cost's Hessian. One matrix serves all blocks, so it is exact only if they
        have the same free coefficients."""
        blocks = self._cost.blocks(free)
        if self._free is None or parallel.anywhere(self.comm, self._free != free):
            self._factors.destroy()
            mat = self._hessian.mat.copy()
            size = parallel.largest(self.comm, self._hessian.diagonal())
            fixed = mat.getOwnershipRange()[0] + np.flatnonzero(~blocks.any(axis=0))
            mat.zeroRowsColumns(fixed.astype(PETSc.IntType), size)
            mat.setOption(PETSc.Mat.Option.SPD, True)
            self._inverse = self._factors.own(Inverse(mat, len(blocks)))
            self._free = free
        return self._inverse(self._cost.blocks(load * free)).ravel() * free

    def _times(self, u: Floats) -> Floats:
        return self._cost.times(u, self._hessian)

    def _extra(self, u: Floats) -> Floats:
        return self._times(u) - self._cost.times(u)


def steps(
    cost: Cost, budget: Budget, start: Floats, pulse: newton.Pulse, options: SharingOptions
) -> Iterator[Step]:
    objective = cost.level.objective
    measures = cost.level.incidence.costs
    point = objective.admit(start)
    sizes = np.sqrt(cost.on_cells(point.u) / measures)
    before = sizes
    value = np.inf
    count = 0
    for _ in range(options.steps):
        trend = np.clip(np.divide(sizes, before, np.ones(len(sizes)), where=before > 0), 0.5, 2)
        ahead = sizes * trend ** min(options.momentum, count / (count + 3))
        shares = _shares(cost, ahead, budget, options.least_share)
        with Shared(cost, shares, pulse, options) as shared:
            point = shared.minimum(point)
            height, gradient = proof.tangent(cost, point)
            bound = proof.lower_bound(
                cost, height, gradient, shared.dual(point.u, gradient), budget
            )
            last = value
            value = shared.shifted(point, 1).value
        value += budget.price * parallel.dot(objective.comm, measures, shares)
        before = sizes
        sizes = np.sqrt(cost.on_cells(point.u) / measures)
        count = count + 1 if value < last else 0
        yield Step(point, shares, value, bound)


def _shares(cost: Cost, sizes: Floats, budget: Budget, least_share: float) -> Floats:
    """In proportion to the sizes up to one, as far as the budget and the price allow."""
    incidence = cost.level.incidence
    least = least_share * min(budget.K / incidence.measure, 1.0)
    high = max(parallel.largest(incidence.comm, sizes), budget.price**0.5, 1e-100) / least
    low = max(1e-12 * high, budget.price**0.5)
    for _ in range(30):
        middle = (low * high) ** 0.5
        shares = np.clip(sizes / middle, least, 1.0)
        if parallel.dot(incidence.comm, incidence.costs, shares) > budget.K:
            low = middle
        else:
            high = middle
    return shares
