"""`auto` against the schedule with 0.99: python -m benchmarks.quality [FIRST_SEED LAST_SEED]

Under mpirun the ranks share out the sources. `auto` runs on its own levels, and again on the
schedule's mesh alone.
"""

import sys

from mpi4py import MPI

import app
from benchmarks.sources import KINDS, random_source
from benchmarks.tools import at_most

N = 128
BUDGETS = (0.02, 0.05, 0.1, 0.2, 0.3, 0.45, 0.6)


def compare(seed: int) -> tuple[float, float]:
    """By how many per cent `auto` is worse than the schedule, with levels and without."""
    K, parameters = BUDGETS[seed % len(BUDGETS)], {"source": random_source(seed)}
    schedule = app.solve(
        "poisson", comm=MPI.COMM_SELF, n=N, K=K, parameters=parameters, schedule=0.99
    )
    levels = app.solve("poisson", comm=MPI.COMM_SELF, n=N, K=K, parameters=parameters)
    single = app.solve("poisson", schedule.u.function_space.mesh, K=K, parameters=parameters)
    first, second = (100 * (1 - auto.objective / schedule.objective) for auto in (levels, single))
    print(
        f"seed {seed:3} {KINDS[seed % 3]:24} K = {K:<5} {first:+8.2f} % {second:+8.2f} %",
        flush=True,
    )
    return first, second


def main() -> None:
    comm = MPI.COMM_WORLD
    first, last = map(int, sys.argv[1:] or ("100", "113"))
    mine = [compare(seed) for seed in range(first + comm.rank, last + 1, comm.size)]
    gaps = [gap for part in comm.allgather(mine) for gap in part]
    if comm.rank == 0:
        for name, column in zip(("levels", "one mesh"), zip(*gaps, strict=True), strict=True):
            at_most(f"{name}: per cent worse than the schedule, at most", max(column), 0.3)


if __name__ == "__main__":
    main()
