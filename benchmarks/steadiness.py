"""Memory and communicators over many solves in one process. Run it under mpirun."""

from typing import Any

from mpi4py import MPI

import psutil

import app

SOLVES = 300
WARM_UP = 30
_USUAL: tuple[str, dict[str, Any]] = ("poisson", {"n": 4, "method": "dc"})
# Each of these comes once in thirty solves.
_OTHERS: dict[int, tuple[str, dict[str, Any]]] = {
    1: ("poisson", {"n": 64, "method": "dc"}),
    2: ("poisson", {"n": 32, "refine": 1, "method": "dc"}),
    3: ("poisson", {"n": 4, "K": 0.5, "adapt": 1}),
    4: ("control", {"n": 6, "method": "dc"}),
}


def spare_communicators(comm: MPI.Intracomm, most: int = 4096) -> int:
    """MPICH has about two thousand; a library with more reports `most`."""
    made: list[MPI.Intracomm] = []
    try:
        while len(made) < most:
            made.append(comm.Dup())
    except MPI.Exception:
        pass
    for copy in made:
        copy.Free()
    return len(made)


def main() -> None:
    comm = MPI.COMM_WORLD
    marks = []
    for index in range(1, SOLVES + 1):
        problem, options = _OTHERS.get(index % 30, _USUAL)
        app.solve(problem, **options)
        if index in (WARM_UP, SOLVES):
            marks.append((spare_communicators(comm), psutil.Process().memory_info().rss / 1e6))
    growth = comm.allreduce(marks[1][1] - marks[0][1], MPI.MAX)
    if comm.rank == 0:
        print(f"solves: {index}")
        print(f"communicators lost: {marks[0][0] - marks[1][0]}")
        print(f"growth of resident memory, MB: {growth:.1f}")


if __name__ == "__main__":
    main()
