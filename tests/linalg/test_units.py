"""No solver depends on the units of its matrix."""

import numpy as np
import pytest
from petsc4py import PETSc
from scipy import sparse
from ufl import dx, grad, inner

import app
from app.linalg.krylov import Accuracy
from app.linalg.matrix import Matrix
from app.linalg.multigrid import Hierarchy
from app.linalg.restricted import RestrictedSolver


def laplacian(comm, n, scale):
    line = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[-1, 0, 1], shape=(n, n))
    first, last = (n * n * rank // comm.size for rank in (comm.rank, comm.rank + 1))
    rows = (scale * sparse.kronsum(line, line)).tocsr()[first:last]
    csr = rows.indptr.astype(PETSc.IntType), rows.indices.astype(PETSc.IntType), rows.data
    return Matrix(PETSc.Mat().createAIJ(((last - first, None),) * 2, csr=csr, comm=comm))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("structure", "limit"),
    [
        ("definite", np.inf),
        ("indefinite", np.inf),
        ("general", np.inf),
        ("definite", 0),
        ("general", 0),
    ],
)
def test_solves_take_the_same_steps_at_any_scale(comm, structure, limit):
    iterations = []
    for scale in (1.0, 2.0**-120, 2.0**120):
        with laplacian(comm, 30, scale) as A:
            x = np.random.default_rng(0).uniform(size=A.mat.getLocalSize()[0])
            free = np.ones(len(x), dtype=bool)
            hierarchy = A.own(Hierarchy(comm, A, free, ()))
            solver = RestrictedSolver(comm, A, hierarchy, structure=structure, direct_limit=limit)
            with solver:
                for _ in range(30):  # factors that serve often are made again
                    assert solver.solve(free, A @ x, Accuracy(1e-11)) == pytest.approx(x, abs=1e-7)
                iterations.append(solver.iterations)
    assert iterations[1:] == pytest.approx(iterations[:1] * 2, rel=0.15)


@pytest.mark.parametrize("scale", [1e-20, 1e20])
def test_an_energy_scales_with_its_coefficient(scale):
    """On an interval of length K, the least value is -K^3 / 24."""

    def define(domain):
        u = domain.function()
        return app.Problem(
            u, domain.constant(scale) * (inner(grad(u), grad(u)) / 2 - u) * dx, K=0.5
        )

    result = app.solve(define, dim=1, n=64)
    assert result.objective / scale == pytest.approx(-(0.5**3) / 24, rel=2e-3)
