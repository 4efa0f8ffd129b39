"""What symmetrisation proves of every u in H¹₀ with a small support.

Making the level sets of |u| balls lowers ∫|∇u|² (Pólya and Szegő), and putting the largest |g| in
their middle raises ∫ g u (Hardy and Littlewood). The best radial function then gives Talenti's

    f(u) ≥ −∫ from 0 to |supp u| of G(s)² / (2 a P(s)²) ds,

where G(s) is the largest-s norm of g, and P(s) the perimeter of the ball of measure s. For every
level τ, G(s) ≤ τ s + ∫ (|g| − τ)₊. Likewise the best u on any support stays below ∫ G / (a P²) ds,
and no support has a lower eigenvalue than the ball (Faber and Krahn).
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import jn_zeros

from app.bounds.cells import Cells
from app.bounds.enclosing import enclosed
from app.bounds.energy import Energy
from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.forms.enclosure import Enclosure
from app.protocols import Budget

# Of the ball of measure one: its perimeter, and the least eigenvalue of its Laplacian.
PERIMETERS = {1: 2.0, 2: (4 * math.pi) ** 0.5, 3: (36 * math.pi) ** (1 / 3)}
EIGENVALUES = {
    1: math.pi**2,
    2: math.pi * float(jn_zeros(0, 1)[0]) ** 2,
    3: math.pi**2 * (4 * math.pi / 3) ** (2 / 3),
}
LEVELS = np.unique([np.linspace(0, 1, 400), np.geomspace(1e-8, 1, 400)])  # times the largest load
MEASURES = np.append(0.0, np.geomspace(1e-12, 1, 3000))  # times the largest support
PARTS = {1: 500, 2: 20_000, 3: 50_000}  # at least, for the kink in (|g| − τ)₊


@dataclass(frozen=True)
class Rearranged:
    """What holds for all u that fit.

    Attributes:
        bound: of the objective.
        heights: above zero and below, beyond which no best u goes.
        eigenvalue: none has a lower ∫|∇u|² / ∫u².
    """

    bound: float
    heights: Floats
    eigenvalue: float


def rearranged(energy: Energy, cells: Cells, budget: Budget) -> Rearranged:
    comm = cells.comm
    dim = cells.dim
    if energy.pinned or parallel.anywhere(comm, ~energy.held_facets(cells)):
        raise Unsuitable("u is not zero on the whole boundary")
    parts, data = enclosed(energy, cells, least=PARTS[dim])
    a = parallel.smallest(comm, data.a.low)
    weight = parallel.smallest(comm, data.weight.low)
    measures = min(budget.K / weight, parallel.total(comm, cells.sizes)) * MEASURES

    def pull(load: Enclosure, reach: Enclosure) -> Floats:
        """A convex function above it, at the corners. These then miss none of (|g| − τ)₊."""
        return np.maximum(load.corners + load.radius - energy.l1, 0.0) * (reach.high > 0)

    def integrals(loads: Floats, power: int) -> Floats:
        levels, excesses = _excesses(comm, loads, parts.sizes)
        return _integrals(levels, excesses, measures, dim, power) / a

    pulls = pull(data.g, data.up), pull(-data.g, data.down)
    gains = np.cumsum(integrals(np.maximum(*pulls), 2)) / 2
    return Rearranged(
        energy.constant - float(np.max(gains - budget.price * weight * measures[:-1])),
        np.array([integrals(loads, 1).sum() for loads in pulls]),
        EIGENVALUES[dim] / measures[-1] ** (2 / dim),
    )


def _excesses(comm: parallel.Comm, loads: Floats, sizes: Floats) -> tuple[Floats, Floats]:
    """Levels τ up to the largest load, and at least ∫ (load − τ)₊ for each."""
    levels = parallel.largest(comm, loads) * LEVELS
    shares = np.broadcast_to(sizes / len(loads), loads.shape).ravel()
    bins = np.searchsorted(levels, loads.ravel())
    sums = [np.bincount(bins, each, len(levels) + 1) for each in (shares * loads.ravel(), shares)]
    load, size = np.cumsum(parallel.reduce(comm, np.array(sums, float))[:, :0:-1], axis=1)[:, ::-1]
    return levels, load - levels * size


def _integrals(levels: Floats, excesses: Floats, measures: Floats, dim: int, power: int) -> Floats:
    """Of (τ s + excess)^power / P(s)² between the measures, each with the level that suits it."""
    low = measures[:-1]
    high = measures[1:]
    best = np.argmin(np.outer((low + high) / 2, levels) + excesses, axis=1)
    best[0] = -1  # the highest has no excess, so that the first integral is finite

    def moment(order: int) -> Floats:
        exponent = order + (2 - dim) / dim
        with np.errstate(divide="ignore"):
            whole = (
                np.log(high / low) if exponent == 0 else (high**exponent - low**exponent) / exponent
            )
        return np.where(np.isfinite(whole), whole, 0.0)

    level = levels[best]
    excess = excesses[best]
    total = sum(
        math.comb(power, order) * level**order * excess ** (power - order) * moment(order)
        for order in range(power + 1)
    )
    return np.asarray(total / PERIMETERS[dim] ** 2)
