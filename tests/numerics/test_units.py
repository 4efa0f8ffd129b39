"""No solver depends on the units of its matrix."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_box
from petsc4py import PETSc
from scipy import sparse
from ufl import dx, grad, inner

import app
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Matrix
from app.numerics.multigrid import Hierarchy
from app.numerics.options import LinearOptions
from app.numerics.restricted import RestrictedSolver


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
            hierarchy = A.own(Hierarchy(comm, free, (), A))
            solver = RestrictedSolver(A, LinearOptions(), hierarchy, limit, structure=structure)
            with solver:
                for _ in range(30):  # factors that serve often are made again
                    assert solver.solve(A @ x, free, Accuracy(1e-11)) == pytest.approx(x, abs=1e-7)
                iterations.append(solver.iterations)
    assert iterations[1:] == pytest.approx(iterations[:1] * 2, rel=0.15)


@pytest.mark.parametrize("side", [1.0, 1e-3, 1e-6])
def test_electrostatics_on_a_small_cube(side):
    def define(domain):
        u, length = domain.function(), domain.constant(side)
        density = inner(grad(u), grad(u)) / 2 - (1 + domain.x[0] / length) / length**2 * u
        return app.Problem(u, 8.85e-12 * density * dx, K=0.3 * side**3)

    mesh = create_box(MPI.COMM_SELF, [[0, 0, 0], [side] * 3], [8, 8, 8])
    assert app.solve(define, mesh).objective / side == pytest.approx(-3.30501e-14, rel=1e-5, abs=0)
