"""The best answer of each site to a slope, and the lower bound that follows from it.

Let f(u) = G(u) + Σ e(u), with a cost e on each site and a convex G. G lies above its tangent at any
point, whose slope is q. So no u does better than the tangent plus, on the sites of its support, the
least values of q·w + e(w). Their negatives are the sites' gains, and the most that a support can
collect of these is their largest-K norm.
"""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols.level import Level
from app.protocols.objective import Point
from app.sparsity import knapsack


@dataclass(frozen=True)
class Answer:
    """The best `values` on a full site; where they are `free` to follow the slope; and each site's
    gain for a unit of its cost, less the price."""

    values: Floats
    free: Mask
    gains: Floats


def answer(level: Level, slope: Floats, curvatures: Floats) -> Answer:
    objective = level.objective
    pull = np.sign(-slope) * np.maximum(np.abs(slope) - objective.l1_weights, 0.0)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        wanted = np.where(pull == 0, 0.0, pull / curvatures)
    values = objective.clip(wanted)
    free = objective.movable & (values == wanted) & (np.abs(slope) >= objective.l1_weights)
    return Answer(values, free, gains_of(level, slope, values, curvatures))


def answer_at(level: Level, point: Point) -> Answer:
    return answer(level, tangent(level, point)[1], level.objective.separation.curvatures)


def gains_of(level: Level, slope: Floats, values: Floats, curvatures: Floats) -> Floats:
    objective = level.objective
    incidence = level.incidence
    losses = (slope + curvatures * values / 2) * values + objective.l1_weights * np.abs(values)
    return -incidence.pool(losses) / incidence.costs - objective.price


def threshold(level: Level, gains: Floats, K: float) -> float:
    """The gain of the best site that no longer fits, or zero."""
    incidence = level.incidence
    order = [np.maximum(gains, 0.0), incidence.site_keys]
    taken = knapsack.leading(incidence.comm, order, incidence.costs, K, gains > 0)
    return parallel.largest(incidence.comm, gains[~taken])


def most_gain(level: Level, gains: Floats, K: float) -> float:
    """At least the sum of the gains over any sites that fit in K, whatever the threshold is."""
    incidence = level.incidence
    least = threshold(level, gains, K)
    above = parallel.dot(incidence.comm, incidence.costs, np.maximum(gains - least, 0.0))
    return least * K * (1 + knapsack.SLACK) + above


def tangent(level: Level, point: Point) -> tuple[float, Floats]:
    """Of G at the point: its value at u = 0, and its slope."""
    objective = level.objective
    u = point.u
    cost = objective.separation.curvatures * u
    smooth = point.value - objective.l1_term(u)
    return smooth - parallel.dot(
        objective.comm, point.gradient - cost / 2, u
    ), point.gradient - cost


def lower_bound(level: Level, point: Point, K: float) -> float:
    """True for every point, if G is convex."""
    height, slope = tangent(level, point)
    gains = answer(level, slope, level.objective.separation.curvatures).gains
    return height - most_gain(level, gains, K)
