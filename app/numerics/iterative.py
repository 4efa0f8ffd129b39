"""A Krylov method with multigrid for the matrix of a state equation."""

from dataclasses import KW_ONLY, dataclass

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import krylov
from app.numerics.implicit import Shell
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
        self._solver = self._restricted(
            "definite" if self._definite else "general", "state_", self._krylov
        )

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def solve(self, rhs: Floats) -> Floats:
        rhs = self._left * rhs
        x = self._solver.solve(rhs, self.free, krylov.EXACT)
        if not self._definite:
            missed, size = (
                parallel.largest(self.A.comm, np.abs(rows[self.free]))
                for rows in (rhs - self.A @ x, self.A @ shaken(x))
            )
            if not missed <= RESIDUAL * size:
                self._solver.fail(krylov.Reason.DIVERGED_BREAKDOWN)
        return self._right * x

    def _restricted(self, structure: Structure, prefix: str, set_up: SetUp) -> RestrictedSolver:
        return self.own(
            RestrictedSolver(
                self.A, self.options, structure=structure, prefix=prefix, set_up=set_up
            )
        )

    def _krylov(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        if self._definite:
            krylov.conjugate_gradients(ksp)
        else:
            ksp.setType("gmres")
            ksp.setGMRESRestart(RESTART)
        ksp.setTolerances(max_it=self.patience)
        if self.incomplete:
            owner.own(ksp.getPC()).setType("asm")
        elif self._saddle:
            self._split(ksp, subset, owner)
        else:
            self._multigrid(ksp, block, subset, owner)

    def _split(self, ksp: PETSc.KSP, subset: Subset, owner: Owner) -> None:
        """The upper triangular preconditioner, from a cycle for the primal rows and the diagonal
        of the Schur complement, which for Stokes is like the pressure's mass over the viscosity."""
        cycle = self._restricted("general", "state_primal_", self._cycle)
        cycle.prepare(self.hierarchy.free)
        inverse = np.divide(1.0, self._schur, out=np.zeros(len(self.free)), where=self._schur != 0)

        def apply(rows: Floats) -> Floats:
            residual = subset.extend(rows)
            pressure = inverse * residual
            return subset.take(
                pressure + cycle.solve(residual - self.A @ pressure, self.hierarchy.free)
            )

        pc = owner.own(ksp.getPC())
        pc.setType("python")
        pc.setPythonContext(Shell(apply, []))

    def _cycle(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        ksp.setType("preonly")
        self._multigrid(ksp, block, subset, owner)

    def _multigrid(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        levels = owner.own(CoarseLevels(block, subset, self.hierarchy.transfers, self.options))
        levels.attach(owner.own(ksp.getPC()), block, subset, owner, self._chebyshev)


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
