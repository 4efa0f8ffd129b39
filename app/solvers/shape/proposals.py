"""Which sites a solid support should rather have. Each proposal is a preference among the sites,
and `Layouts` makes a support of it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.conjugate import ConjugateGradients
from app.protocols import Point, support_of
from app.solvers.exchange.moves import widen, worth
from app.solvers.relaxation import shares
from app.solvers.shape.layouts import Layouts
from app.solvers.strategy import Context
from app.sparsity import knapsack
from app.sparsity.knapsack import quantised
from app.sparsity.pieces import Pieces, PieceValues


@dataclass(frozen=True)
class Neighbourhood:
    """Of a point whose support keeps the rules."""

    context: Context
    layouts: Layouts
    point: Point

    @cached_property
    def sites(self) -> Mask:
        return support_of(self.layouts.level, self.point.u)

    @property
    def gains(self) -> Floats:
        """What each site gains or would gain for a unit of its cost, less the price."""
        return self._answer[0]

    @cached_property
    def guess(self) -> Floats:
        """For the values on a support nearby."""
        incidence = self.layouts.level.incidence
        return np.where(
            incidence.spread(incidence.active(self.point.u)), self.point.u, self._answer[1]
        )

    def shifted(self, step: float) -> Mask | None:
        """The edge moves out where the gain exceeds its usual one there, and in where it falls
        short: on average by half of `step` times the width of a site."""
        layouts = self.layouts
        balls = layouts.balls
        comm = layouts.level.incidence.comm
        excess = self.gains - self._threshold
        size = parallel.total(comm, np.abs(excess[self._edge]) * balls.sizes[self._edge])
        if not size > 0:
            return None
        usual = 2 * size / parallel.total(comm, balls.sizes[self._edge])
        moves: Floats = step * excess / usual
        if layouts.budget.rules.uniform:
            moves = self._damped(moves, step / usual)
        band = float(np.clip(step, 2.0, layouts.options.widest_band))
        reach = (band + 1) * parallel.largest(comm, balls.widths[self._edge])
        depth = np.minimum(balls.distances(~self.sites, reach), reach)
        depth -= np.minimum(balls.distances(self.sites, reach), reach)
        preference = balls.mean(depth / balls.widths, 1) + np.clip(moves, -band, band)
        return layouts.best(preference, -band if self._threshold > 0 else 0.0, self.gains)

    def punched(self) -> Mask | None:
        """With holes and islands of the least size, where the gain is furthest on the wrong side
        and there is room for one."""
        layouts = self.layouts
        balls = layouts.balls
        radius = max(layouts.radius, 1.5 * layouts.width)
        wrong = np.where(self.sites, -1.0, 1.0) * (self.gains - self._threshold)
        wrong = layouts.mean(wrong, radius)
        roomy = balls.core(self.sites, 3 * radius) | balls.core(~self.sites, 3 * radius)
        centres = peaks(layouts, wrong * (roomy & layouts.allowed), 6 * radius)
        if not parallel.anywhere(layouts.level.incidence.comm, centres):
            return None
        flipped = self.sites ^ balls.dilated(centres, radius + layouts.width / 2)
        return layouts.best(balls.mean(1.0 * flipped, 3), 0.1, self.gains)

    def _damped(self, moves: Floats, rate: float) -> Floats:
        """The step of Levenberg and Marquardt, for an edge that moves by `rate` times its gain.

        With one value on a piece nothing makes up for a move, and the gains answer it at once. A
        plain step would be as short as the smoothest move allows, and the others would take ages.
        """
        layouts = self.layouts
        level = layouts.level
        incidence = level.incidence
        curvatures = level.objective.separation.curvatures
        roots = np.sqrt(incidence.costs * self._edge)  # which make the system symmetric
        total = parallel.dot(incidence.comm, roots, roots)

        def within_budget(x: Floats) -> Floats:
            mean = parallel.dot(incidence.comm, roots, x) / total if self._threshold > 0 else 0.0
            return x - mean * roots

        def response(moves: Floats) -> Floats:
            """By how much they shrink through what they do to the gains. The edge is about two
            widths thick, so a site's share changes by half of the move."""
            change = self.guess * incidence.spread(self._edge * moves / 2)
            product = level.objective.hessian.convex_times(self.point, change) - curvatures * change
            return rate * incidence.pool(self.guess * product) / incidence.costs

        cg = ConjugateGradients(incidence.comm, within_budget(roots * moves))
        on_edge = np.zeros(len(moves))
        for _ in range(layouts.options.edge_iterations):
            along = cg.turn(cg.residual)
            shrinking = response(along / np.sqrt(incidence.costs))
            product = along + within_budget(roots * shrinking)
            curvature = parallel.dot(incidence.comm, along, product)
            if not curvature > 0:
                break
            length = cg.advance(product, curvature)
            on_edge += length * along / np.sqrt(incidence.costs)
        spread = layouts.balls.mean(1.0 * self._edge, 4)
        return np.asarray(layouts.balls.mean(on_edge, 4) / np.maximum(spread, 1e-9))

    @cached_property
    def _edge(self) -> Mask:
        """Where it may move."""
        layouts = self.layouts
        neighbours = layouts.level.neighbours
        outside = layouts.allowed & ~self.sites
        between = neighbours.nodes_of(self.sites) & neighbours.nodes_of(outside)
        return neighbours.sites_at(between) & layouts.allowed

    @cached_property
    def _threshold(self) -> float:
        """The median gain at the edge, unless the budget has room for a further ring of sites."""
        layouts = self.layouts
        incidence = layouts.level.incidence
        if layouts.budget.covers(layouts.cost(self.sites | self._edge)):
            return 0.0
        half = layouts.cost(self._edge) / 2
        gains = quantised(np.maximum(self.gains, 0.0))
        order = [gains, incidence.site_keys]
        upper = knapsack.leading(incidence.comm, order, incidence.costs, half, self._edge)
        return parallel.largest(incidence.comm, gains[self._edge & ~upper])

    @cached_property
    def _answer(self) -> tuple[Floats, Floats]:
        """The gains, and the values that they are for."""
        level = self.layouts.level
        budget = self.layouts.budget
        if not level.piecewise_constant:
            return self._by_a_wider_solve()
        answer = shares.answer_at(level, budget, self.point)
        if not budget.rules.uniform:
            return answer.gains, answer.values
        values = self._of_the_nearest_piece(answer.values)
        gradient = shares.tangent(level, self.point)[1]
        gains = shares.gains_of(level, gradient, values, level.objective.separation.curvatures)
        return gains - budget.price, values

    def _of_the_nearest_piece(self, otherwise: Floats) -> Floats:
        level = self.layouts.level
        neighbours = level.neighbours
        pieces = Pieces(neighbours, self.sites)
        values = PieceValues(level.incidence, pieces).maxima(self.point.u)
        labels = pieces.labels + 1.0
        for _ in range(2 * int(self.layouts.options.widest_band)):
            around = neighbours.node_maxima(labels, labels > 0)
            labels += neighbours.site_maxima(
                around, neighbours.sites_at(around > 0) & (labels == 0)
            )
        pieces.labels = labels.astype(np.int64) - 1
        pieces.sites = labels > 0
        extended = PieceValues(level.incidence, pieces).expand(values)
        return np.where(
            level.incidence.spread(pieces.sites), level.objective.clip(extended), otherwise
        )

    def _by_a_wider_solve(self) -> tuple[Floats, Floats]:
        """A continuous u falls to zero at the edge, so its worth there shows only without it."""
        level = self.layouts.level
        incidence = level.incidence
        nodes = widen(incidence, incidence.active(self.point.u), 2)
        wider = self.context.solve_on(level, nodes, self.point.u).point
        return incidence.D @ worth(level, wider) / incidence.corners, wider.u


def peaks(layouts: Layouts, heights: Floats, apart: float) -> Mask:
    """The highest sites that lie so far apart, down to half of the highest of all."""
    level = layouts.level
    neighbours = level.neighbours
    comm = neighbours.comm
    heights = quantised(np.maximum(heights, 0.0))
    high = heights > parallel.largest(comm, heights) / 2
    most = layouts.options.most_peaks
    order = [heights, neighbours.site_keys]
    high = knapsack.leading(comm, order, np.ones(len(heights)), 50 * most, high)
    # These few are copied to every rank.
    keys, tops, places = (
        parallel.joined(comm, x[high]) for x in (neighbours.site_keys, heights, level.centres)
    )
    left = np.lexsort((-keys, -tops))
    chosen: list[int] = []
    while len(left) and len(chosen) < most:
        chosen.append(keys[left[0]])
        left = left[np.linalg.norm(places[left] - places[left[0]], axis=1) > apart * (1 + 1e-6)]
    return np.isin(neighbours.site_keys, chosen)
