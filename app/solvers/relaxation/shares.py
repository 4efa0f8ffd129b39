"""The best answer of each site to a gradient, and the lower bound that follows from it.

Let f(u) = G(u) + Σ e(u), with a cost e on each site and a convex G. G lies above its tangent at any
point, whose gradient is q. So no u does better than the tangent plus, on the sites of its support,
the least values of q·w + e(w). Their negatives are the sites' gains, and the most that a support
can collect of these is their largest-K norm.
"""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Objective, Point
from app.sparsity import knapsack

FLOOR = 1e-2  # of the gain over u = 0: the least scale of a tolerance
AMPLE = Budget(np.inf)


@dataclass(frozen=True)
class Answer:
    """The best `values` on a full site; where they are `free` to follow the gradient; and each
    site's gain for a unit of its cost, less the price."""

    values: Floats
    free: Mask
    gains: Floats


def answer(level: Level, budget: Budget, gradient: Floats, curvatures: Floats) -> Answer:
    objective = level.objective
    pull = np.sign(-gradient) * np.maximum(np.abs(gradient) - objective.l1_weights, 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        wanted = np.where(pull == 0, 0.0, pull / curvatures)
    values = objective.clip(wanted)
    free = objective.movable & (values == wanted) & (np.abs(gradient) >= objective.l1_weights)
    return Answer(values, free, gains_of(level, gradient, values, curvatures) - budget.price)


def answer_at(level: Level, budget: Budget, point: Point) -> Answer:
    return answer(level, budget, tangent(level, point)[1], level.objective.separation.curvatures)


def gains_of(level: Level, gradient: Floats, values: Floats, curvatures: Floats) -> Floats:
    """Without the price."""
    l1_terms = level.objective.l1_weights * np.abs(values)
    losses = (gradient + curvatures * values / 2) * values + l1_terms
    return -level.incidence.pool(losses) / level.incidence.costs


def threshold(level: Level, budget: Budget, gains: Floats) -> float:
    """The gain of the best site that the budget has no room for, or zero."""
    taken = budget.select(level, [np.maximum(gains, 0.0)], gains > 0, fill=False)
    return parallel.largest(level.incidence.comm, gains[~taken])


def most_gain(level: Level, budget: Budget, gains: Floats) -> float:
    """At least the sum of the gains over any sites within K, whatever the threshold is."""
    least = threshold(level, budget, gains)
    above = np.maximum(gains - least, 0.0)
    in_all = parallel.dot(level.incidence.comm, level.incidence.costs, above)
    return least * budget.K * (1 + knapsack.SLACK) + in_all


def tangent(level: Level, point: Point) -> tuple[float, Floats]:
    """Of G at the point: its value at u = 0, and its gradient."""
    objective = level.objective
    u = point.u
    cost = objective.separation.curvatures * u
    smooth = point.value - objective.l1_term(u)
    height = smooth - parallel.dot(objective.comm, point.gradient - cost / 2, u)
    return height, point.gradient - cost


def lower_bound(level: Level, budget: Budget, point: Point) -> float:
    """True for every point, if G is convex."""
    gains = answer_at(level, budget, point).gains
    return tangent(level, point)[0] - most_gain(level, budget, gains)


def bound_on(level: Level, sites: Mask, point: Point) -> float:
    """The same for the functions that vanish outside these sites."""
    gains = answer_at(level, AMPLE, point).gains
    most = parallel.dot(level.incidence.comm, level.incidence.costs[sites], gains[sites])
    return tangent(level, point)[0] - most


def scale(objective: Objective, value: float, floor: float = FLOOR) -> float:
    """What a gap at this value is relative to. A constant in the objective does not change it."""
    origin = objective.origin.value
    gain = max(origin - value, 1e-9 * abs(origin))
    return max(min(abs(value - objective.separation.constant), gain), floor * gain)
