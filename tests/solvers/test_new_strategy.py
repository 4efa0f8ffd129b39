"""The method that docs/architecture.md prints gets all that the page promises."""

import re
import signal
import sys
from dataclasses import replace
from types import ModuleType

from mpi4py import MPI

import pytest
from tools import POISSON, ROOT, poisson, torsion

import app
from app import largest_k
from app.core.errors import Interrupted
from app.solvers.strategies import STRATEGIES, Entry

pytestmark = pytest.mark.mpi


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    (source,) = re.findall(
        r"```python\n(.*?)```", (ROOT / "docs/architecture.md").read_text(), re.S
    )
    module = ModuleType("largest")
    exec(source, vars(module))
    monkeypatch.setitem(sys.modules, "largest", module)
    monkeypatch.setitem(STRATEGIES, "largest", Entry("largest:Largest", "the largest values"))


def test_it_takes_the_first_step_of_the_papers_method():
    """With a large rho, that keeps the cells of the largest values too."""
    result = poisson(n=12, method="largest")
    assert result.history["phase"] == ["largest", "dc"]
    assert result.objective == pytest.approx(poisson(n=12, method="dc").objective, rel=1e-8)
    assert result.converged and largest_k.l0_norm(result.u) <= 0.25
    alone = poisson(n=12, method="largest", comm=MPI.COMM_SELF)
    assert result.objective == pytest.approx(alone.objective, rel=1e-8)


@pytest.mark.parametrize("options", [{"adapt": 1}, {"fit": True}])
def test_the_later_steps_improve_its_result(options):
    plain, result = (poisson(n=12, method="largest", **more) for more in ({}, options))
    assert result.feasible and result.objective < plain.objective * (1 + 1e-3)


def test_its_selection_pays_for_boundary_values():
    def held(domain):
        return replace(torsion(domain), dirichlet={"left": 0.01, "right": 0})

    result = app.solve(held, n=12, K=0.3, method="largest")
    assert 0.28 < result.history["support_measure"][0] <= 0.3


def test_the_closing_run_loses_nothing_with_too_small_a_rho():
    result = poisson(n=12, method="largest", start=poisson(n=24), rho=[1e-3, 1, 100])
    assert result.objective == pytest.approx(result.history["objective"][0], rel=1e-9)
    assert result.history["objective"][-1] > 0.99 * result.objective


@pytest.mark.parametrize("option", [{"schedule": 0.9}, {"inexact": True}, {"zero_sign": "plus"}])
def test_the_options_of_another_method_are_refused(option):
    with pytest.raises(app.InputError, match="no effect on --method largest"):
        poisson(n=4, method="largest", **option)


def test_a_sweep_of_it_resumes(folder):
    def stop(row):
        if row.K == 0.3:
            signal.raise_signal(signal.SIGTERM)

    options = {"n": 8, "K": [0.2, 0.3], "method": "largest"}
    with pytest.raises(Interrupted):
        app.sweep(POISSON, out=folder, callback=stop, **options)
    resumed = app.sweep(POISSON, out=folder, resume=True, **options)
    for result, whole in zip(resumed, app.sweep(POISSON, **options), strict=True):
        assert result.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-8)
