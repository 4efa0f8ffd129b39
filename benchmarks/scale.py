"""Memory by rank and reductions by iteration: mpirun -n 2 python -m benchmarks.scale N"""

import resource
import sys
from itertools import pairwise
from statistics import mean
from unittest import mock

from mpi4py import MPI

from petsc4py import PETSc

import app
from app.core import parallel
from app.solvers.journal import Iteration
from benchmarks.tools import figure


def main() -> None:
    PETSc.Log.begin()
    events = [
        PETSc.Log.Event(name)
        for name in ("KSPSolve", "MatCreateSubMat", "MatPtAPSymbolic", "MatPtAPNumeric", "PCSetUp")
    ]
    marks: list[tuple[Iteration, int, float]] = []
    calls = [0]
    reduce = parallel.reduce

    def counted(*arguments: object) -> object:
        calls[0] += 1
        return reduce(*arguments)  # type: ignore[arg-type]

    def mark(row: Iteration) -> None:
        marks.append((row, calls[0], sum(event.getPerfInfo()["numReductions"] for event in events)))

    with mock.patch.object(parallel, "reduce", counted):
        result = app.solve("poisson", n=float(sys.argv[1]), fit=False, callback=mark)
    peaks = MPI.COMM_WORLD.gather(resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024e-6)
    if peaks is None:
        return
    finest = marks[-1][0].level
    steps = [
        (a, b) for a, b in pairwise(marks) if b[0].level == finest and b[0].phase == "exchange"
    ]
    figure("nodes", result.summary["nodes"])
    figure("seconds", result.summary["seconds"]["total"])
    for rank, peak in enumerate(peaks):
        figure(f"peak memory of rank {rank}, MB", peak)
    figure("accepted exchange steps on the finest level", len(steps))
    figure("  our reductions in each", mean(b[1] - a[1] for a, b in steps))
    figure("  PETSc's in each, in set-up and solves", mean(b[2] - a[2] for a, b in steps))
    figure(
        "  CG steps in each",
        mean(b[0].linear_iterations - a[0].linear_iterations for a, b in steps),
    )


if __name__ == "__main__":
    main()
