"""A preconditioner for a system whose first unknowns are on a fine mesh, and the rest coarse."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from app.core.arrays import Floats
from app.numerics.matrix import Action, Matrix, Owner, diagonal_matrix, joined
from app.numerics.restricted import RestrictedSolver


class TwoLevel(Owner):
    """Solves exactly with the fine unknowns in the span of `basis`, then applies `smooth` to what
    is left in their rows, and solves again.

    With the coarse unknowns eliminated, that is symmetric and positive if `smooth` is. So `smooth`
    may overshoot without bound on what the basis resolves.
    """

    def __init__(
        self,
        system: Matrix,
        basis: PETSc.Mat,
        smooth: Action,
        factorise: Callable[[Matrix], RestrictedSolver],
    ) -> None:
        comm = system.comm
        self._system = system
        self._smooth = smooth
        self._extra = system.mat.getLocalSize()[0] - basis.getLocalSize()[0]
        with Owner() as scratch:
            kept = scratch.own(diagonal_matrix(comm, np.ones(self._extra)))
            self._basis = self.own(Matrix(joined(comm, [[basis, None], [None, kept]])))
        self._solver = self.own(factorise(self.own(Matrix(system.mat.ptap(self._basis.mat)))))

    def __call__(self, residual: Floats) -> Floats:
        size = len(residual)
        load = np.pad(residual, (0, self._extra))
        x = self._correction(load)
        x[:size] += self._smooth((load - self._system @ x)[:size])
        return (x + self._correction(load - self._system @ x))[:size]

    def _correction(self, load: Floats) -> Floats:
        return self._basis @ self._solver.solve(self._basis.transposed_times(load))
