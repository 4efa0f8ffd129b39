"""A field split for saddle-point matrices [A B'; B C]."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from app.core.arrays import Floats, Mask
from app.core.parallel import Comm
from app.numerics.matrix import Matrix, Owner
from app.numerics.subset import Subset


def schur_complement(comm: Comm, matrix: Matrix, primal: Mask, rest: Mask) -> PETSc.Mat:
    """C - B diag(A)^-1 B', in the rows and columns of the whole matrix."""
    with Owner() as scratch:
        own = scratch.own
        first, second = (own(Subset(comm, mask)) for mask in (primal, rest))
        lower, upper, corner = (
            own(matrix.mat.createSubMatrix(rows.indices, columns.indices))
            for rows, columns in ((second, first), (first, second), (second, second))
        )
        inverse = own(upper.createVecLeft())
        inverse.array_w[:] = -1 / first.take(matrix.diagonal())
        upper.diagonalScale(L=inverse)
        corner.axpy(1.0, own(lower.matMult(upper)))
        return corner.ptap(own(own(second.embedding()).transpose(PETSc.Mat())))


def field_split(
    matrix: Matrix, cycle: Callable[[Floats], Floats], schur: Floats
) -> Callable[[Floats], Floats]:
    """The upper triangular preconditioner, from a `cycle` for A and the diagonal of the Schur
    complement, which for Stokes's equation is like the pressure's mass over the viscosity."""
    inverse = np.divide(1.0, schur, out=np.zeros(len(schur)), where=schur != 0)

    def apply(residual: Floats) -> Floats:
        pressure = inverse * residual
        return pressure + cycle(residual - matrix @ pressure)

    return apply
