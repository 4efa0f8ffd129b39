"""Minimise ½‖y − y_d‖² + α/2 ‖u‖² + β/2 ‖∇u‖² subject to −Δy = u and measure(supp u) ≤ K."""

from dataclasses import dataclass
from time import perf_counter
from typing import Literal

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, SuperLU, cg, splu, spsolve
from skfem.models.poisson import laplace, mass

from benchmarks.baseline.dc import Newton, Result, minimise
from benchmarks.baseline.space import Floats, Function, Indices, Space


@dataclass(frozen=True)
class ControlResult(Result):
    misfit: float  # ‖y − y_d‖ in L²


def paper_target(x: Floats, y: Floats) -> Floats:
    return np.sin(2 * np.pi * x) * np.sin(2 * np.pi * y) * np.exp(2 * x) / 6


class SaddlePoint:
    """Solves for the state, the free part of the control and the adjoint in one sparse system."""

    def __init__(self, A: sparse.spmatrix, M: sparse.spmatrix, R: sparse.spmatrix, c: Floats):
        self.A = A
        self.M = M
        self.R = R
        self.c = c
        self.state = np.zeros_like(c)

    def __call__(self, free: Indices, slope: Floats, _guess: Floats) -> tuple[Floats, Floats]:
        A = self.A
        M = self.M
        R = self.R
        c = self.c
        B = M[:, free]
        # State equation, optimality, adjoint equation: this order leaves no zero on the diagonal.
        system = sparse.bmat([[A, -B, None], [None, R[free][:, free], -B.T], [M, None, A]], "csc")
        solution = spsolve(system, np.concatenate([np.zeros_like(c), -slope, c]))
        u = np.zeros_like(c)
        self.state, u[free], adjoint = np.split(solution, [c.size, c.size + free.size])
        return u, R @ u - M @ adjoint


class ReducedCG:
    """Solves with CG on the reduced Hessian M A⁻¹ M A⁻¹ M + R, preconditioned by R."""

    def __init__(self, A: sparse.spmatrix, M: sparse.spmatrix, R: sparse.spmatrix, c: Floats):
        self.M = M
        self.R = R
        self.c = c
        self.inverse = _factorise(A).solve
        self.load = M @ self.inverse(c)
        self.state = np.zeros_like(c)

    def __call__(self, free: Indices, slope: Floats, guess: Floats) -> tuple[Floats, Floats]:
        M = self.M
        inverse = self.inverse
        B = M[:, free]
        R = self.R[free][:, free]
        hessian = LinearOperator(
            R.shape, lambda v: B.T @ inverse(M @ inverse(B @ v)) + R @ v, dtype=float
        )
        preconditioner = LinearOperator(R.shape, _factorise(R).solve, dtype=float)
        u = np.zeros_like(guess)
        load = self.load[free] - slope
        u[free], failed = cg(hessian, load, x0=guess[free], rtol=1e-9, M=preconditioner)
        if failed:
            raise RuntimeError(f"CG did not converge in {failed} steps")
        self.state = inverse(M @ u)
        return u, self.R @ u - M @ inverse(self.c - M @ self.state)


def _factorise(matrix: sparse.spmatrix) -> SuperLU:
    """SuperLU's settings for a positive definite matrix, a third faster than its defaults."""
    options = {"SymmetricMode": True}
    return splu(matrix.tocsc(), "MMD_AT_PLUS_A", diag_pivot_thresh=0.0, relax=1, options=options)


def solve_control(
    points: Floats,
    triangles: Indices,
    K: float = 0.25,
    alpha: float = 1e-7,
    beta: float = 1e-7,
    schedule: float | None = None,
    newton: Literal["spsolve", "cg"] = "spsolve",
    target: Function = paper_target,
) -> ControlResult:
    """Solve on a mesh given as one row for each node and one for each triangle."""
    if newton not in ("spsolve", "cg"):
        raise ValueError(f"newton must be 'spsolve' or 'cg', not {newton!r}")
    start = perf_counter()
    space = Space(points, triangles)
    A = space.matrix(laplace)
    M = space.matrix(mass)
    desired = space.sample(target)
    R = alpha * M + beta * A
    c = space.load(desired)
    system = SaddlePoint(A, M, R, c) if newton == "spsolve" else ReducedCG(A, M, R, c)
    solver = Newton(system, R.diagonal())
    steps = minimise(space, solver, K, schedule)
    u = solver.u
    y = system.state
    squared_misfit = y @ (M @ y - 2 * c) + np.sum(desired**2 * space.basis.dx)
    return ControlResult(
        u=space.on_all_nodes(u),
        objective=float(squared_misfit + u @ (R @ u)) / 2,
        support_measure=space.support_measure(u),
        dc_iterations=steps,
        newton_iterations=solver.iterations,
        seconds=perf_counter() - start,
        misfit=float(np.sqrt(squared_misfit)),
    )
