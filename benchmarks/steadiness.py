"""Memory and communicators over many solves in one process: mpirun -n 2 python -m benchmarks.steadiness"""

import psutil
from mpi4py import MPI

import app

SOLVES, WARM_UP = 300, 30
_CASES = (
    ("poisson", {"n": 4, "refine": 1, "method": "dc"}),
    ("control", {"n": 6, "method": "dc"}),
    ("poisson", {"n": 2, "K": 0.9}),
)


def spare_communicators(comm: MPI.Intracomm, most: int = 4096) -> int:
    """MPICH has about two thousand; a library with more reports `most`."""
    made = []
    try:
        while len(made) < most:
            made.append(comm.Dup())
    except MPI.Exception:
        pass
    for copy in made:
        copy.Free()
    return len(made)


def main() -> None:
    comm, marks = MPI.COMM_WORLD, []
    for index in range(1, SOLVES + 1):
        # The last of every thirty is large enough for multigrid, and sets the communicator count.
        problem, options = _CASES[index % 3] if index % 30 else ("poisson", {"n": 64, "method": "dc"})
        app.solve(problem, **options)  # type: ignore[arg-type]
        if index in (WARM_UP, SOLVES):
            marks.append((spare_communicators(comm), psutil.Process().memory_info().rss / 1e6))
    growth = comm.allreduce(marks[1][1] - marks[0][1], MPI.MAX)
    if comm.rank == 0:
        print(f"solves: {index}")
        print(f"communicators lost: {marks[0][0] - marks[1][0]}")
        print(f"growth of resident memory, MB: {growth:.1f}")


if __name__ == "__main__":
    main()
