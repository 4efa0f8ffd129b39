"""Telling a singular matrix, for which a factorisation returns numbers all the same."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Mask
from app.numerics.matrix import Action, Matrix

CONDITION = 2e14  # beyond which a solution has hardly a digit


def is_singular(matrix: Matrix, free: Mask, solve: Action) -> bool:
    """By two steps of inverse iteration, measured against the size of the terms in each row, so
    that no choice of units matters."""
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
