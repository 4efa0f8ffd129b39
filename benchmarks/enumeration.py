"""How often `auto` finds the true optimum on meshes where every support can be tried."""

import numpy as np

import app
from app.api import job_for
from app.protocols import Level
from app.sparsity.knapsack import SLACK
from benchmarks.sources import random_source


def best_support(level: Level, K: float) -> float:
    """The least objective over all sets of nodes that fit, for a serial quadratic problem."""
    objective = level.objective
    incidence = level.incidence
    free = objective.movable
    units = np.eye(len(free))[free]
    H = np.array([objective.hessian.hessian_times(objective.origin, unit)[free] for unit in units])
    b = objective.origin.gradient[free]
    patches = np.array([incidence.sites_at(unit > 0) for unit in units])
    sets = np.zeros((1, 0), dtype=int)
    cells = np.zeros((1, patches.shape[1]), dtype=bool)
    best = 0.0
    while True:
        # Extend each set that fits by each later node.
        old, node = np.nonzero(sets.max(axis=1, initial=-1)[:, None] < np.arange(len(b)))
        sets = np.column_stack([sets[old], node])
        cells = cells[old] | patches[node]
        fit = cells @ incidence.costs <= K * (1 + SLACK)
        sets = sets[fit]
        cells = cells[fit]
        if not len(sets):
            return objective.origin.value + best
        solutions = np.linalg.solve(H[sets[:, :, None], sets[:, None, :]], b[sets][..., None])
        best = min(best, -np.max(np.sum(solutions[..., 0] * b[sets], axis=1)) / 2)


def main() -> None:
    gaps = []
    for seed in range(20):
        options = {"n": 5, "parameters": {"source": random_source(seed)}}
        with job_for("poisson", None, None, options).first_level()[0] as level:
            nodes = int(level.objective.movable.sum())
            for K in (0.2, 0.35, 0.5):
                found = app.solve("poisson", K=K, fit=False, **options).objective  # type: ignore[arg-type]
                gaps.append(1 - found / best_support(level, K))
    hits = sum(gap < 1e-9 for gap in gaps)
    print(f"{nodes} free nodes: the optimum in {hits} of {len(gaps)} cases")
    print(f"mean gap {np.mean(gaps):.2%}, worst {max(gaps):.2%}")


if __name__ == "__main__":
    main()
