"""What is known of all functions with a small support: their height, and their eigenvalue."""

import math

import numpy as np
import pytest
from tools import level_of, poisson, torsion
from ufl import dx, grad

from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.bounds.rearrangement import rearranged
from app.problem.domain import groups_of
from app.protocols import Budget

BALLS = {1: (2.0, math.pi / 2), 2: (math.pi, 2.404825557695773), 3: (4 * math.pi / 3, math.pi)}


@pytest.mark.parametrize("dim", BALLS)
def test_the_height_and_the_eigenvalue_are_the_balls(dim):
    """On a ball of radius R, -3 Δu = -2 has the depth R² / 3d."""
    volume, root = BALLS[dim]
    radius = (0.1 / volume) ** (1 / dim)
    with level_of(torsion, dim=dim, n=2) as level:
        u, cells = level.problem.u, Cells(groups_of(level.domain).grouped, 1.0)
        found = rearranged(
            Energy(level, (3 * grad(u) ** 2 / 2 + 2 * u) * dx, 0, {None: 0}), cells, Budget(0.1)
        )
    assert np.allclose(found.heights, [0, radius**2 / (3 * dim)], rtol=1e-9, atol=1e-15)
    assert found.eigenvalue == pytest.approx((root / radius) ** 2)


def test_a_small_budget_among_equal_peaks_on_a_line():
    """One interval around a peak of sin(k x) is best. At the distance r its flux is sin(kr) / k."""
    k, K = 5 * math.pi, 0.15
    best = -(K / 2 - math.sin(k * K) / (2 * k)) / (2 * k**2)
    proof = poisson("sin(5 * pi * x)", dim=1, n=64, K=K, certify=0.01).certificate
    assert proof["kind"] == "calibration" and 1.06 * best < proof["bound"] <= best


@pytest.mark.slow
def test_a_small_budget_among_nine_peaks():
    result = poisson("sin(3 * pi * x) * sin(3 * pi * y)", n=24, K=0.05, certify=0.1)
    assert result.certificate["holds_for"] == "continuum"
    assert result.certificate["gap"] <= 0.1
    assert result.certificate["bound"] < -3.0843e-5  # what a fitted mesh with N = 192 reaches
