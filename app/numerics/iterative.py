"""A Krylov method with multigrid for the matrix of a state equation."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import krylov
from app.numerics.krylov import Krylov
from app.numerics.matrix import Matrix, Owner, scale, shaken
from app.numerics.multigrid import CoarseLevels, Hierarchy
from app.numerics.options import LinearOptions
from app.numerics.restricted import RestrictedSolver, SetUp, Structure
from app.numerics.subset import Subset

RESTART = 100
RESIDUAL = 1e-9  # of the size of the terms, beyond which GMRES only seemed to converge


@dataclass(eq=False)
class IterativeSolver(Owner):
    """Conjugate gradients if the matrix may be definite, and otherwise GMRES. The free rows that
    the hierarchy does not cover make it a saddle point's, and are split off.

    Attributes:
        signs: make the diagonal positive in the hierarchy's rows.
        scalar: the matrix is that of scalar linear functions, for which the cheapest smoother does.
        incomplete: overlapping blocks with incomplete factors take the place of multigrid.
        patience: the most iterations.
    """

    A: Matrix
    free: Mask
    hierarchy: Hierarchy
    signs: Floats
    options: LinearOptions
    _: KW_ONLY
    symmetric: bool
    scalar: bool
    incomplete: bool
    patience: int

    def __post_init__(self) -> None:
        comm = self.A.comm
        primal = self.hierarchy.free
        rest = self.free & ~primal
        self._saddle = parallel.anywhere(comm, rest)
        signs = self.signs[primal]
        one_sign = parallel.smallest(comm, signs) == parallel.largest(comm, signs, -1)
        self._definite = self.symmetric and one_sign and not self._saddle
        self._chebyshev = self.symmetric and one_sign and not self.scalar
        self._right = np.ones(len(self.free))
        if self._saddle:
            with Matrix(schur_complement(self.A, primal, rest)) as complement:
                schur = complement.diagonal()
            # GMRES measures all parts in one norm, so they need like units.
            sizes = [
                parallel.total(comm, np.abs(diagonal[rows])) / parallel.count(comm, rows)
                for diagonal, rows in ((self.A.diagonal(), primal), (schur, rest))
            ]
            self._right[rest] = (sizes[0] / (sizes[1] or sizes[0])) ** 0.5
            self._schur = schur * self._right**2
        self._left = self.signs * self._right
        if parallel.anywhere(comm, self._left != 1):
            self.A = self.own(self.A.scaled(self._left, self._right))
        self.restricted = self._restricted(krylov.STATE, self._krylov)

    def solve(self, rhs: Floats) -> Floats:
        rhs = self._left * rhs
        x = self.restricted.solve(rhs, self.free, krylov.EXACT)
        if not self._definite:
            missed, size = (
                parallel.largest(self.A.comm, np.abs(rows[self.free]))
                for rows in (rhs - self.A @ x, self.A @ shaken(x))
            )
            if not missed <= RESIDUAL * size:
                raise self.restricted.krylov.failure(krylov.Reason.DIVERGED_BREAKDOWN)
        return self._right * x

    def _restricted(self, system: krylov.System, set_up: SetUp) -> RestrictedSolver:
        structure: Structure = "definite" if self._definite else "general"
        return self.own(
            RestrictedSolver(
                self.A, self.options, structure=structure, system=system, set_up=set_up
            )
        )

    def _krylov(self, solver: Krylov, subset: Subset) -> None:
        if self._definite:
            solver.use_conjugate_gradients()
        else:
            solver.ksp.setType("gmres")
            solver.ksp.setGMRESRestart(RESTART)
        solver.ksp.setTolerances(max_it=self.patience)
        if self.incomplete:
            solver.pc.setType("asm")
        elif self._saddle:
            self._split(solver, subset)
        else:
            self._multigrid(solver, subset)

    def _split(self, solver: Krylov, subset: Subset) -> None:
        """The upper triangular preconditioner, from a cycle for the primal rows and the diagonal
        of the Schur complement, which for Stokes is like the pressure's mass over the viscosity."""
        cycle = self._restricted(krylov.PRIMAL, self._cycle)
        cycle.prepare(self.hierarchy.free)
        inverse = np.divide(1.0, self._schur, out=np.zeros(len(self.free)), where=self._schur != 0)

        def apply(rows: Floats) -> Floats:
            residual = subset.extend(rows)
            pressure = inverse * residual
            return subset.take(
                pressure + cycle.solve(residual - self.A @ pressure, self.hierarchy.free)
            )

        solver.precondition_by(krylov.Shell(apply, []))

    def _cycle(self, solver: Krylov, subset: Subset) -> None:
        solver.ksp.setType("preonly")
        self._multigrid(solver, subset)

    def _multigrid(self, solver: Krylov, subset: Subset) -> None:
        levels = CoarseLevels(solver.mat, subset, self.hierarchy.transfers, self.options)
        solver.own(levels).attach(solver, subset, self._chebyshev)


def schur_complement(matrix: Matrix, primal: Mask, rest: Mask) -> PETSc.Mat:
    """C - B diag(A)^-1 B' for [A B'; B C], in the rows and columns of the whole matrix."""
    with Owner() as scratch:
        own = scratch.own
        first, second = (own(Subset(matrix.comm, mask)) for mask in (primal, rest))
        lower, upper, corner = (
            own(matrix.mat.createSubMatrix(rows.indices, columns.indices))
            for rows, columns in ((second, first), (first, second), (second, second))
        )
        scale(upper, -1 / first.take(matrix.diagonal()))
        corner.axpy(1.0, own(lower.matMult(upper)))
        return corner.ptap(own(own(second.embedding()).transpose(PETSc.Mat())))
