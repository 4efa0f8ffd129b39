"""The lower bound that a calibration proves, for every u in H¹.

Let Φ(x, t) be the integral from 0 to t of a field σ. The divergence theorem for Φ(x, u(x)), with
a|∇u|²/2 ≥ σ·∇u − |σ|²/2a, gives

    f(u) ≥ − ∫ over supp u of ψ(x, u) − ∫ over the boundary of (−Φ·n + g u − c u²/2),
    ψ(x, t) = |σ|²/2a + div Φ + g t − c t²/2 − l1 |t|.

So take the suprema over t, and the most of them that a support can collect. On a part of a cell
and of a layer ψ lies below its largest control value, so no place is left out.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from app.bounds import simplex
from app.bounds.fluxes import Fluxes
from app.bounds.minorant import Minorant
from app.core import parallel
from app.core.arrays import Floats
from app.protocols import Budget
from app.sparsity import knapsack

CUTS = {1: 8, 2: 4, 3: 3}  # of a cell's edges
LAYER_CUTS = 3


@dataclass(frozen=True)
class Side:
    """For u ≥ 0 if `index` is 0, and mirrored for u ≤ 0 if it is 1. σ has these `fields` at the
    `knots`, which rise from zero. It is linear between them, and constant beyond the last."""

    index: int
    knots: Floats
    fields: Floats

    @property
    def sign(self) -> int:
        return 1 - 2 * self.index


def lower_bound(
    data: Minorant, fluxes: Fluxes, sides: Sequence[Side], lent: Floats, budget: Budget
) -> tuple[float, Floats]:
    """True for any fields, and what each cell takes off it beyond the budget's worth.

    `lent`, between 0 and 1, is the share of a that each cell sets against the ripple of g.
    """
    cells = fluxes.cells
    comm = fluxes.comm
    energy = data.energy
    rim = data.rim
    missing = [index not in [side.index for side in sides] for index in (0, 1)]
    if parallel.anywhere(comm, data.reach[missing] > 0):
        return -np.inf, np.zeros(cells.count)
    net = simplex.net(cells.dim, CUTS[cells.dim])
    edge = simplex.net(cells.dim - 1, CUTS[cells.dim])
    basis = fluxes.control_basis(net)
    a = (1 - lent) * (net.points @ data.a)
    inner = np.zeros(a.shape)
    outer = np.zeros((len(edge.weights), len(rim.natural)))
    height = rim.constant
    for side in sides:
        local = fluxes.local(side.fields)
        reach = data.reach[side.index]
        outflow = fluxes.outflow(local)
        g = net.points @ data.g[side.index] - energy.l1
        values = ((t, *fluxes.values(field, basis)) for t, field in _layers(side.knots, local))
        layers = ((t, (flux**2).sum(axis=0) / (2 * a), div + g) for t, flux, div in values)
        inner = np.maximum(inner, _supremum(layers, net.points @ data.c, reach))
        pull = _layers(side.knots, edge.points @ (rim.g[side.index] - outflow))
        free = np.where(rim.natural, reach[cells.boundary.cells], 0.0)
        outer = np.maximum(
            outer, _supremum(((t, 0 * p, p) for t, p in pull), edge.points @ rim.c, free)
        )
        height += float(np.vdot(held_weights(data, fluxes, side), outflow))
    height -= float(edge.weights @ outer @ cells.boundary.sizes)
    weight = net.points @ data.weight
    sizes = np.outer(net.weights, cells.sizes)
    gains = inner / weight - budget.price
    worth = threshold(comm, gains, sizes * weight, budget.K)
    losses = (sizes * weight * np.maximum(gains - worth, 0.0)).sum(axis=0) + ripple_cost(data, lent)
    return energy.constant + parallel.total(comm, height - losses.sum()) - worth * budget.K, losses


def held_weights(data: Minorant, fluxes: Fluxes, side: Side) -> Floats:
    """By knot, corner and facet: what each outflow adds to ∫ Φ·n at the boundary values."""
    rim = data.rim
    knots = side.knots
    t = np.maximum(side.sign * rim.held, 0.0)
    shares = np.zeros((len(knots), *t.shape))
    for layer, (low, high) in enumerate(pairwise(knots)):
        depth = np.clip(t - low, 0.0, high - low)
        shares[layer] += depth - depth**2 / (2 * (high - low))
        shares[layer + 1] += depth**2 / (2 * (high - low))
    shares[-1] += np.maximum(t - knots[-1], 0.0)
    return np.asarray((rim.rule.points.T * rim.rule.weights) @ shares * fluxes.cells.boundary.sizes)


def ripple_cost(data: Minorant, lent: Floats) -> Floats:
    return np.asarray(data.ripple**2 / (2 * lent * data.a.min(axis=0)))


def threshold(comm: parallel.Comm, gains: Floats, costs: Floats, K: float) -> float:
    """The gain that about K of the cost exceeds. Any number from zero up gives a true bound."""
    gains = gains.ravel()
    taken = knapsack.leading(comm, [gains], costs.ravel(), K, among=gains > 0)
    return parallel.largest(comm, gains[~taken & np.isfinite(gains)])


def _layers(knots: Floats, values: Floats) -> Iterator[tuple[float, Floats]]:
    for (low, below), (high, above) in pairwise(zip(knots, values, strict=True)):
        for share in np.arange(LAYER_CUTS) / LAYER_CUTS:
            yield low + share * (high - low), below + share * (above - below)
    yield knots[-1], values[-1]


def _supremum(layers: Iterable[tuple[float, Floats, Floats]], c: Floats, reach: Floats) -> Floats:
    """Of zero and of square(t) + ∫ (pull − c t) dt, for 0 < t ≤ reach. `layers` has t, square and
    pull at the ends of the layers, in each of which the square is convex and the pull linear."""
    best = np.zeros(c.shape)
    height = np.zeros(c.shape)
    for (low, first, below), (high, second, above) in pairwise(layers):
        half = (high - low) / 2
        derivative = above - c * high
        middle = height + half * (below - c * low)
        end = middle + half * derivative
        most = np.maximum(np.maximum(first + height, second + end), (first + second) / 2 + middle)
        best = np.where(low < reach, np.maximum(best, most), best)
        height = end
    with np.errstate(divide="ignore", invalid="ignore"):
        beyond = np.where(
            derivative <= 0, 0.0, np.minimum(derivative**2 / (2 * c), derivative * (reach - high))
        )
    return np.where(high < reach, np.maximum(best, second + height + beyond), best)
