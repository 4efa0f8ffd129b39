"""Minimise ½∫|∇u|² − ∫gu subject to measure(supp u) ≤ K, with `spsolve` as in the paper."""

from time import perf_counter

import numpy as np
from scipy.sparse.linalg import spsolve
from skfem.models.poisson import laplace

from benchmarks.baseline.dc import Newton, Result, minimise
from benchmarks.baseline.space import Floats, Function, Indices, Space


def paper_source(x: Floats, y: Floats) -> Floats:
    return 10 * x * np.sin(5 * x) * np.sin(7 * y)


def solve_poisson(
    points: Floats,
    triangles: Indices,
    K: float = 0.25,
    schedule: float | None = None,
    source: Function = paper_source,
) -> Result:
    """Solve on a mesh given as one row for each node and one for each triangle."""
    start = perf_counter()
    space = Space(points, triangles)
    A = space.matrix(laplace)
    b = space.load(space.sample(source))

    def restricted(free: Indices, slope: Floats, _guess: Floats) -> tuple[Floats, Floats]:
        u = np.zeros_like(b)
        u[free] = spsolve(A[free][:, free], b[free] - slope)
        return u, A @ u - b

    newton = Newton(restricted, A.diagonal())
    steps = minimise(space, newton, K, schedule)
    u = newton.u
    return Result(
        u=space.on_all_nodes(u),
        objective=float(u @ (A @ u / 2 - b)),
        support_measure=space.support_measure(u),
        dc_iterations=steps,
        newton_iterations=newton.iterations,
        seconds=perf_counter() - start,
    )
