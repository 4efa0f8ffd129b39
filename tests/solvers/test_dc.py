"""The paper's method against its tables, and against itself on one rank."""

from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import mesh
from tools import extremes, level_of, owned, pipeline_on, poisson, torsion

import app
from app import largest_k
from app.protocols import Budget
from app.solvers import newton
from app.solvers.paper import dc
from app.solvers.strategy import DCSettings


@pytest.mark.parametrize(
    ("n", "published", "within"),
    [
        (8, -0.0020, 4e-4),
        (16, -0.0058, 4e-4),
        (32, -0.0075, 4e-4),
        (64, -0.0083, 4e-4),
        (128, -0.0087, 1.5e-4),
    ],
)
def test_the_table_for_the_mesh_size(n, published, within):
    result = poisson(n=n, method="dc")
    assert result.converged
    assert result.objective == pytest.approx(published, abs=within)
    assert largest_k.l0_norm(result.u) <= 0.25
    assert result.summary["feasibility"] == 0
    assert result.summary["settings"]["rho"] == [1e9]


@pytest.mark.parametrize(
    ("schedule", "published", "steps"),
    [(0.9, -0.0072, 14), (0.95, -0.0140, 28), (0.97, -0.0185, 46)],
)
def test_the_table_for_the_schedule(schedule, published, steps):
    result = poisson(n=128, schedule=schedule)
    assert result.objective == pytest.approx(published, abs=4e-4)
    assert result.feasible
    assert result.history["K"].index(0.25) + 1 == steps


def test_a_large_rho_changes_nothing():
    values = [poisson(n=32, method="dc", rho=rho).objective for rho in (1e3, 1e9, 1e20, 1e30)]
    assert values == pytest.approx([values[0]] * 4, rel=1e-12)


@pytest.mark.mpi
@pytest.mark.parametrize(
    "options",
    [
        {"n": 64},
        {"n": 24, "schedule": 0.9},
        {"n": 16, "start": "zero", "schedule": 0.9},
        {"n": 16, "refine": 2},
    ],
    ids=str,
)
def test_the_ranks_do_not_matter(options):
    alone = poisson(method="dc", comm=MPI.COMM_SELF, **options)
    shared = poisson(method="dc", **options)
    assert shared.objective == pytest.approx(alone.objective, rel=1e-9)
    assert shared.summary["dc_iterations"] == alone.summary["dc_iterations"]


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["dc", "auto", "l1"])
@pytest.mark.three
def test_ranks_without_a_cell(comm, method):
    def all_on_the_last_rank(comm, ranks, _types, cells):
        from dolfinx import graph

        return graph.adjacencylist(
            np.full((len(cells[0]) // 3, 1), ranks - 1, dtype=np.int32)
        )._cpp_object

    lopsided = mesh.create_unit_square(
        comm, 8, 8, ghost_mode=mesh.GhostMode.none, partitioner=all_on_the_last_rank
    )
    assert comm.allgather(lopsided.topology.index_map(2).size_local) == [0] * (comm.size - 1) + [
        128
    ]
    options = {"method": method, "refine": 1, "adapt": 1, "K": 0.4}
    alone = poisson(mesh=mesh.create_unit_square(MPI.COMM_SELF, 8, 8), **options)
    assert poisson(mesh=lopsided, **options).objective == pytest.approx(alone.objective, rel=1e-6)
    assert alone.objective < 0


@pytest.mark.mpi
def test_the_optimality_conditions_hold(comm):
    result = poisson(n=32, method="dc")
    residuals = result.summary["optimality"]
    assert abs(residuals["gradient_dot_u"]) < 1e-12
    assert residuals["selected_support"] < 1e-8
    assert residuals["unselected_support"] == residuals["outside_support"] == 0
    assert residuals["exact_penalty"]
    on_support = np.abs(owned(result.multiplier)[owned(result.u) != 0])
    assert comm.allreduce(on_support.max(initial=0), MPI.MAX) < 1e-8


def test_a_small_rho_is_reported_as_inexact_and_never_rises():
    result = poisson(n=32, method="dc", rho=0.7)
    assert result.converged
    assert not result.feasible
    assert not result.summary["optimality"]["exact_penalty"]
    history = result.history
    penalised = np.array(history["objective"]) + 0.7 * np.array(history["penalty"])
    assert len(penalised) > 3
    assert np.all(np.diff(penalised) <= 1e-15)
    assert result.summary["feasibility"] > 0


def test_the_penalty_method_beats_one_large_rho():
    result = poisson(n=32, method="dc", rho=[0.1, 1, 10, 100, 1e9])
    assert result.feasible
    assert sorted(set(result.history["rho"])) == [0.1, 1, 10, 100, 1e9]
    assert result.objective < 1.5 * poisson(n=32, method="dc").objective


def test_inexact_steps_cost_less_and_end_tight():
    exact, loose = (
        poisson(n=96, schedule=0.9, inexact=inexact).summary for inexact in (False, True)
    )
    assert loose["linear_iterations"] < 0.8 * exact["linear_iterations"]
    assert loose["objective"] == pytest.approx(exact["objective"], rel=1e-2)
    assert loose["optimality"]["selected_support"] < 1e-5


@pytest.mark.parametrize(("start", "sign", "side"), [("one", "plus", 0), ("minus-one", "minus", 1)])
def test_constant_starts_keep_their_sign_as_zero_starts_do(start, sign, side):
    constant = poisson(n=32, start=start, schedule=0.97)
    from_zero = poisson(n=32, start="zero", zero_sign=sign, schedule=0.97)
    assert extremes(constant.u)[side] == extremes(from_zero.u)[side] == 0
    # The same lobes. Only the zero start's sign lets a node that was dropped come back.
    assert from_zero.objective <= constant.objective < 0.75 * from_zero.objective
    assert from_zero.objective == pytest.approx({"plus": -0.0134, "minus": -0.0131}[sign], abs=4e-4)


def test_a_zero_start_needs_a_sign():
    assert poisson(n=32, start="zero", schedule=0.98).objective < -0.018
    stuck = poisson(n=16, start="zero", zero_sign="zero")
    assert stuck.objective == 0
    assert "kept no node" in stuck.summary["notes"][0]


def test_l1_finds_the_papers_weight_and_dc_improves_on_it():
    l1 = poisson(n=64, method="l1")
    assert l1.summary["l1_weight"] == pytest.approx(4.215, abs=0.02)
    assert l1.objective == pytest.approx(-0.0091, abs=1e-4)
    assert 0.245 < l1.support_measure <= 0.25
    improved = poisson(n=64, method="dc", start="l1")
    assert improved.objective < -0.018
    assert improved.summary["dc_iterations"] <= 4


def test_sparsa_finds_the_known_l1_minimum():
    """With g = 1 and weight 1/4, u solves -u'' = 3/4, and f = (9/32 - 3/4) / 12."""
    result = app.solve(torsion, dim=1, n=32, l1_weight=0.25, K=1)
    assert result.objective == pytest.approx((9 / 32 - 3 / 4) / 12, rel=2e-3)


def test_what_a_solve_leaves_of_the_gradient_breaks_no_tie(comm):
    with level_of(torsion, mesh.create_unit_square(comm, 12, 12), comm) as level:
        objective = level.objective
        free = newton.minimise_on(objective, objective.movable, objective.origin.u, lambda: None)
        for K in np.arange(0.1, 0.3, 0.013):
            supports = set()
            for seed in range(3):
                left = 1e-12 * np.random.default_rng(seed).standard_normal(len(free.point.u))
                start = replace(free.point, gradient=left)
                end = dc.dc(
                    pipeline_on(level).context, level, start, Budget(K), DCSettings((1e9,))
                ).point
                supports.add(tuple(np.flatnonzero(end.u)))
            assert len(supports) == 1
