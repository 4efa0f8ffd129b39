"""The model of low rank, against dense matrices."""

import numpy as np
import pytest

from app.numerics.low_rank import LowRank
from app.numerics.matrix import Matrix, diagonal_matrix
from app.numerics.options import LowRankOptions


@pytest.mark.mpi
def test_the_model_is_exact_after_as_many_products_as_the_rank(comm):
    random = np.random.default_rng(0)
    factor = random.standard_normal((5, 30)) * 10.0 ** -(np.arange(5)[:, None] ** 0.5)
    H = factor.T @ factor
    own = [*np.array_split(np.arange(30), max(comm.size - 1, 1)), np.arange(0)]
    own = own[comm.rank]  # the last of several ranks has nothing
    model = LowRank(comm, len(own), LowRankOptions())
    for direction in random.standard_normal((9, 30)):
        model.learn(direction[own], (H @ direction)[own])
    assert model.rank == 5
    roots, load = 100 * random.random(30) * (np.arange(30) % 3 > 0), random.random(30)
    with Matrix(diagonal_matrix(comm, roots[own])) as root:
        found = model.damped_inverse(root)(load[own])
    exact = np.linalg.solve(np.eye(30) + roots[:, None] * H * roots, load)
    assert found == pytest.approx(exact[own], abs=1e-6)


def test_the_model_keeps_within_its_memory(comm):
    model = LowRank(comm, 10, LowRankOptions(entries=30 * comm.size))
    for direction in np.random.default_rng(comm.rank).standard_normal((6, 10)):
        model.learn(direction, direction)
    assert model.rank == 3
