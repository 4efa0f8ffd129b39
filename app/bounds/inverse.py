"""A factorised matrix, for tables of right-hand sides.

A step of a calibration has up to 28. `RestrictedSolver` takes them one by one, and so needs twice
as long for 3,000 rows and four times as long from 12,000.
"""

import numpy as np
from petsc4py import PETSc

from app.core.arrays import Floats
from app.core.errors import SolverError
from app.numerics.direct import factorise
from app.numerics.matrix import Owner


class Inverse(Owner):
    """Of a positive definite matrix, which it takes over, for tables with `count` rows."""

    def __init__(self, mat: PETSc.Mat, count: int) -> None:
        self.own(mat)
        self._pc = self.own(PETSc.PC().create(mat.comm))
        self._pc.setOperators(mat)
        factorise(self._pc)
        self._pc.setUp()
        if self._pc.getFailedReason():
            self.destroy()
            raise SolverError("a matrix of the lower bound cannot be factorised")
        sizes = (mat.getLocalSize()[0], None), (None, count)
        self._given, self._solved = (
            self.own(PETSc.Mat().createDense(sizes, comm=mat.comm).setUp()) for _ in range(2)
        )
        self._given.assemble()
        self._solved.assemble()

    def __call__(self, table: Floats) -> Floats:
        self._given.getDenseArray()[:] = table.T
        self._pc.matApply(self._given, self._solved)
        return np.array(self._solved.getDenseArray(readonly=True).T)
