"""Whole runs with `certify`."""

import csv
import math
import os
import signal

import numpy as np
import pytest
from tools import POISSON, command, poisson, python, summary, tuned
from ufl import dx, grad

import app
from app.api import job_for
from app.cli.overview import overview
from app.core.errors import InputError, Interrupted
from app.figures.sweep import SweepFigure
from app.figures.tables import sweep_rows
from app.solvers.options import ExchangeOptions, SearchOptions, SolverOptions

BEST_FITTED = -0.019434  # the paper's problem, on a fitted mesh with N = 256
LINE = {"dim": 1, "n": 64, "fit": False}
WAVES = "sin(7 * x) + 0.2"


@pytest.mark.mpi
@pytest.mark.slow
def test_the_papers_problem_is_proved_for_every_mesh(comm, capsys):
    result = poisson(n=16, fit=False, certify=0.12)
    proof = result.certificate
    assert (proof["kind"], proof["holds_for"]) == ("calibration", "continuum")
    assert 1.05 * BEST_FITTED < proof["bound"] < BEST_FITTED
    assert proof["gap"] == pytest.approx(proof["bound"] / result.objective - 1)
    print(overview([result], "folder", 0.0))
    said = capsys.readouterr().out.split("no layout can do more than ")[1]
    assert (
        100 * proof["gap"] <= float(said.split(" % better, on any mesh")[0]) <= 110 * proof["gap"]
    )


@pytest.mark.parametrize("method", ["auto", "dc"])
def test_an_even_load_gets_the_balls_value(method):
    proof = poisson("1", **LINE, method=method, certify=True).certificate
    assert proof["kind"] == "rearrangement"
    assert proof["bound"] == pytest.approx(-(0.25**3) / 24)


def test_a_weak_bound_says_so(capsys):
    result = poisson(WAVES, **LINE, K=0.2, certify=True)
    assert result.certificate["gap"] > 0.02
    print(overview([result], "folder", 0.0))
    assert "may be due to the bound" in capsys.readouterr().out


def test_boundary_values_are_proved_against_the_objective_itself():
    """From 1 at the left end, the best u falls linearly over the length K."""

    def define(domain):
        u = domain.function()
        return app.Problem(u, grad(u) ** 2 / 2 * dx, dirichlet={"left": 1, "right": 0})

    result = app.solve(define, **LINE, certify=0.005)
    assert 0.995 * 2 < result.certificate["bound"] < 2 <= result.objective + 1e-9
    assert result.certificate["gap"] == pytest.approx(1 - result.certificate["bound"] / 2)


def test_the_relaxed_solution_mends_a_poor_search():
    """Without single lobes as starts, and without moves, the support stays on the wrong peaks."""
    lazy = SolverOptions(
        search=SearchOptions(seeds=0, rounds=0), exchange=ExchangeOptions(max_moves=0)
    )
    options = {**LINE, "K": 0.2, "parameters": {"source": "sin(9 * x) + 0.4"}}
    best = app.solve(POISSON, **options)
    poor, mended = (tuned(POISSON, solvers=lazy, certify=gap, **options) for gap in (None, True))
    assert poor.objective > 0.9 * best.objective
    assert mended.objective == pytest.approx(best.objective, rel=2e-3)
    assert mended.summary["restarted"] and mended.certificate["bound"] < mended.objective


def test_a_signal_leaves_the_result_and_resuming_finishes_the_proof(folder):
    options = {**LINE, "K": [0.45, 0.8], "parameters": {"source": WAVES}}
    job = job_for(POISSON, None, None, options | {"certify": 1e-3}, out=folder)
    job.on_note = lambda note: "calibration" in note and os.kill(os.getpid(), signal.SIGTERM)
    with pytest.raises(Interrupted):
        job.run()
    stopped = summary(folder / "K-0.45")
    assert not stopped["proof_finished"] and stopped["certificate"]["bound"] < stopped["objective"]

    results = app.sweep(POISSON, **options, certify=0.01, out=folder, resume=True)
    assert all(result.summary["proof_finished"] for result in results)
    lines = {
        line.get_label(): line for line in SweepFigure(sweep_rows(folder)).figure.axes[0].lines
    }
    drawn = lines["proven lower bound"].get_ydata()
    assert np.array_equal(drawn, [result.certificate["bound"] for result in results])
    table = csv.DictReader((folder / "sweep.csv").read_text().splitlines())
    assert [float(row["bound"]) for row in table] == pytest.approx(drawn)


def test_a_finished_run_may_be_resumed_for_a_proof(folder):
    plain = poisson(WAVES, **LINE, out=folder)
    assert plain.certificate is None
    poisson(WAVES, **LINE, out=folder, resume=True, certify=True)
    assert summary(folder)["certificate"]["bound"] < summary(folder)["objective"] <= plain.objective


@pytest.mark.parametrize("gap", [0, 2, -0.1, math.nan, "tight"])
def test_a_gap_is_a_share(gap):
    with pytest.raises(InputError, match="between 0 and 1"):
        poisson(certify=gap)


@pytest.mark.slow
def test_the_command_shows_its_progress_and_a_plain_run_imports_no_bound(tmp_path):
    done = command(
        "poisson", "--dim", 1, "--n", 64, "--no-fit", "--no-plot", "--certify", cwd=tmp_path
    )
    assert done.returncode == 0 and "cells  f ≥" in done.stdout, done.stderr
    assert summary(tmp_path / "results/poisson")["settings"]["certify"] == 0.02
    script = f"import app, sys; app.solve('poisson', **{LINE}); print('app.bounds' in sys.modules)"
    assert python("-c", script).stdout.strip() == "False"
