"""No run returns a worse point than a feasible one that it has seen or was given."""

from itertools import pairwise

import numpy as np
import pytest
from tools import POISSON, level_of, pipeline_on, poisson
from ufl import dx, exp, grad, inner

import app
from app.protocols import Budget, Solution
from app.solvers.incumbent import Incumbent


def rod(domain, alpha=0.0, top=1.0):
    """A rod that is cooled at the left, and conducts better where u is. Zero is critical."""
    u, y, v = domain.function("u", degree=0), domain.function("y"), domain.test_function()
    equation = ((0.1 + 0.9 * u**3) * inner(grad(y), grad(v)) - v) * dx
    objective = (y + domain.constant(alpha) * u**2) * dx
    return app.Problem(
        u, objective, 0.5, bounds=(0, top), state=y, equation=equation, state_dirichlet={"left": 0}
    )


def left_half(x):
    return 1.0 * (x[0] < 0.5)


# The flux at a cell's centre is the length to the right of it.
CENTRES = (np.arange(20) + 0.5) / 20
BEST_ROD = np.mean((1 - CENTRES) ** 2 / np.where(CENTRES < 0.5, 1, 0.1))


@pytest.mark.parametrize(
    "start", [pytest.param("unconstrained", marks=pytest.mark.mpi), "one", left_half]
)
@pytest.mark.parametrize("alpha", [0, 1e-9])
def test_a_material_leaves_the_critical_point_at_zero(start, alpha):
    result = app.solve(rod, dim=1, n=20, start=start, parameters={"alpha": alpha})
    assert result.objective == pytest.approx(BEST_ROD, rel=1e-6)
    assert result.converged and result.feasible
    assert result.marginal_value is None
    assert not any("mixture" in note for note in result.summary["notes"])


def test_the_advice_to_leave_zero_works():
    options = {"dim": 1, "n": 20, "parameters": {"alpha": 0.1, "top": np.inf}}
    stuck = app.solve(rod, **options)
    assert stuck.support_measure == 0
    assert any("--start one" in note for note in stuck.summary["notes"])
    assert app.solve(rod, start="one", **options).objective <= BEST_ROD + 0.05


@pytest.mark.parametrize("options", [{}, {"K": 1}, {"fit": False}, {"method": "dc"}])
def test_a_start_in_a_deeper_well_is_not_given_up(options):
    def well(domain):
        u = domain.function()
        hollow = 30 * exp(-(((u - 1) / 0.2) ** 2))
        return app.Problem(u, (inner(grad(u), grad(u)) / 2 - 1e-3 * u - hollow) * dx, K=0.75)

    def plateau(x):
        return np.clip(4 * np.minimum(x[0], 0.75 - x[0]), 0, 1)

    # Its slopes cost 4, and its top alone gains 7.5.
    result = app.solve(well, dim=1, n=16, start=plateau, **options)
    assert result.objective < -3.5 and result.feasible


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options", [{"method": "dc", "schedule": 0.5, "zero_sign": "minus"}, {"method": "l1"}]
)
def test_the_papers_methods_keep_a_better_start_and_say_so(options):
    good = poisson(n=12, fit=False)
    result = poisson(n=12, start=good, **options)
    assert result.objective == pytest.approx(good.objective, rel=1e-9)
    assert any("The method ended at" in note for note in result.summary["notes"])
    assert result.marginal_value is None


def test_a_given_weight_gives_its_own_minimum_and_names_the_better_start():
    good = poisson(n=12, fit=False)
    cold, warm = (poisson(n=12, l1_weight=4, start=start) for start in ("unconstrained", good))
    assert warm.objective == pytest.approx(cold.objective, rel=1e-2)
    assert any(f"is better, at {good.objective:.8g}" in note for note in warm.summary["notes"])


@pytest.mark.parametrize("options", [{"method": "dc"}, {"fit": False}, {}])
def test_a_sweep_never_rises_and_says_when_it_repeats(options):
    results = app.sweep(POISSON, n=10, K=[0.2, 0.2001, 0.22, 0.3], **options)
    for before, result in pairwise(results):
        assert result.objective <= before.objective * (1 - 1e-9)
        repeats = result.objective == pytest.approx(before.objective, rel=1e-10)
        assert any("repeats the result" in note for note in result.summary["notes"]) == repeats
        rows = zip(*(result.history[key] for key in ("objective", "support_measure")), strict=True)
        seen = min(value for value, measure in rows if measure <= result.K)
        assert result.objective <= seen * (1 - 1e-6)
    if options:
        assert "repeats the result for K = 0.2:" in results[1].summary["notes"][0]


def test_a_better_start_on_a_moved_mesh_is_named(folder):
    fitted = poisson(n=10, out=folder)
    result = poisson(n=10, fit=False, start=folder)
    assert any(f"had the objective {fitted.objective:.8g}" in n for n in result.summary["notes"])


def test_a_point_that_the_search_passed_on_a_coarser_level_is_not_lost():
    budget = Budget(0.45)
    with level_of(POISSON, dim=1, n=64, parameters={"source": "sin(9*x) * (1 + x)"}) as coarse:
        pipeline = pipeline_on(coarse)
        best = pipeline.solve(budget)
        fine = coarse.finer()
        left = fine.space.points[: fine.space.owned, 0] < 0.4
        point = pipeline.context.solve_on(fine, left, fine.objective.origin.u).point
        poor = Solution(fine, point, budget)
        assert poor.feasible and poor.value > 0.9 * best.value
        better = Incumbent(pipeline.levels, pipeline.context.journal).better_than(poor)
        assert better.level is fine and better.value == pytest.approx(best.value, rel=1e-6)


def test_a_fit_that_passes_the_unmoved_minimum_is_kept_and_l1_names_what_it_passed():
    def least_seen(result):
        rows = zip(*(result.history[key] for key in ("objective", "support_measure")), strict=True)
        return min(value for value, measure in rows if measure <= result.K)

    options = {"source": "sin(9*x) * cos(5*y) + 0.2", "n": 12, "K": 0.9}
    fitted, l1 = (poisson(method=method, **options) for method in ("auto", "l1"))
    assert fitted.objective == pytest.approx(least_seen(fitted), rel=1e-6)
    assert any(f"within K, at {least_seen(l1):.8g}" in note for note in l1.summary["notes"])
    assert fitted.objective < least_seen(l1)
