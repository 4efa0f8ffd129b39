"""A search through the supports themselves, on a mesh of so few sites that an edge cannot glide."""

import heapq
from collections.abc import Iterator

import numpy as np

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Point, support_of
from app.solvers.shape.layouts import Layouts
from app.solvers.strategy import Context
from app.sparsity.knapsack import quantised


def best_first(context: Context, layouts: Layouts, start: Point) -> Point:
    """Try every flip of a site or of a least ball, always from the best support whose flips have
    not been tried. That leaves a basin by its lowest pass, and in the end would try all."""
    level = layouts.level
    objective = level.objective
    budget = layouts.budget
    flips = list(_flips(layouts))
    best = start
    queue = [(0.0, 0, support_of(level, start.u), start)]
    seen = set()
    tried = 0
    while queue and tried < layouts.options.tiny_trials:
        *_, sites, point = heapq.heappop(queue)
        for flip in flips:
            for trial in (sites | flip, sites & ~flip):
                name = parallel.total(objective.comm, level.incidence.site_keys[trial] >> 20)
                if name in seen or not budget.covers(layouts.cost(trial)):
                    continue
                seen.add(name)
                tried += 1
                if not layouts.is_legal(trial):
                    continue
                found = context.solve_on(level, level.incidence.enclosed_by(trial), point.u).point
                gain = budget.value(level, objective.origin) - budget.value(level, found)
                heapq.heappush(queue, (-quantised(np.array([gain]))[0], tried, trial, found))
                if objective.is_lower(budget.value(level, found), budget.value(level, best)):
                    best = found
    return best


def _flips(layouts: Layouts) -> Iterator[Mask]:
    """The sites around each node, and the balls about them."""
    incidence = layouts.level.incidence
    movable = incidence.active(layouts.level.objective.movable)
    for key in np.sort(parallel.joined(incidence.comm, incidence.node_keys[movable])):
        sites = incidence.sites_at(incidence.node_keys == key)
        yield sites
        if layouts.radius:
            yield layouts.balls.dilated(sites, layouts.radius) & layouts.allowed
