"""Factorising with the best package that this PETSc was built with."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.numerics.matrix import Owner
from app.numerics.transfer import generic

SMALL = 3000  # nodes up to which a factorisation costs less than setting up multigrid
# PETSc's own factors take three times as long to make as those of MUMPS, and a third as long to
# apply. So they pay after so many solves, up to so many entries in a plane and in a solid.
OFTEN = 25
PLAIN_ENTRIES = (250_000, 30_000)
# With the long rows of a solid, MUMPS's overheads are repaid at once from so many rows.
LONG_ROW = 10
FEW_LONG_ROWS = 400
ALONE = (25_000, SMALL)  # rows up to which each rank factorises a copy, in a plane and in a solid
SPAN = 1e-40  # of the largest entry, below which one of the diagonal stands for zero
TYPES = ("lu", "cholesky", "redundant")


def installed(name: str) -> bool:
    return bool(PETSc.Sys.hasExternalPackage(name))


def package() -> str | None:
    """A package that factorises a distributed matrix. Spack's PETSc has only the second."""
    return next(filter(installed, ("mumps", "superlu_dist")), None)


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


def is_tiny(block: PETSc.Mat) -> bool:
    """Whether PETSc's own factors are the faster ones even for a single solve."""
    rows = block.getSize()[0]
    if rows > SMALL:
        return False
    if rows <= FEW_LONG_ROWS or block.comm.size > 1 or package() != "mumps":
        return True
    return bool(block.getInfo()["nz_used"] <= LONG_ROW * rows)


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
