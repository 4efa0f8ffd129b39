"""Ways to propose another support of measure at most K. None looks at the objective's form."""

import math

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Point
from app.sparsity import knapsack
from app.sparsity.components import piece_maxima
from app.sparsity.incidence import Incidence
from app.sparsity.knapsack import quantised

WEAK = 0.05  # of the root of the best gain per measure
ROUND_RINGS = 8  # beyond this many, averaging costs more than the solve that follows
TWO_DEVIATIONS = 0.0228  # a Gaussian's tail


def worth(level: Level, point: Point) -> Floats:
    """The root of the loss per measure if a node alone were set to zero.

    Unlike |u| it is level along an optimal edge whatever the coefficients and the cell sizes.
    """
    return _root_of_loss(level, point) / np.sqrt(level.incidence.lumped_cost)


def pull(level: Level, point: Point) -> Floats:
    """How steeply the objective falls as each coefficient that is zero leaves zero."""
    objective = level.objective
    gradient = point.gradient
    allowed = (point.u == 0) & np.where(gradient < 0, objective.upper > 0, objective.lower < 0)
    return allowed * np.maximum(np.abs(gradient) - objective.l1_weights, 0.0)


def promise(level: Level, point: Point) -> Floats:
    """The root of the gain per measure if a zero node were freed, with no help from stiffness."""
    incidence = level.incidence
    return _length(incidence, pull(level, point)) / np.sqrt(
        incidence.lumped_mass * incidence.lumped_cost
    )


def best_nodes(level: Level, scores: Floats, budget: Budget) -> Mask:
    """The nodes of highest score that the budget admits. A cell is paid for by its best vertex."""
    incidence = level.incidence
    scores = np.where(incidence.active(level.objective.pinned), np.inf, scores)
    candidates = incidence.sites_at(scores > 0)
    priority = incidence.site_maxima(quantised(scores), candidates)
    return incidence.enclosed_by(budget.select(level, [priority], candidates, fill=False))


def widen(incidence: Incidence, nodes: Mask, rings: int) -> Mask:
    """The nodes within about this many cell widths.

    Rings of neighbours grow fastest along the mesh's lines, and would make a hexagon of a disc.
    Averaging spreads alike in all directions, as a Gaussian, and smooths the edge as well.
    """
    if not 1 < rings <= ROUND_RINGS:
        return incidence.grow(nodes, rings)
    spread = 1.0 * nodes
    for _ in range(math.ceil(0.75 * rings**2)):  # a variance of (rings / 2)^2
        spread = incidence.average(spread)
    return nodes | (spread > TWO_DEVIATIONS)


def swap(level: Level, point: Point, K: float, share: float) -> Mask:
    """Drop this share of the nodes that free the most measure for their loss, and spend the
    measure on the nodes that gain the most for theirs.

    Only nodes that share no cell are moved, so that their predictions and measures add up.
    """
    incidence = level.incidence
    comm = level.incidence.comm
    curvatures = level.objective.curvatures(point)
    active = incidence.active(point.u)
    users = incidence.D @ active
    freed = active * incidence.D.transposed_times(incidence.costs * (users == 1))
    freed[incidence.active(level.objective.pinned)] = 0.0
    savings = _local_maxima(incidence, _ratio(np.sqrt(freed), _root_of_loss(level, point)))
    quota = np.ceil(share * parallel.count(comm, savings))
    order = [savings, incidence.node_keys]
    dropped = knapsack.leading(comm, order, np.ones(len(savings)), quota, savings > 0)

    cells = incidence.sites_at(active & ~dropped)
    room = K - parallel.total(comm, incidence.costs[cells])
    cost = incidence.D.transposed_times(incidence.costs * ~cells)
    # Beside a dropped node the gradient is about to change.
    eligible = (cost <= room + K * knapsack.SLACK / 2) & ~incidence.grow(dropped, 1)
    pulls = _length(incidence, _ratio(pull(level, point), np.sqrt(curvatures)))
    gains = _ratio(eligible * pulls, np.sqrt(cost))
    # The many weak gains far from the edge would cost the most time, and are never chosen.
    gains = _local_maxima(incidence, gains * (gains > WEAK * parallel.largest(comm, gains)))
    order = [gains, incidence.node_keys]
    added = knapsack.greedy(comm, order, cost, room + K * knapsack.SLACK / 2, gains > 0)
    return incidence.enclosed_by(cells | incidence.sites_at(added))


def lobes(level: Level, point: Point, most: int) -> list[Mask]:
    """The connected parts of one sign with the highest peaks of worth, highest first."""
    peaks = _peaks(level, point)
    found: list[Mask] = []
    while len(found) < most and (peak := parallel.largest(level.incidence.comm, peaks)) > 0:
        found.append(peaks == peak)
        peaks = np.where(found[-1], 0.0, peaks)
    return found


def weakest_lobe(level: Level, point: Point) -> Mask:
    peaks = _peaks(level, point)
    return peaks == parallel.smallest(level.incidence.comm, peaks[peaks > 0])


def _peaks(level: Level, point: Point) -> Floats:
    # The keys part the lobes of a symmetric solution, far below the digits that are kept.
    heights = quantised(worth(level, point)) * (1 + level.incidence.node_keys * 2.0**-90)
    signs = np.sign(level.incidence.signed(point.u))
    return np.maximum(
        *(piece_maxima(level.incidence, heights, nodes) for nodes in (signs > 0, signs < 0))
    )


def _root_of_loss(level: Level, point: Point) -> Floats:
    return _length(level.incidence, point.u * np.sqrt(level.objective.curvatures(point)))


def _length(incidence: Incidence, x: Floats) -> Floats:
    """Of each node's coefficients."""
    return np.abs(x) if len(x) == incidence.owned else np.sqrt(incidence.pool(x**2))


def _ratio(numerators: Floats, denominators: Floats) -> Floats:
    return np.divide(numerators, denominators, np.zeros(len(numerators)), where=denominators > 0)


def _local_maxima(incidence: Incidence, scores: Floats) -> Floats:
    """The scores that no neighbour exceeds, and zero for the others."""
    scores = quantised(scores)
    cells = incidence.sites_at(scores > 0)
    around = incidence.node_maxima(incidence.site_maxima(scores, cells), cells)
    return np.where(scores == around, scores, 0.0)
