"""The exact knapsack where weights nearly tie, as the cells of a mesh do."""

from itertools import product

from mpi4py import MPI

import numpy as np
import pytest

from app import SolverError, largest_k
from app.sparsity.exact import Limits, exact


def worth(values, K, weights, limits=None):
    if limits:
        chosen = exact(MPI.COMM_SELF, 1.0 * values, weights, K, limits)
    else:
        chosen = largest_k.select(values, K, weights, method="exact")
    assert weights[chosen].sum() <= K * (1 + 1e-12)
    return (values * weights)[chosen].sum()


@pytest.mark.parametrize("count", [60, 2000])
@pytest.mark.parametrize("spread", [1e-9, 1e-7, 1e-4])
def test_one_item_less_fits_if_all_are_slightly_heavy(count, spread):
    rng = np.random.default_rng(0)
    weights = 1 + spread * rng.uniform(0.1, 1, count)
    for values in (np.ones(count), rng.random(count)):
        nine = np.sort(values * weights)[-9:].sum()
        assert worth(values, 10, weights) == pytest.approx(nine, rel=1e-10)


@pytest.mark.parametrize("limits", [None, Limits(at_once=1 << 7)], ids=["one front", "two fronts"])
def test_near_ties_against_enumeration(limits):
    rng, subsets = np.random.default_rng(1), np.array(list(product([0.0, 1.0], repeat=14)))
    for spread, sizes, kind, _ in product([0, 1e-9, 1e-6, 0.5], [1, 3], range(4), range(3)):
        weights = rng.integers(1, sizes + 1, 14) * (1 + spread * rng.uniform(-1, 1, 14))
        values = [rng.random(14), np.ones(14), 1 + 0.1 / weights, rng.integers(1, 3, 14)][kind]
        K, unit = rng.integers(3, 12), 10.0 ** rng.choice([-20, 0, 20])
        best = (subsets[subsets @ weights <= K * (1 + 1e-12)] @ (values * weights)).max()
        found = worth(values, unit * K, unit * weights, limits) / unit
        assert found == pytest.approx(best, rel=1e-10)


def test_many_items_against_a_table_of_whole_weights():
    """Each weight is 1, 2 or 3 and a few units of 1e-9, which count as 10000 to 1 would."""
    rng = np.random.default_rng(2)
    sizes, errors, values = rng.integers(1, 4, 200), rng.integers(-20, 21, 200), rng.random(200)
    weights, table = sizes + 1e-9 * errors, np.zeros(300_001)
    for whole, profit in zip(10_000 * sizes + errors, values * weights, strict=True):
        table[whole:] = np.maximum(table[whole:], table[:-whole] + profit)
    assert worth(values, 30, weights) == pytest.approx(table[-1], rel=1e-10)


def test_a_search_that_would_not_end_is_refused():
    weights = np.random.default_rng(3).uniform(1, 2, 100)
    with pytest.raises(SolverError, match="Use greedy"):
        worth(np.ones(100), 50, weights, Limits(in_all=1000))
