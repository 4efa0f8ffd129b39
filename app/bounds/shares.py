"""The lower bound by shares, for every u on one mesh.

Write f(u) = G(u) + Σ e_T(u), with the cost e_T(u) = u·A_T u / 2 on each cell. G is convex, and lies
above its tangent at any point, whose gradient is q. Take any shares z_T > 0 and any vector m, and
solve Σ A_T w / z_T = m − q. Then q·u = m·u − Σ w·A_T u / z_T, and on each cell of the support

    e_T(u) − w·A_T u / z_T ≥ −e_T(w) / z_T²,

while the other cells add nothing. The most that a support can collect is a largest-K norm. The
bounds on u and the L1 term keep m·u from falling far.
"""

from typing import NamedTuple

import numpy as np

from app.bounds.calibration import threshold
from app.bounds.cost import Cost
from app.core import parallel
from app.core.arrays import Floats
from app.numerics.matrix import Matrix
from app.protocols import Budget, Point

BALANCE = 1e-9  # what round-off may leave of the equation for w


class Dual(NamedTuple):
    """z, Σ A_T / z_T, w and m."""

    shares: Floats
    hessian: Matrix
    w: Floats
    pull: Floats


def tangent(cost: Cost, point: Point) -> tuple[float, Floats]:
    """Of G, without the L1 term: its value at u = 0, and its gradient."""
    objective = cost.level.objective
    of_cost = cost.times(point.u)
    smooth = point.value - objective.l1_term(point.u)
    along = parallel.dot(objective.comm, point.gradient - of_cost / 2, point.u)
    return smooth - along, point.gradient - of_cost


def lower_bound(cost: Cost, height: float, gradient: Floats, dual: Dual, budget: Budget) -> float:
    """True for any tangent and any dual fields."""
    objective = cost.level.objective
    measures = cost.level.incidence.costs
    comm = objective.comm
    free = objective.movable
    rest = gradient + cost.times(dual.w, dual.hessian)
    left, whole = (parallel.total(comm, np.abs(x[free])) for x in (rest - dual.pull, gradient))
    if not left <= BALANCE * whole:
        return -np.inf
    # The least of pull·u and the L1 term within the bounds
    pull = np.where(free, dual.pull, rest)
    beyond = free & (np.abs(pull) > objective.l1_weights)
    ends = np.where(beyond | ~free, np.where(pull > 0, objective.lower, objective.upper), 0.0)
    held = parallel.dot(comm, pull + objective.l1_weights * np.sign(ends), ends)
    gains = cost.on_cells(dual.w) / (dual.shares**2 * measures) - budget.price
    worth = threshold(comm, gains, measures, budget.K)
    excess = parallel.dot(comm, measures, np.maximum(gains - worth, 0.0))
    return height + held - worth * budget.K - excess
