from mpi4py import MPI

import numpy as np
import pytest

from app.numerics.conjugate import ConjugateGradients


def test_it_ends_after_as_many_steps_as_there_are_rows():
    root = np.random.default_rng(0).standard_normal((6, 6))
    matrix = root @ root.T + np.eye(6)
    cg = ConjugateGradients(MPI.COMM_SELF, np.ones(6))
    for _ in range(6):
        cg.advance(matrix @ cg.turn(cg.residual / matrix.diagonal()))
    assert matrix @ cg.solution == pytest.approx(np.ones(6), abs=1e-9)
