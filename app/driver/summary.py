"""The numbers and remarks that result.json gives on what a method found."""

import resource
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from app.core import parallel
from app.core.parallel import Comm
from app.discrete.level import MeshLevel
from app.discrete.unknowns.pieces import describe_pieces
from app.driver.certificate import certificate
from app.driver.lower_bound import Unlimited
from app.driver.marginal_value import marginal_value
from app.protocols.level import Found, priced
from app.solvers.journal import Iteration
from app.solvers.paper import optimality
from app.sparsity import knapsack


def measures(
    found: Found[MeshLevel], K: float, method: str, rho: float, unlimited: Unlimited
) -> dict[str, Any]:
    level = found.level
    point = found.point
    incidence = level.incidence
    comm = level.space.comm
    measure = incidence.support_measure(point.u)
    value = priced(level)(point)
    cells = np.arange(len(level.vertices.sites), dtype=np.int32)
    summary = {
        "objective": value,
        "lower_bound": None if unlimited.bound is None else min(unlimited.bound, point.value),
        "K": K,
        "support_measure": min(measure, K) if knapsack.fits(measure, K) else measure,
        "domain_measure": incidence.measure,
        **describe_pieces(level, point.u),
        "feasibility": optimality.feasibility(level, point, K),
        "converged": found.notes["converged"],
        "dofs": parallel.count(comm, level.objective.movable),
        "nodes": level.vertices.node_count,
        "cells": level.vertices.site_count,
        "mesh_size": parallel.largest(comm, level.space.mesh.h(level.space.dim, cells)),
        "ranks": comm.size,
        "peak_memory_mb": _peak_memory(comm),
        "marginal_value": marginal_value(found, K, method, unlimited),
        "fit": found.notes.get("fit"),
        "optimality": optimality.residuals(level, point, K, rho),
    }
    if point.state is not None or level.problem.misfit is not None:
        summary["misfit"] = level.discretisation.misfit(point)
    if "bound" in found.notes and knapsack.fits(measure, K):
        summary["certificate"] = certificate(
            found.notes["bound"], found, unbudgeted=unlimited.bound
        )
    if level.problem.time is not None:
        summary["times"] = level.problem.time.times.tolist()
    if "weight" in found.notes:
        summary |= {"l1_weight": found.notes["weight"], "l1_iterations": found.notes["steps"]}
    return summary


def _peak_memory(comm: Comm) -> dict[str, float]:
    """Of the whole processes so far."""
    unit = 1e-6 if sys.platform == "darwin" else 1024e-6
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit
    return {
        "least": round(parallel.smallest(comm, peak)),
        "most": round(parallel.largest(comm, peak)),
        "total": round(parallel.total(comm, peak)),
    }


def columns(history: Sequence[Iteration]) -> dict[str, list[Any]]:
    return {
        entry.name: [getattr(row, entry.name) for row in history] for entry in fields(Iteration)
    }
