"""The residuals of the paper's optimality conditions at a point."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols import Budget, Level, Point
from app.solvers.penalty import Penalty
from app.sparsity import subgradient as largest_k
from app.sparsity.knapsack import quantised


def multiplier(level: Level, point: Point) -> Floats:
    """f'(u) as a function, for a unit of the lumped cost. Zero where u is fixed."""
    cost = level.incidence.spread(level.incidence.lumped_cost)
    return np.where(level.objective.movable, point.gradient / cost, 0.0)


def feasibility(level: Level, point: Point, budget: Budget) -> float:
    """||w||_1 - |w|_K with the greedy selection: zero exactly when the support is within K."""
    return largest_k.penalty(level.incidence, point.u, selected_sites(level, budget, point.u))


def residuals(level: Level, point: Point, budget: Budget, rho: float) -> dict[str, float | bool]:
    """The pointwise residuals are maxima in the units of the multiplier.

    ||w||_1 counts each node once for each corner of a cell, so the discrete penalty bounds the
    multiplier by rho * (d + 1).
    """
    incidence = level.incidence
    objective = level.objective
    comm = level.objective.comm
    selected = selected_sites(level, budget, point.u)
    outside = largest_k.subgradient(incidence, point.u, selected, 0.0).outside
    zero = point.u == 0
    patches = incidence.spread(incidence.patches)
    slopes = rho * np.where(zero, patches, outside)
    penalty = Penalty(slopes, slopes, objective.lower, objective.upper).plus(objective.l1_weights)
    pointwise = penalty.residual(point.u, point.gradient) / incidence.spread(incidence.lumped_cost)
    size = parallel.largest(comm, np.abs(multiplier(level, point)))
    needed = parallel.largest(comm, objective.movable * np.abs(point.gradient) / patches)
    return {
        "gradient_dot_u": parallel.dot(comm, point.gradient, point.u) + objective.l1_term(point.u),
        "selected_support": parallel.largest(comm, pointwise[~zero & (outside == 0)]),
        "unselected_support": parallel.largest(comm, pointwise[~zero & (outside > 0)]),
        "outside_support": parallel.largest(comm, pointwise[zero]),
        "largest_multiplier": size,
        "rho": rho,
        "rho_needed": needed,
        # An infeasible point sits exactly at the threshold, where round-off must not decide.
        "exact_penalty": bool(rho * (1 - 1e-4) > needed),
    }


def selected_sites(level: Level, budget: Budget, *scores: Floats) -> Mask:
    """The paper's greedy selection by w = D|u| for the first score. The others break its ties."""
    return budget.select(level, [quantised(level.incidence.site_values(each)) for each in scores])
