"""The numbers and remarks that result.json gives on what a method found."""

import resource
import sys
from collections.abc import Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from app.core import parallel
from app.discrete.level import MeshLevel
from app.discrete.unknowns.pieces import describe_pieces
from app.driver.certificate import Gaps, advice_for
from app.driver.marginal_value import marginal_value
from app.driver.rules import described
from app.driver.unlimited import Unlimited
from app.protocols import Bound, Solution
from app.solvers.journal import Iteration
from app.solvers.paper import optimality


def measures(solution: Solution[MeshLevel], rho: float, unlimited: Unlimited) -> dict[str, Any]:
    level = solution.level
    point = solution.point
    comm = level.space.comm
    K = solution.budget.K
    cost = solution.cost
    feasible = solution.feasible
    least = None if unlimited.bound is None else min(unlimited.bound, point.value)
    cells = np.arange(len(level.vertices.sites), dtype=np.int32)
    summary = {
        "objective": solution.value,
        "lower_bound": least,
        "K": K,
        "support_measure": min(cost, K) if solution.budget.covers(cost) else cost,
        "feasible": feasible,
        "domain_measure": level.incidence.measure,
        **describe_pieces(level, point.u),
        "feasibility": optimality.feasibility(level, point, solution.budget),
        "converged": solution.converged,
        "dofs": parallel.count(comm, level.objective.movable),
        "nodes": level.vertices.node_count,
        "cells": level.vertices.site_count,
        "mesh_size": parallel.largest(comm, level.space.mesh.h(level.space.dim, cells)),
        "ranks": comm.size,
        "peak_memory_mb": _peak_memory(comm),
        "marginal_value": marginal_value(solution, unlimited),
        "fit": solution.fit and {"level": solution.fit.level, "steps": solution.fit.steps},
        "optimality": optimality.residuals(level, point, solution.budget, rho),
    }
    if point.state is not None or level.problem.misfit is not None:
        summary["misfit"] = level.discretisation.misfit(point)
    if solution.bound is not None and feasible:
        bound = Bound(solution.bound).or_better(unlimited.evident, least)
        summary["certificate"] = Gaps.on(level, solution.value).certificate(
            bound, advice_for(solution)
        )
    if solution.budget.rules:
        summary["rules"] = described(solution)
    if level.problem.time is not None:
        summary["times"] = level.problem.time.times.tolist()
    if solution.l1:
        summary |= {"l1_weight": solution.l1.weight, "l1_iterations": solution.l1.steps}
    return summary


def _peak_memory(comm: parallel.Comm) -> dict[str, float]:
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
