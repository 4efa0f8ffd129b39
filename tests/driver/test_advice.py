"""What a run says of its result is true, and its advice works when it is followed."""

import re

import numpy as np
import pytest
import ufl
from dolfinx.mesh import create_interval
from tools import CONTROL, POISSON, ROOT, poisson
from ufl import dx, grad, inner

import app
from app.cli.overview import overview

ACTUATORS = ROOT / "problems/actuators.py"


def said(result, pattern):
    return next(filter(None, (re.search(pattern, note) for note in result.summary["notes"])), None)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (ACTUATORS, {"method": "dc"}),
        (ACTUATORS, {"method": "l1"}),
        (ACTUATORS, {"parameters": {"alpha": 1e-8}}),  # rounding loses more than budget gains
        (POISSON, {"method": "dc"}),
        (POISSON, {"method": "dc", "rho": 1e-3}),
        (POISSON, {"method": "l1"}),
    ],
)
def test_no_marginal_value_is_given_where_none_is_known(problem, options):
    assert app.solve(problem, n=12, K=0.1, **options).marginal_value is None


def test_the_gain_is_told_for_one_per_cent_of_the_budget():
    result, more = app.sweep(POISSON, dim=1, n=64, K=[0.25, 0.2525])
    told = float(re.search(r"1 % more budget would gain (\S+)", overview([result], ROOT, 0))[1])
    assert told == pytest.approx(result.objective - more.objective, rel=0.05)


@pytest.mark.parametrize(
    ("options", "flag"), [({"rho": 1e-3}, "--rho"), ({"l1_weight": 1e-3}, "--l1-weight")]
)
def test_the_remedy_for_a_support_over_the_budget_works(options, flag):
    method = "dc" if "rho" in options else "l1"
    text = overview([poisson(n=8, method=method, **options)], ROOT, 0)
    assert f"NOT FEASIBLE (raise {flag}, or leave it out)" in text
    assert poisson(n=8, method=method).feasible


def test_a_fit_says_when_it_reaches_its_limit_and_the_advice_gains():
    options = {"n": 10, "parameters": {"alpha": 1e-9, "beta": 1e-9}}
    first = app.solve(CONTROL, fit_steps=15, **options)
    steps = int(said(first, r"limit after 15 steps.*--fit-steps (\d+).*--start")[1])
    again = app.solve(CONTROL, fit_steps=steps, start=first, **options)
    assert again.objective < 0.98 * first.objective
    assert not said(poisson(n=16), "limit")


def strip(domain):
    """An aluminium strip of 30 cm, in SI units, that is to be at 353 K."""
    q, T, v = domain.function("q", 0), domain.function("T"), domain.test_function()
    heat = (inner(grad(T), grad(v)) + 25 * (T - 295) * v - q * v) * dx
    misfit = (T - 353) ** 2 * dx
    equation = {"state": T, "equation": heat, "state_dirichlet": {}}
    return app.Problem(q, 0.5 * misfit, 0.1, bounds=(0, 8000), misfit=misfit, **equation)


def test_the_size_that_is_advised_for_a_mixture_gives_few_pieces_near_the_target(comm):
    mesh = create_interval(comm, 300, [0, 0.3])
    mixture = app.solve(strip, mesh)
    size = float(said(mixture, r"fine mixture.* --min-size (\S+)\.$")[1])
    solid = app.solve(strip, mesh, min_size=size)
    assert solid.feasible and not any("mixture" in note for note in solid.summary["notes"])
    assert solid.summary["piece_count"] <= 12 < 40 < mixture.summary["piece_count"]
    assert solid.summary["misfit"] / 0.3**0.5 < 0.5  # kelvin, of a rise of 58


def test_the_cost_that_is_advised_for_wide_bounds_gives_a_result():
    def reach(domain, cost=0.0):
        u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
        equation = (inner(grad(y), grad(v)) - u * v) * dx
        objective = ((y - domain.x[0]) ** 2 + domain.constant(cost) * u**2) * dx
        return app.Problem(u, objective, K=1, bounds=(-1e12, 1e12), state=y, equation=equation)

    with pytest.raises(app.InputError, match="so wide") as refusal:
        app.solve(reach, n=6)
    cost = float(re.search(r"add (\S+) times", str(refusal.value))[1])
    held = app.solve(reach, n=6, parameters={"cost": cost})
    least = app.solve(reach, n=6, parameters={"cost": 1e-4 * cost})
    assert held.converged and held.objective == pytest.approx(least.objective, rel=0.01)


def test_a_limit_that_a_coefficient_can_keep_is_kept():
    def board(domain):
        u, T, v = domain.function("u", degree=0), domain.function("T"), domain.test_function()
        power = 2e4 * ufl.exp(-(((domain.x[0] - 0.5) / 0.05) ** 2))
        equation = (0.3 * inner(grad(T), grad(v)) + (20 + u) * (T - 313) * v - power * v) * dx
        excess = ufl.max_value(T - 358, 0) ** 2 * dx
        return app.Problem(
            u, excess, 0.2, bounds=(0, 1500), state=T, equation=equation, state_dirichlet={}
        )

    result = app.solve(board, dim=1, n=20)
    assert result.objective == 0 and result.converged and result.feasible


def test_pieces_that_are_not_listed_are_named_and_a_weight_has_its_own_integral():
    def comb(domain):
        u, r = domain.function(degree=0), domain.x[0]
        teeth = ufl.conditional(ufl.sin(240 * np.pi * r) > 0, 1, 0)
        return app.Problem(u, (u - 3 * teeth) ** 2 * dx, K=10, weight=2 * np.pi * r)

    result = app.solve(comb, dim=1, n=240, method="dc")
    assert said(result, "Only the 100 largest of 120 pieces")
    for piece in result.pieces:
        assert piece["integral"] == pytest.approx(3 / 240)
        ring = 2 * np.pi * piece["centroid"][0]
        assert piece["weighted_integral"] == pytest.approx(ring * 3 / 240)
