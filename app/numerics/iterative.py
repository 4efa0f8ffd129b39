"""A Krylov method with multigrid for the matrix of a state equation."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.parallel import Comm
from app.numerics import krylov
from app.numerics.implicit import Shell
from app.numerics.matrix import Matrix, Owner
from app.numerics.multigrid import CoarseLevels, Hierarchy
from app.numerics.restricted import RestrictedSolver
from app.numerics.saddle import field_split, schur_complement
from app.numerics.subset import Subset

RESTART = 100
RESIDUAL = 1e-9  # of the size of the terms, beyond which GMRES only seemed to converge
_ACCURACY = krylov.Accuracy(1e-12)


class IterativeSolver(Owner):
    """Conjugate gradients if the matrix may be definite, and otherwise GMRES. The free rows that
    the hierarchy does not cover make it a saddle point's, and are split off.

    `signs` make the diagonal positive in the hierarchy's rows. `scalar` says that the matrix is
    that of scalar linear functions, for which the cheapest smoother does. `incomplete` puts
    overlapping blocks with incomplete factors in the place of multigrid.
    """

    def __init__(
        self,
        comm: Comm,
        A: Matrix,
        free: Mask,
        hierarchy: Hierarchy,
        signs: Floats,
        *,
        symmetric: bool,
        transposed: bool,
        scalar: bool,
        incomplete: bool,
        patience: int,
    ) -> None:
        super().__init__()
        self._comm = comm
        self._free = free
        self._hierarchy = hierarchy
        self._patience = patience
        self._incomplete = incomplete
        primal = hierarchy.free
        rest = free & ~hierarchy.free
        self._saddle = parallel.anywhere(comm, rest)
        one_sign = parallel.smallest(comm, signs[primal]) == parallel.largest(
            comm, signs[primal], -1
        )
        self._definite = symmetric and one_sign and not self._saddle
        self._chebyshev = symmetric and one_sign and not scalar
        if transposed:
            A = self.own(Matrix(A.mat.transpose(PETSc.Mat())))
        self._right = np.ones(len(free))
        if self._saddle:
            with Matrix(schur_complement(comm, A, primal, rest)) as complement:
                schur = complement.diagonal()
            # GMRES measures all parts in one norm, so they need like units.
            sizes = [
                parallel.total(comm, np.abs(diagonal[rows])) / parallel.count(comm, rows)
                for diagonal, rows in ((A.diagonal(), primal), (schur, rest))
            ]
            self._right[rest] = (sizes[0] / (sizes[1] or sizes[0])) ** 0.5
            self._schur = schur * self._right**2
        self._left = signs * self._right
        if parallel.anywhere(comm, self._left != 1):
            A = self.own(A.scaled(self._left, self._right))
        self._A = A
        self._solver = self.own(
            RestrictedSolver(
                comm,
                A,
                structure="definite" if self._definite else "general",
                prefix="state_",
                method=self._krylov,
            )
        )

    @property
    def iterations(self) -> int:
        return self._solver.iterations

    def solve(self, rhs: Floats) -> Floats:
        comm = self._comm
        free = self._free
        rhs = self._left * rhs
        x = self._solver.solve(free, rhs, _ACCURACY)
        if not self._definite:
            shaken = x * np.random.default_rng(0).standard_normal(len(x))
            missed, size = (
                parallel.largest(comm, np.abs(rows[free]))
                for rows in (rhs - self._A @ x, self._A @ shaken)
            )
            if not missed <= RESIDUAL * size:
                self._solver.fail(krylov.Reason.DIVERGED_BREAKDOWN)
        return self._right * x

    def _krylov(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        if self._definite:
            krylov.conjugate_gradients(ksp)
        else:
            ksp.setType("gmres")
            ksp.setGMRESRestart(RESTART)
        ksp.setTolerances(max_it=self._patience)
        if self._incomplete:
            owner.own(ksp.getPC()).setType("asm")
        elif self._saddle:
            self._split(ksp, subset, owner)
        else:
            self._multigrid(ksp, block, subset, owner)

    def _split(self, ksp: PETSc.KSP, subset: Subset, owner: Owner) -> None:
        primal = owner.own(
            RestrictedSolver(
                self._comm, self._A, structure="general", prefix="state_primal_", method=self._cycle
            )
        )
        split = field_split(
            self._A,
            lambda residual: primal.precondition(self._hierarchy.free, residual),
            self._schur,
        )
        primal.precondition(
            self._hierarchy.free, np.zeros(len(self._free))
        )  # fails here, if at all
        pc = owner.own(ksp.getPC())
        pc.setType("python")
        pc.setPythonContext(Shell(lambda residual: subset.take(split(subset.extend(residual))), []))

    def _cycle(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        ksp.setType("preonly")
        self._multigrid(ksp, block, subset, owner)

    def _multigrid(self, ksp: PETSc.KSP, block: PETSc.Mat, subset: Subset, owner: Owner) -> None:
        levels = owner.own(CoarseLevels(block, subset, self._hierarchy.transfers))
        levels.attach(owner.own(ksp.getPC()), block, subset, owner, self._chebyshev)
