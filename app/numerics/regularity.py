"""Telling a singular matrix, for which a factorisation returns numbers all the same."""

from collections.abc import Callable

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.parallel import Comm
from app.numerics.matrix import Matrix

CONDITION = 2e14  # beyond which a solution has hardly a digit


def is_singular(comm: Comm, matrix: Matrix, free: Mask, solve: Callable[[Floats], Floats]) -> bool:
    """By two steps of inverse iteration, measured against the size of the terms in each row, so
    that no choice of units matters."""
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
