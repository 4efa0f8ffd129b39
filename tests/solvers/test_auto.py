"""The default method against known optima, enumeration and the paper's schedule."""

import math
from itertools import pairwise

from mpi4py import MPI

import numpy as np
import pytest
from tools import CONTROL, POISSON, level_of, pipeline_on, poisson, torsion

import app
from app import largest_k
from app.protocols import Budget
from app.solvers.options import SearchOptions
from app.sparsity.components import piece_maxima
from benchmarks.enumeration import best_support
from benchmarks.sources import random_source

BALL = {
    1: lambda K: -(K**3) / 24,
    2: lambda K: -(K**2) / (16 * math.pi),
    3: lambda K: -2 * math.pi * (3 * K / (4 * math.pi)) ** (5 / 3) / 45,
}


@pytest.mark.parametrize(("dim", "n", "within"), [(1, 100, 0.002), (2, 128, 0.013), (3, 16, 0.3)])
def test_torsion_approaches_the_ball_from_above(dim, n, within):
    result = app.solve(torsion, dim=dim, n=n, fit=False)
    assert BALL[dim](0.25) <= result.objective <= (1 - within) * BALL[dim](0.25)
    assert result.lower_bound < result.objective


def test_beats_the_schedule_and_ends_at_a_critical_point():
    result = poisson(n=64)
    assert result.objective < poisson(n=64, schedule=0.98).objective
    assert largest_k.l0_norm(result.u) <= 0.25
    assert result.history["phase"][-1] == "dc"
    assert result.summary["optimality"]["selected_support"] < 1e-5
    rows = [
        dict(zip(result.history, row, strict=True))
        for row in zip(*result.history.values(), strict=True)
    ]
    accepted = [(before, row) for before, row in pairwise(rows) if row["phase"] == "exchange"]
    assert len(accepted) > 10
    for before, row in accepted:
        assert row["objective"] < before["objective"]
        assert row["support_measure"] <= 0.25 * (1 + 1e-12)


def test_a_single_given_mesh_does_as_well_as_levels():
    levels = poisson(n=48, fit=False)
    single = poisson(mesh=levels.u.function_space.mesh)
    assert set(single.history["level"]) == {0}
    assert single.objective <= 0.997 * levels.objective


@pytest.mark.parametrize(("seed", "K"), [(0, 0.1), (1, 0.3), (2, 0.5)])
def test_other_sources(seed, K):
    options = {"source": random_source(seed), "n": 40, "K": K, "fit": False}
    assert poisson(**options).objective <= 0.997 * poisson(schedule=0.97, **options).objective


def test_control_beats_the_schedule():
    options = {"n": 20, "fit": False, "parameters": {"beta": 1e-10}}
    assert (
        app.solve(CONTROL, **options).objective
        < app.solve(CONTROL, schedule=0.95, **options).objective
    )


def test_enumeration_bounds_the_result_and_is_usually_met():
    hits = 0
    for seed in range(6):
        parameters = {"source": random_source(seed)}
        with level_of(POISSON, n=4, parameters=parameters) as level:
            optimum = best_support(level, 0.5)
        found = app.solve(POISSON, n=4, K=0.5, fit=False, parameters=parameters).objective
        assert found >= optimum * (1 + 1e-9)
        hits += found <= optimum * (1 - 1e-9)
    assert hits >= 4


@pytest.mark.mpi
def test_the_ranks_do_not_matter():
    options = {"n": 48, "adapt": 1}
    alone, shared = poisson(comm=MPI.COMM_SELF, **options), poisson(**options)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-8)
    assert shared.summary["cells"] == alone.summary["cells"]


def test_adapting_buys_what_refining_does_with_fewer_nodes():
    plain, adapted, refined = (
        poisson(n=48, fit=False, **more) for more in ({}, {"adapt": 1}, {"refine": 1})
    )
    assert refined.summary["cells"] == 4 * plain.summary["cells"]
    assert adapted.summary["cells"] < 0.6 * refined.summary["cells"]
    assert plain.objective - adapted.objective > 0.6 * (plain.objective - refined.objective) > 0


@pytest.mark.parametrize("method", ["auto", "dc"])
def test_a_sweep_never_gets_worse(method):
    budgets = [0.3, 0.1, 0.2, 0.2001, 0.2002, 2.0]
    results = app.sweep(POISSON, n=12, K=budgets, method=method, fit=False)
    assert [result.K for result in results] == sorted(budgets)
    assert all(result.feasible for result in results)
    assert all(b.objective <= a.objective * (1 - 1e-12) for a, b in pairwise(results))
    assert results[-1].objective == pytest.approx(results[0].lower_bound, rel=1e-12)


@pytest.mark.mpi
def test_pieces_agree_with_their_geometry(comm):
    with level_of(torsion, comm=comm, n=24) as level:
        x, y, _ = level.space.points[: level.space.owned].T
        ring, core = (
            np.abs(np.hypot(x - 0.5, y - 0.5) - 0.4) < 0.06,
            np.hypot(x - 0.5, y - 0.5) < 0.2,
        )
        maxima = piece_maxima(level.incidence, x, ring | core)
        tops = [comm.allreduce(x[piece].max(initial=0), MPI.MAX) for piece in (ring, core)]
        assert comm.allreduce(np.array_equal(maxima, tops[0] * ring + tops[1] * core), MPI.LAND)


def test_nothing_is_done_twice():
    assert app.solve(torsion, n=4, fraction=1).history["phase"] == ["dc"]

    def starts(rounds):
        with level_of(torsion, n=10) as level:
            pipeline = pipeline_on(level, search=SearchOptions(rounds=rounds))
            pipeline.solve(Budget(0.25))
            return [entry.stage.kind for entry in pipeline.context.journal.entries].count("search")

    # A round has four changes. Without its only lobe the best support is no fifth start.
    assert starts(1) - starts(0) == 4
