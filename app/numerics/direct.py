"""Factorising with the best package that this PETSc was built with, and checking the factors."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Mask
from app.numerics.matrix import Action, Matrix, Owner, generic
from app.numerics.options import LinearOptions

SPAN = 1e-40  # of the largest entry, below which one of the diagonal stands for zero
CONDITION = 2e14  # beyond which a solution has hardly a digit
TYPES = ("lu", "cholesky", "redundant")


def package() -> str | None:
    """A package that factorises a distributed matrix. Spack's PETSc has only the second."""
    return next(filter(PETSc.Sys.hasExternalPackage, ("mumps", "superlu_dist")), None)


def factorise(pc: PETSc.PC, kind: str = "cholesky", *, plain: bool = False) -> None:
    """Make `pc` a direct solver. `plain` asks for PETSc's own, which does not pivot and holds the
    whole matrix on each rank, but has none of the overheads that rule on a small matrix."""
    name = None if plain else package()
    if name is None:
        pc.setType("redundant" if pc.getComm().size > 1 else "lu")
    else:
        pc.setType(kind if name == "mumps" else "lu")
        pc.setFactorSolverType(name)


def unit_free(block: PETSc.Mat) -> float:
    """A factor that brings the least entry of the diagonal near one. PETSc calls any pivot below
    2e-14 zero, in whatever units, and so do the factors within its preconditioners. A power of
    four changes no digit, not even of a root."""
    comm = block.comm.tompi4py()
    with Owner() as scratch:
        sizes = np.abs(scratch.own(block.getDiagonal()).array_r)
    sizes = sizes[np.isfinite(sizes)]
    least = parallel.smallest(comm, sizes[sizes > SPAN * parallel.largest(comm, sizes)])
    return 4.0 ** -round(np.log2(least) / 2) if 1e-300 < least < np.inf else 1.0


def is_tiny(block: PETSc.Mat, options: LinearOptions) -> bool:
    """Whether PETSc's own factors are the faster ones even for a single solve."""
    rows = block.getSize()[0]
    if rows > options.small:
        return False
    if rows <= options.few_long_rows or block.comm.size > 1 or package() != "mumps":
        return True
    return bool(block.getInfo()["nz_used"] <= options.long_row * rows)


def plain_twin(block: PETSc.Mat, symmetric: bool, owner: Owner) -> PETSc.PC | None:
    """Factors without pivoting, if they are exact."""
    pc = owner.own(PETSc.PC().create(block.comm))
    pc.setOperators(block)
    if symmetric and block.comm.size == 1:
        pc.setType("cholesky")  # renewed in half the time of LU
        pc.setFactorOrdering("nd")
    else:
        factorise(pc, plain=True)
    return pc if is_exact(pc, block) else None


def is_exact(pc: PETSc.PC, block: PETSc.Mat) -> bool:
    """Whether it finds a known solution again. It is set up for the block's present values."""
    with Owner() as scratch:
        x, b, error = (scratch.own(block.createVecRight()) for _ in range(3))
        x.array_w[:] = generic(x.getLocalSize())
        block.mult(x, b)
        try:
            pc.apply(b, error)
        except PETSc.Error:  # a diagonal entry is missing, in every rank's copy
            return False
        error.axpy(-1.0, x)
        return bool(error.norm() < 1e-11 * x.norm())


def is_singular(matrix: Matrix, free: Mask, solve: Action) -> bool:
    """A factorisation returns numbers all the same. Two steps of inverse iteration tell, measured
    against the size of the terms in each row, so that no choice of units matters."""
    comm = matrix.comm
    starts, columns, values = matrix.mat.getValuesCSR()
    csr = starts, columns, np.abs(values)
    with Matrix(PETSc.Mat().createAIJ(matrix.mat.getSizes(), csr=csr, comm=comm)) as sizes:
        first = solve(free * np.random.default_rng(comm.rank).standard_normal(len(free)))
        load = free * np.sign(first) * (sizes @ np.abs(first))
        second = solve(load)
        given, missed, terms = (
            parallel.dot(comm, np.abs(second), np.abs(rows))
            for rows in (load, free * (load - matrix @ second), sizes @ np.abs(second))
        )
    return not (terms <= CONDITION * given and missed <= given / 10)
