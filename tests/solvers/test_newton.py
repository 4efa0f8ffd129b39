"""The semismooth Newton method against an independent convex solver."""

import numpy as np
import pytest
from scipy.optimize import lsq_linear, minimize
from tools import CONTROL, POISSON, ROOT, dense_quadratic, level_of

from app.solvers import newton
from app.solvers.options import NewtonOptions
from app.solvers.penalty import Penalty


def random_penalty(level, seed, rho, bound=np.inf):
    rng, objective = np.random.default_rng(seed), level.objective
    shape = (2, len(objective.movable))
    slopes = rho * level.incidence.patches * rng.random(shape) * (rng.random(shape) < 0.7)
    return Penalty(*slopes, np.maximum(objective.lower, -bound), np.minimum(objective.upper, bound))


def dual_bound(objective, penalty):
    """A lower bound on the minimum less f(0): the dual is a bounded least-squares problem."""
    free = objective.movable
    H, b = dense_quadratic(objective)
    root = np.linalg.inv(np.linalg.cholesky(H))
    scale = np.abs(b).max()
    falling, rising = (np.minimum(s[free] / scale, 1e4) for s in (penalty.falling, penalty.rising))
    open_, target = falling + rising > 0, root @ b / scale
    bounds = -falling[open_], rising[open_]
    dual = lsq_linear(root[:, open_], target, bounds, method="bvls", tol=1e-15, max_iter=5000)
    return -dual.cost * scale**2


@pytest.mark.parametrize(
    "patience", [NewtonOptions().patience, 0], ids=["full steps", "descent steps"]
)
@pytest.mark.parametrize(
    ("problem", "parameters", "unit"),
    [(POISSON, {}, 1.0), (CONTROL, {"beta": 1e-13}, 1e-3)],
    ids=["poisson", "control"],
)
def test_agrees_with_the_dual_for_every_rho(patience, problem, parameters, unit):
    options = NewtonOptions(patience=patience)
    with level_of(problem, n=8, parameters=parameters) as level:
        objective = level.objective
        for seed, rho in enumerate([1e-9, 1e-3, 0.1, 1.0, 10.0, 1e9, 1e30]):
            penalty = random_penalty(level, seed, unit * rho)
            guess = objective.clip(np.random.default_rng(seed).normal(size=level.space.owned))
            solution = newton.minimise(
                objective, penalty, objective.evaluate(guess), options=options
            )
            assert solution.converged
            reached = solution.point.value + penalty.local_value(solution.point.u)
            bound = dual_bound(objective, penalty)
            assert reached - objective.origin.value == pytest.approx(bound, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    "problem", [POISSON, ROOT / "problems/membrane.py"], ids=["quadratic", "quartic"]
)
def test_agrees_with_lbfgsb_under_bounds(problem):
    with level_of(problem, n=6) as level:
        objective = level.objective
        bound = 0.01 if objective.quadratic else 0.2
        penalty = random_penalty(level, 1, 0.3, bound)
        slopes = np.concatenate([penalty.rising, penalty.falling])

        def split(parts):
            point = objective.evaluate(np.subtract(*parts.reshape(2, -1)))
            return point.value + slopes @ parts, np.concatenate(
                [point.gradient, -point.gradient]
            ) + slopes

        limits = [(0, high) for high in np.concatenate([penalty.upper, -penalty.lower])]
        options = {"ftol": 1e-16, "gtol": 1e-12}
        reference = minimize(split, 0 * slopes, jac=True, bounds=limits, options=options)
        solution = newton.minimise(objective, penalty, objective.origin)
        assert solution.converged
        assert np.abs(solution.point.u).max() == bound
        expected = np.subtract(*reference.x.reshape(2, -1))
        assert solution.point.u == pytest.approx(expected, abs=1e-5 * bound)
