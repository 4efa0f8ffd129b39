"""`auto` against the schedule with 0.99: python -m benchmarks.quality [SEED ...]

Under mpirun the ranks share out the sources. `auto` runs with fitting and without.
"""

import sys
from functools import partial
from statistics import median

from mpi4py import MPI

import app
from benchmarks.sources import KINDS, random_source
from benchmarks.tools import at_least, figure

N = 128
BUDGETS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6)
SEEDS = (*range(100, 114), *range(200, 220))


def compare(seed: int) -> tuple[float, float, float]:
    """By how many per cent the fit is better than the schedule and than no fit, and no fit than
    the schedule."""
    K = BUDGETS[seed % len(BUDGETS)]
    parameters = {"source": random_source(seed)}
    solve = partial(app.solve, "poisson", comm=MPI.COMM_SELF, n=N, K=K, parameters=parameters)
    schedule, fitted, plain = (
        r.objective for r in (solve(schedule=0.99), solve(), solve(fit=False))
    )
    gains = 100 * (fitted / schedule - 1), 100 * (fitted / plain - 1), 100 * (plain / schedule - 1)
    print(
        f"seed {seed:3} {KINDS[seed % 3]:24} K = {K:<5}",
        *(f"{g:+8.2f} %" for g in gains),
        flush=True,
    )
    return gains


def main() -> None:
    comm = MPI.COMM_WORLD
    seeds = list(map(int, sys.argv[1:])) or SEEDS
    mine = [compare(seed) for seed in seeds[comm.rank :: comm.size]]
    columns = zip(*(gains for part in comm.allgather(mine) for gains in part), strict=True)
    names = "fitted over the schedule", "fitted over not fitted", "not fitted over the schedule"
    for name, column, target in zip(names, columns, (0, 0, -0.3), strict=True):
        if comm.rank == 0:
            at_least(f"{name}: the least gain, %", min(column), target)
            figure("    the median", median(column))


if __name__ == "__main__":
    main()
