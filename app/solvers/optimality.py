"""The residuals of the paper's optimality conditions at a point."""

import numpy as np

from app import parallel
from app.arrays import Floats
from app.objective import Level, Point
from app.solvers.penalty import Penalty
from app.sparsity import subgradient as largest_k


def multiplier(level: Level, point: Point) -> Floats:
    """f'(u) as a function, through the lumped mass. Zero where u is fixed."""
    return np.where(level.objective.movable, point.gradient / level.incidence.lumped_mass, 0.0)


def feasibility(level: Level, point: Point, K: float) -> float:
    """||w||_1 - |w|_K with the greedy selection: zero exactly when the support fits."""
    return largest_k.penalty(
        level.incidence, point.u, largest_k.select_cells(level.incidence, point.u, K)
    )


def residuals(level: Level, point: Point, K: float, rho: float) -> dict[str, float | bool]:
    """The pointwise residuals are maxima in the units of the multiplier.

    ||w||_1 counts each node once for each corner of a cell, so the discrete penalty bounds the
    multiplier by rho * (d + 1).
    """
    incidence, objective, comm = level.incidence, level.objective, level.objective.comm
    selected = largest_k.select_cells(incidence, point.u, K)
    outside = largest_k.subgradient(incidence, point.u, selected, 0.0).outside
    zero = point.u == 0
    slopes = rho * np.where(zero, incidence.patches, outside)
    penalty = Penalty(slopes, slopes, objective.lower, objective.upper)
    pointwise = penalty.residual(point.u, point.gradient) / incidence.lumped_mass
    size = parallel.largest(comm, np.abs(multiplier(level, point)))
    return {
        "gradient_dot_u": parallel.dot(comm, point.gradient, point.u),
        "selected_support": parallel.largest(comm, pointwise[~zero & (outside == 0)]),
        "unselected_support": parallel.largest(comm, pointwise[~zero & (outside > 0)]),
        "outside_support": parallel.largest(comm, pointwise[zero]),
        "largest_multiplier": size,
        "rho": rho,
        "rho_needed": size / incidence.corners,
        # An infeasible point sits exactly at the threshold, where round-off must not decide.
        "exact_penalty": bool(rho * (1 - 1e-4) > size / incidence.corners),
    }
