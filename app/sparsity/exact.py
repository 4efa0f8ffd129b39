"""The exact 0/1 knapsack for few items, through SciPy's MILP solver (HiGHS)."""

import numpy as np

from app import parallel
from app.arrays import Floats, Mask
from app.errors import InputError, SolverError
from app.parallel import Comm
from app.sparsity import knapsack

MAX_ITEMS = 2000
SECONDS = 60


def exact(comm: Comm, values: Floats, weights: Floats, K: float) -> Mask:
    """The items of total weight at most K with the largest sum of weight * value."""
    useful = (values > 0) & (weights <= K * (1 + knapsack.SLACK))
    if (count := parallel.count(comm, useful)) > MAX_ITEMS:
        raise InputError(
            f"the exact knapsack takes up to {MAX_ITEMS} non-zero items, not {count}. Use greedy: "
            "fractional_bound says how far it can be from exact."
        )
    selected = np.zeros(len(values), dtype=bool)
    if count:
        parts = comm.allgather(np.array([values[useful], weights[useful]]))
        items = np.hstack(parts)
        chosen = parallel.on_root(comm, lambda: _solve(items[0], items[1], K))
        first = sum(part.shape[1] for part in parts[: comm.rank])
        selected[useful] = chosen[first : first + np.count_nonzero(useful)]
    return selected


def _solve(values: Floats, weights: Floats, K: float) -> Mask:
    from scipy.optimize import LinearConstraint, milp

    # HiGHS's tolerances are absolute, about 1e-6, so large numbers make them small.
    profits = 1e6 * values * weights / np.max(values * weights)
    constraints = [LinearConstraint(1e6 * weights / K, ub=1e6 * (1 + knapsack.SLACK))]
    while True:
        found = milp(
            -profits,
            constraints=constraints,
            integrality=np.ones(len(values)),
            bounds=(0, 1),
            options={"mip_rel_gap": 0, "time_limit": SECONDS},
        )
        if not found.success:
            raise SolverError(f"the exact knapsack was not solved: {found.message} Use greedy.")
        chosen = found.x > 0.5
        if knapsack.fits(weights[chosen].sum(), K):
            return chosen
        # It fitted only within the solver's tolerance: rule this one set out.
        constraints.append(LinearConstraint(1.0 * chosen, ub=chosen.sum() - 1))
