"""The sites that a search may choose from, and the way between their table and the ranks."""

import numpy as np
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Point
from app.solvers.few.model import Table
from app.sparsity import knapsack
from app.sparsity.keys import noise, scramble
from app.sparsity.knapsack import quantised


class Pool:
    """All sites that the budget could pay for, if they have at most `size` coefficients. Else half
    are those nearest to the point's support, and half a sample of the others.

    The table is in the order of the sites' keys. Values are in units of `scale`, and each
    coefficient in units of the most that it could sensibly be.

    Attributes:
        complete: whether no site is left out.
    """

    def __init__(self, level: Level, budget: Budget, point: Point, scale: float, size: int) -> None:
        incidence = level.incidence
        objective = level.objective
        self._comm = comm = incidence.comm
        self._length = len(point.u)
        self._scale = scale
        width = width_of(level)
        sites = incidence.active(objective.movable)
        sites &= incidence.costs <= budget.K * (1 + knapsack.SLACK)
        self.complete = parallel.count(comm, sites) * width <= size
        if not self.complete:
            sites = _some(level, sites, incidence.active(point.u), size // width)

        owners = incidence.spread(np.arange(len(sites)))
        places = np.flatnonzero(sites[owners])
        self._places = places[np.lexsort((incidence.slots[places], owners[places]))]
        self._places = self._places.reshape(-1, width)
        self._order = np.argsort(parallel.joined(comm, incidence.site_keys[sites]))
        first = comm.scan(len(self._places)) - len(self._places)
        self._own_rows = np.argsort(self._order)[first : first + len(self._places)]

        curvatures = self._rows(objective.separation.curvatures)
        lower = self._rows(objective.lower)
        upper = self._rows(objective.upper)
        with np.errstate(divide="ignore"):
            units = np.minimum(np.maximum(upper, -lower), (scale / curvatures) ** 0.5)
        # Powers of two, so that a value at its bound comes back exactly.
        self._units = np.ldexp(1.0, np.frexp(quantised(units))[1])
        self.movable = lower < upper
        self._keys = self._rows(incidence.keys)
        self.table = Table(
            parallel.joined(comm, incidence.costs[sites])[self._order],
            parallel.joined(comm, level.centres[sites])[self._order],
            curvatures * self._units**2 / scale,
            self.slopes(objective.l1_weights + np.zeros(self._length)),
            lower / self._units,
            upper / self._units,
        )

    def values(self, u: Floats) -> Floats:
        return self._rows(u) / self._units

    def slopes(self, gradient: Floats) -> Floats:
        return self._rows(gradient) * self._units / self._scale

    def coefficients(self, values: Floats) -> Floats:
        """This rank's part of the function that has these values in the table."""
        u = np.zeros(self._length)
        u[self._places] = (values * self._units)[self._own_rows]
        return u

    def probe(self, number: int) -> Floats:
        """Random values, which are the same on any partition."""
        return self.movable * noise(scramble(self._keys + number))

    def _rows[T: np.generic](self, vector: NDArray[T]) -> NDArray[T]:
        return parallel.joined(self._comm, vector[self._places])[self._order]


def width_of(level: Level) -> int:
    """How many coefficients a site has."""
    incidence = level.incidence
    return int(parallel.total(incidence.comm, len(incidence.keys))) // incidence.site_count


def _some(level: Level, sites: Mask, support: Mask, count: int) -> Mask:
    comm = level.incidence.comm
    keys = level.incidence.site_keys
    ones = np.ones(len(sites))
    distances = np.full(len(sites), np.inf)
    for centre in parallel.joined(comm, level.centres[support]):
        distances = np.minimum(distances, np.linalg.norm(level.centres - centre, axis=1))
    with np.errstate(divide="ignore"):
        nearness = np.where(support, 0.0, quantised(1 / np.where(support, 1.0, distances)))
    near = support | knapsack.leading(comm, [nearness, keys], ones, count // 2, sites & ~support)
    return knapsack.leading(comm, [1.0 * near, keys], ones, count, sites) | support
