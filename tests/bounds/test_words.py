"""What a run says of its proof is true, and its advice works."""

import json
import re
from html import unescape

import pytest
from tools import poisson
from ufl import dx, grad

import app
from app.cli.overview import overview
from app.driver.certificate import Gaps
from app.driver.proof_in_words import certified, floor
from app.protocols import Bound


def said(result):
    return overview([result], "folder", 0.0)


def test_a_wide_gap_warns_and_its_advice_works():
    options = {"n": 12, "K": 0.1, "certify": True}
    poor = app.solve("actuators", method="l1", **options)
    assert "may be far from the best. Try --method auto" in said(poor)
    good = app.solve("actuators", method="auto", **options)
    assert good.objective < 0.6 * poor.objective and "far from" not in said(good)
    claim = float(re.search(r"no layout can do more than (\S+) % better", said(poor))[1])
    assert 100 * (1 - good.objective / poor.objective) <= claim < 100


def test_the_advice_for_a_wide_gap_of_auto_works():
    options = {"dim": 1, "fit": False, "certify": 0.01}
    coarse = poisson("1", n=14, K=0.2, **options)
    assert "Try a finer mesh, or as --start the result for a larger budget" in said(coarse)
    assert poisson("1", n=280, K=0.2, **options).certificate["gap"] < 0.01
    again = poisson("1", n=14, K=0.2, start=poisson("1", n=14, K=0.4, **options), **options)
    assert again.feasible and again.objective <= coarse.objective * (1 - 1e-9)


def test_the_summary_the_file_and_the_notebook_say_the_same(folder):
    (folder / "g.csv").write_text("x,g\n0,1\n0.5,3\n1,1\n")
    result = poisson({"path": folder / "g.csv"}, dim=1, n=32, certify=True, out=folder / "out")
    stored = json.loads((folder / "out/result.json").read_text())["certificate"]
    assert stored == result.certificate and stored["holds_for"] == "sampled"
    for text in (said(result), unescape(result._repr_html_())):
        assert "% better, for the data and the shape as this run sampled them" in text
        assert "any mesh" not in text and all(each in text for each in stored["assumes"])


def test_a_proof_of_an_earlier_release_is_not_claimed_for_any_mesh():
    older = {"bound": -1.0, "holds_for": "continuum", "kind": "calibration", "gap": 0.01}
    assert "as this run sampled them" in certified(older)


@pytest.mark.parametrize("bound", [-0.0195570001, 3.99999996e-7, 123456789.0])
def test_a_printed_bound_is_still_one(bound):
    assert bound - 1e-6 * abs(bound) < float(floor(bound)) <= bound


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        ("poisson", {"method": "dc", "rho": 1e-3}),
        ("actuators", {"method": "l1", "l1_weight": 1e-6}),
    ],
)
def test_a_support_over_the_budget_gets_no_certificate(problem, options, folder):
    for resume in (False, True):
        result = app.solve(problem, n=8, certify=True, out=folder, resume=resume, **options)
        assert not result.feasible and result.certificate is None
        (note,) = (note for note in result.summary["notes"] if "certificate" in note)
        assert "the support is over the budget" in note and "mesh" not in note


def test_a_bound_above_a_feasible_result_is_our_error():
    gaps = Gaps(value=-1.0, origin=0.0)
    with pytest.raises(app.SolverError, match="a fault of this program"):
        gaps.certificate(Bound(-0.999))
    within_round_off = gaps.certificate(Bound(-1 + 1e-9))
    assert (within_round_off["bound"], within_round_off["gap"]) == (-1.0, 0.0)


@pytest.mark.parametrize("constant", [0.0, 2.5])
def test_no_bound_is_weaker_than_the_signs_of_the_terms(constant):
    """The target can all but be met, and there the tangent's bound falls below zero."""

    def define(domain):
        u, y, v = domain.function(degree=0), domain.function("y"), domain.test_function()
        equation = (grad(y)[0] * grad(v)[0] + 25 * y * v - u * v) * dx
        misfit = (y - 1) ** 2 / 2 + domain.constant(constant)
        return app.Problem(
            u, misfit * dx, 0.5, bounds=(0, 80), state=y, equation=equation, state_dirichlet={}
        )

    result = app.solve(define, dim=1, n=40)
    assert result.certificate["bound"] == pytest.approx(constant, abs=1e-13)
    assert result.certificate["bound"] >= constant * (1 - 1e-14)
