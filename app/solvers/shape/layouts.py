"""From any preference among the sites to a support that the rules allow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, balls_on, support_of
from app.solvers.options import ShapeOptions
from app.solvers.shape.bridges import path_between
from app.sparsity.balls import Balls
from app.sparsity.knapsack import quantised
from app.sparsity.pieces import Pieces


@dataclass(frozen=True)
class Layouts:
    """On one level. Of too many pieces the weakest are dropped, or else joined by `bridges`."""

    level: Level
    budget: Budget
    options: ShapeOptions
    bridges: bool = False

    @cached_property
    def balls(self) -> Balls:
        return balls_on(self.level)

    @property
    def radius(self) -> float:
        return (self.budget.rules.min_size or 0.0) / 2

    @cached_property
    def allowed(self) -> Mask:
        objective = self.level.objective
        return support_of(self.level, objective.movable | objective.pinned)

    @cached_property
    def width(self) -> float:
        """Of a typical site that the support may have."""
        return self.balls.usual_width(self.allowed)

    def cost(self, sites: Mask) -> float:
        return parallel.total(self.level.incidence.comm, self.level.incidence.costs[sites])

    def best(self, preference: Floats, least: float, worth: Floats) -> Mask | None:
        """The fullest layout that is found among the sites of highest preference.

        Args:
            least: the preference that a site must exceed.
            worth: what each site adds to the claim of its piece to stay.
        """
        among = self.allowed & (preference > least)
        priority = quantised(np.where(among, preference - least, 0.0))
        limit = min(self.budget.K, self.cost(among))
        # If the rules add too many sites, begin with fewer. In the end they may only take some.
        for attempt in range(self.options.attempts):
            chosen = self.budget.limited_to(limit).select(self.level, [priority], among, fill=False)
            sites = self._legal(chosen, worth, widen=attempt < self.options.attempts - 2)
            cost = limit / 0.9 if sites is None else self.cost(sites)
            if sites is not None and self.budget.covers(cost):
                return self._filled(sites, priority)
            limit = max(limit - 2.0**attempt * 1.5 * abs(cost - self.budget.K), limit / 2)
        return None

    def _filled(self, sites: Mask, priority: Floats) -> Mask:
        """With the best sites at the edge that K has room for, as far as the rules allow."""
        for _ in range(self.options.attempts):
            around = self.balls.edge(sites) & ~sites & (priority > 0)
            more = self._realised(
                self.budget.select(self.level, [1.0 * sites, priority], sites | around, fill=False)
            )
            if not self._any(more & ~sites):
                break
            if not self.is_legal(more):
                more = self._realised(sites | more & ~self._near_faults(more))
                return more if self.is_legal(more) else sites
            sites = more
        return sites

    def _near_faults(self, sites: Mask) -> Mask:
        if not self.radius:
            return ~sites
        thin = self._unreached(sites) | self._unreached(~sites)
        return self.balls.dilated(thin, 2 * self.radius)

    def mean(self, values: Floats, radius: float) -> Floats:
        """Over about this radius."""
        return self.balls.mean(values, int((radius / self.width) ** 2) + 1)

    def _legal(self, sites: Mask, worth: Floats, widen: bool) -> Mask | None:
        """A support near these sites that keeps the rules, whatever it costs; or None."""
        most = self.budget.rules.pieces
        for attempt in range(self.options.attempts):
            sized = self._sized(sites, widen)
            if sized is None or most is None:
                return sized
            pieces = Pieces(self.level.neighbours, sized)
            if pieces.count <= most:
                return sized
            bridges = self.bridges and attempt < 2
            sites = self._joined(pieces, worth) if bridges else self._strongest(pieces, worth, most)
        return None

    def is_legal(self, sites: Mask) -> bool:
        most = self.budget.rules.pieces
        if self._any(self._realised(sites) != sites):
            return False
        if most and Pieces(self.level.neighbours, sites).count > most:
            return False
        return not (self.radius and any(self._any(self._unreached(s)) for s in (sites, ~sites)))

    def _sized(self, sites: Mask, widen: bool) -> Mask | None:
        """Thin parts and gaps are widened or given up. Where that does not end, the gaps win."""
        sites = self._realised(sites)
        if not self.radius:
            return sites
        for attempt in range(3 * self.options.attempts):
            lenient = widen and attempt < 2
            if self._any(thin := self._unreached(sites)):
                sites = self._realised(self._rounded(sites, thin, widen=lenient))
            if not self._any(thin := self._unreached(~sites)):
                if not self._any(self._unreached(sites)):
                    return sites
            elif lenient:
                sites = self._realised(~self._rounded(~sites, thin, widen=True))
            else:
                sites = self._realised(sites & ~self.balls.dilated(thin, self.radius / 2))
        return None

    def _rounded(self, sites: Mask, thin: Mask, widen: bool) -> Mask:
        """Near its thin parts, the set becomes the union of the balls within it. If it may
        `widen`, a ball is also put wherever it is nearly wide enough."""
        balls = self.balls
        neighbours = self.level.neighbours
        depth = quantised(np.minimum(balls.distances(~sites, 1.01 * self.radius), 2 * self.radius))
        reached = balls.dilated(depth > self.radius * (1 + 1e-6), self.radius)
        rounded = sites & (reached | ~balls.dilated(thin, self.radius))
        if not widen:
            return rounded
        ridge = depth == neighbours.site_maxima(neighbours.node_maxima(depth, sites), sites)
        wide = thin & ridge & (depth >= self.options.nearly * self.radius)
        return rounded | balls.dilated(wide, self.radius)

    def _unreached(self, sites: Mask) -> Mask:
        return self.balls.unreached(sites, self.radius, self.options.slack)

    def _realised(self, sites: Mask) -> Mask:
        """The support of a function that may be anything within these sites."""
        objective = self.level.objective
        incidence = self.level.incidence
        nodes = incidence.enclosed_by(sites) & incidence.active(objective.movable)
        return incidence.sites_at(nodes | incidence.active(objective.pinned))

    def _strongest(self, pieces: Pieces, worth: Floats, most: int) -> Mask:
        claims = quantised(np.maximum(pieces.sums(self.level.incidence.costs * worth), 0.0))
        held = pieces.sums(1.0 * support_of(self.level, self.level.objective.pinned)) > 0
        order = np.lexsort((-claims, ~held))
        return pieces.among(np.isin(np.arange(pieces.count), order[:most]))

    def _joined(self, pieces: Pieces, worth: Floats) -> Mask:
        """Bridge the shortest gaps between the strongest pieces, until few enough are left."""
        most = self.budget.rules.pieces or 1
        sites = self._strongest(pieces, worth, most + self.options.bridges)
        while (pieces := Pieces(self.level.neighbours, sites)).count > most:
            path = path_between(self.level.neighbours, pieces, self.allowed, self.level.centres)
            if path is None:
                break
            if not self.level.piecewise_constant:
                path = self.level.neighbours.sites_at(self.level.neighbours.nodes_of(path))
            sites = sites | self.allowed & self.balls.dilated(path, self.radius)
        return sites

    def _any(self, sites: Mask) -> bool:
        return parallel.anywhere(self.level.incidence.comm, sites)
