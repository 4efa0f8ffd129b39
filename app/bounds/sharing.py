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
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Matrix
from app.protocols.budget import Budget
from app.protocols.objective import Hessian, Objective, Point
from app.solvers import newton
from app.solvers.penalty import Penalty

LEAST_SHARE = 1e-3  # of the mean one
MOMENTUM = 0.8
ACCURACY = 1e-3  # of conjugate gradients, relative to u in the cost's norm
MAX_ITERATIONS = 200


@dataclass(frozen=True)
class Step:
    """`value` is the relaxed objective. No `bound` lies above it."""

    point: Point
    shares: Floats
    value: float
    bound: float


class Shared(Objective, Hessian):
    """The objective with each cell's cost divided by its share. `plain` has the shares one."""

    def __init__(self, cost: Cost, plain: Matrix, shares: Floats, pulse: newton.Pulse) -> None:
        whole = self._whole = cost.level.objective
        super().__init__(whole.comm, whole.lower, whole.upper)
        self.quadratic = whole.quadratic
        self.l1_weights = whole.l1_weights
        self._cost = cost
        self._plain = plain
        self._shares = shares
        self._pulse = pulse
        self._hessian = self.own(cost.hessian(shares))
        self._inverse: tuple[Mask, Inverse] | None = None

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
        step = 0 * rhs
        along = 0 * rhs
        previous = 1.0
        for _ in range(MAX_ITERATIONS):
            self._pulse()
            solved = self._solve(free, rhs)
            if not (size := parallel.dot(self.comm, rhs, solved)) > enough:
                break
            along = solved + size / previous * along
            previous = size
            bent = self.hessian_times(point, along)
            length = size / parallel.dot(self.comm, along, bent)
            step = step + length * along
            rhs = rhs - length * bent
        return step

    def minimum(self, point: Point) -> Point:
        """From a point of the true objective, and as one."""
        point, none = self.shifted(point, 1), np.zeros(len(point.u))
        if self.quadratic and not self.has_kinks:
            step = self.newton_step(point, self.movable, -point.gradient, Accuracy(ACCURACY))
            return self._whole.evaluate(point.u + step)
        limits = Penalty(none, none, self.lower, self.upper)
        return self.shifted(
            newton.minimise(self, limits, point, ACCURACY / 10, self._pulse).point, -1
        )

    def dual(self, u: Floats, slope: Floats) -> proof.Dual:
        """Near u, for the tangent with this slope."""
        rest = slope + self._times(u)
        least = np.where(u >= self.upper, -np.inf, -self.l1_weights)
        pull = np.clip(rest, least, np.where(u <= self.lower, np.inf, self.l1_weights))
        return proof.Dual(
            self._shares, self._hessian, u - self._solve(self.movable, rest - pull), pull
        )

    def destroy(self) -> None:
        self._release()
        super().destroy()

    def _solve(self, free: Mask, load: Floats) -> Floats:
        """With the cost's Hessian. One matrix serves all steps in time, so it is exact only if
        they have the same free coefficients."""
        steps = self._cost.by_step(free)
        if self._inverse is None or parallel.anywhere(self.comm, self._inverse[0] != free):
            self._release()
            mat = self._hessian.mat.copy()
            size = parallel.largest(self.comm, self._hessian.diagonal())
            fixed = mat.getOwnershipRange()[0] + np.flatnonzero(~steps.any(axis=0))
            mat.zeroRowsColumns(fixed.astype(PETSc.IntType), size)
            mat.setOption(PETSc.Mat.Option.SPD, True)
            self._inverse = free, Inverse(mat, len(steps))
        return self._inverse[1](self._cost.by_step(load * free)).ravel() * free

    def _release(self) -> None:
        if self._inverse is not None:
            self._inverse[1].destroy()
        self._inverse = None

    def _times(self, u: Floats) -> Floats:
        return proof.times(self._cost, self._hessian, u)

    def _extra(self, u: Floats) -> Floats:
        return self._times(u) - proof.times(self._cost, self._plain, u)


def steps(
    cost: Cost, plain: Matrix, budget: Budget, start: Floats, pulse: newton.Pulse
) -> Iterator[Step]:
    """Without end."""
    objective = cost.level.objective
    measures = cost.level.incidence.costs
    comm = objective.comm
    u = objective.clip(start)
    point = objective.evaluate(u)
    sizes = np.sqrt(cost.on_cells(u) / measures)
    before = sizes
    value = np.inf
    count = 0
    while True:
        trend = np.clip(np.divide(sizes, before, np.ones(len(sizes)), where=before > 0), 0.5, 2)
        shares = _shares(cost, sizes * trend ** min(MOMENTUM, count / (count + 3)), budget)
        with Shared(cost, plain, shares, pulse) as shared:
            point = shared.minimum(point)
            height, slope = proof.tangent(cost, plain, point)
            bound = proof.lower_bound(cost, height, slope, shared.dual(point.u, slope), budget)
            last = value
            value = shared.shifted(point, 1).value
        value += budget.price * parallel.dot(comm, measures, shares)
        before = sizes
        sizes = np.sqrt(cost.on_cells(point.u) / measures)
        count = count + 1 if value < last else 0
        yield Step(point, shares, value, bound)


def _shares(cost: Cost, sizes: Floats, budget: Budget) -> Floats:
    """In proportion to the sizes up to one, as far as the budget and the price allow."""
    incidence = cost.level.incidence
    comm = incidence.comm
    least = LEAST_SHARE * min(budget.K / incidence.measure, 1.0)
    high = max(parallel.largest(comm, sizes), budget.price**0.5, 1e-100) / least
    low = max(1e-12 * high, budget.price**0.5)
    for _ in range(30):
        middle = (low * high) ** 0.5
        shares = np.clip(sizes / middle, least, 1.0)
        if parallel.dot(comm, incidence.costs, shares) > budget.K:
            low = middle
        else:
            high = middle
    return shares
