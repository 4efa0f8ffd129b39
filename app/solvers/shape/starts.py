"""Ways to make a support solid that is a fine mixture in places. Each gives a preference."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.solvers.shape.layouts import Layouts
from app.solvers.shape.proposals import peaks
from app.sparsity.knapsack import quantised

SOLID = 0.7  # a density from which a region is filled
FAINT = 0.1  # and one below which it is not worth a stripe
SCATTERED = 0.25  # of the budget: if more lies outside such regions, it needs a pattern


@dataclass(frozen=True)
class Starts:
    """`density` is the share of each site that the mixture covers, and `u` its coefficients."""

    layouts: Layouts
    density: Floats
    u: Floats

    def __iter__(self) -> Iterator[Floats]:
        layouts = self.layouts
        yield self._smooth * ~self._between_signs
        thin = self.density * (self._smooth < SOLID)
        scattered = parallel.dot(self._comm, thin, layouts.level.incidence.costs)
        if not (layouts.level.piecewise_constant and scattered > SCATTERED * layouts.budget.K):
            return
        if not layouts.budget.rules.pieces:
            yield self._dots()
        else:
            for count in layouts.options.stripes:
                yield self._stripes(count)

    @property
    def _comm(self) -> parallel.Comm:
        return self.layouts.level.incidence.comm

    @property
    def _radius(self) -> float:
        return max(self.layouts.radius, 2 * self.layouts.width)

    @cached_property
    def _smooth(self) -> Floats:
        return self.layouts.mean(self.density, self._radius)

    @cached_property
    def _solid(self) -> Mask:
        balls = self.layouts.balls
        return balls.dilated(balls.core(self._smooth > SOLID, self._radius), self._radius)

    @cached_property
    def _between_signs(self) -> Mask:
        """Where u changes its sign. One value cannot serve both sides, so they need a gap."""
        layouts = self.layouts
        neighbours = layouts.level.neighbours
        if not layouts.budget.rules.uniform:
            return np.zeros(len(self.density), dtype=bool)
        means = layouts.mean(layouts.level.incidence.pool(self.u), self._radius / 2)
        meeting = neighbours.nodes_of(means > 0) & neighbours.nodes_of(means < 0)
        return layouts.balls.dilated(neighbours.sites_at(meeting) & (means > 0), layouts.radius)

    def _dots(self) -> Floats:
        """Beside the solid regions, balls where the density is not yet carried."""
        layouts = self.layouts
        balls = layouts.balls
        radius = self._radius
        sites = self._solid
        for _ in range(2 * layouts.options.attempts):
            missing = layouts.mean(self.density - sites, 2 * radius)
            room = layouts.allowed & ~balls.dilated(sites, 3 * radius)
            centres = peaks(layouts, missing * room, 4 * radius)
            if layouts.cost(sites) >= layouts.budget.K or not parallel.anywhere(
                self._comm, centres
            ):
                break
            sites = sites | balls.dilated(centres, radius)
        return np.maximum(balls.mean(1.0 * sites, 2) + 0.05 * missing, 0.0)

    def _stripes(self, count: int) -> Floats:
        """So many around the densest regions, each as wide as the density there asks for. They
        carry it with few pieces."""
        layouts = self.layouts
        share = layouts.budget.limited_to(SCATTERED * layouts.budget.K)
        densest = share.select(layouts.level, [quantised(self._smooth)], self._smooth > 0, False)
        distances = layouts.balls.distances(self._solid | densest, np.inf)
        farthest = parallel.largest(self._comm, distances[self._smooth > FAINT])
        period = max(farthest / count, 4 * self._radius)
        distances = np.where(np.isfinite(distances), distances, 0.0)
        off_centre = np.abs((distances / period + 0.5) % 1 - 0.5) * 2
        density = layouts.mean(self.density, min(period / 2, 4 * self._radius))
        return (
            (1 + density - layouts.balls.mean(off_centre, 2))
            * (density > FAINT / 5)
            * ~self._between_signs
        )
