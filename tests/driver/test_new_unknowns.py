"""Checkpoints, starts and saved results for unknowns other than one linear scalar."""

from functools import partial

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import create_unit_square
from test_releases import STORED, interrupt, restore, resume, stored_objectives
from tools import level_of, torsion
from ufl import as_vector, ds, dx, grad, inner

import app
from app import largest_k
from app.discrete.transfer import candidate
from app.discrete.transfer.interpolation import places
from app.driver.fields import saved_result
from app.driver.starts import on_levels
from app.solvers.options import SearchOptions, SolverOptions


def cells(domain, cost=1.0, weight=None, **terms):
    u, x = domain.function("u", 0), domain.x
    f = (domain.constant(cost) * u**2 / 2 - (x[0] + x[1] ** 2 / 3 - 0.4) * u) * dx
    return app.Problem(u, f, **terms, **({"weight": 1 + x[weight]} if weight is not None else {}))


def pair(domain):
    """A linear vector and a constant scalar."""
    u, w, (x, y) = domain.function("u", shape=(2,)), domain.function("w", 0), domain.x
    load = inner(as_vector([9 * x, 5 * y]), u) + x * y * w
    return app.Problem([u, w], (inner(grad(u), grad(u)) / 2 + w**2 / 2 - load) * dx, K=0.5)


def heated(domain, end=1.0, steps=3):
    """From the boundary, in time."""
    u, y = domain.function("u", 0, on=domain.ds()), domain.function("y")
    v, time = domain.test_function(), domain.time(end, steps)
    heat = ((y - time.previous(y)) / time.dt * v + inner(grad(y), grad(v))) * dx - u * v * ds
    f = (y - time.t * domain.x[0]) ** 2 * dx + 0.01 * u**2 * ds
    return app.Problem(u, f, K=1, state=y, equation=heat, time=time, dirichlet=[])


priced = partial(cells, price=0.05, l1=0.01, bounds=(-1, 0.7), weight=0)
priced.__name__ = "priced"
KINDS = pytest.mark.parametrize("problem", [cells, pair, heated], ids=lambda p: p.__name__)


def ramp(level):
    """Different in each step and component, and zero on the left."""
    tables = level.unknowns.split(np.zeros(len(level.incidence.keys)))
    for part, table in zip(level.unknowns.parts, tables, strict=True):
        x, y, _ = places(level, part.constant).T
        factors = 1 + np.arange(len(table))[:, None, None] + np.arange(part.width) / 7
        table[:] = factors * (np.maximum(x - 0.5, 0) * (1 + y))[:, None]
    return level.unknowns.join(tables)


def agree(comm, a, b):
    return comm.allreduce(np.allclose(a, b, atol=1e-12) and ((a == 0) == (b == 0)).all(), MPI.LAND)


@pytest.mark.mpi
@KINDS
def test_a_candidate_carries_each_kind_to_other_ranks_and_meshes(comm, problem):
    with level_of(problem, comm=comm, n=4) as level, level_of(problem, n=4) as alone:
        stored, fine = candidate.to_candidate(level, ramp(level), chunk_cells=5), level.finer()
        u, same_sites = candidate.from_candidate(alone, stored)
        assert same_sites and u.any() and agree(comm, u, ramp(alone))
        u, same_sites = candidate.from_candidate(fine, stored)
        assert not same_sites and agree(comm, u, fine.prolong(ramp(level)))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (cells, {"K": [0.2, 0.4], "adapt": 1}),
        (priced, {"refine": 1}),
        (pair, {"K": [0.5, 0.7], "schedule": 0.8}),
        (heated, {"dim": 1, "refine": 1}),  # whose levels have the same sites
    ],
    ids=["cells", "priced", "pair", "heated"],
)
def test_each_kind_resumes_on_other_ranks(comm, folder, problem, options):
    whole = app.sweep(problem, comm=MPI.COMM_SELF, n=3, **options)
    rows = [f for result in whole for f in result.history["objective"]]
    if comm.rank == 0:
        half = len(rows) // 2
        interrupt(problem, folder, lambda row: row.step == half, comm=MPI.COMM_SELF, n=3, **options)
    comm.Barrier()
    interrupt(problem, folder, lambda row: row.step == len(rows), n=3, **options)
    results, history, new = resume(problem, folder, n=3, **options)
    assert new < len(rows) and new <= 2
    assert history == pytest.approx(rows, rel=1e-6)
    for a, b in zip(whole, results, strict=True):
        assert (b.certificate or {}).keys() == (a.certificate or {}).keys()
        for key, value in (a.certificate or {}).items():
            assert b.certificate[key] == pytest.approx(value, abs=1e-7)


@pytest.mark.mpi
def test_another_release_goes_on_from_the_candidates(folder):
    problem, options = cells, {"n": 3, "K": [0.4, 0.7], "adapt": 1}
    whole = app.sweep(problem, **options)
    last = whole[-1].history["step"][-1]
    interrupt(problem, folder, lambda row: row.step == last, **options)
    another = SolverOptions(search=SearchOptions(seeds=1))
    results, _, _ = resume(problem, folder, solvers=another, **options)
    assert results[0].history["objective"] == pytest.approx(whole[0].history["objective"])
    assert results[1].feasible
    assert results[1].objective <= whole[1].objective + 1e-9
    for a, b in zip(whole, results, strict=True):
        assert largest_k.l0_norm(b.u) == pytest.approx(b.support_measure)
        assert largest_k.l1_norm(b.u) == pytest.approx(largest_k.l1_norm(a.u), rel=1e-4)


def test_another_release_may_sample_the_same_data_a_little_otherwise(tmp_path):
    (tmp_path / "g.csv").write_text("x,y,g\n0,0,1\n1,0,2\n0,1,3\n1,1,5\n")

    def sampled(factor):
        def problem(domain):
            u = domain.function("u")
            g = domain.field(tmp_path / "g.csv")
            g.x.array[:] *= factor
            return app.Problem(u, (inner(grad(u), grad(u)) / 2 - g * u) * dx)

        return problem

    folder = tmp_path / "run"
    options = {"n": 8, "K": [0.3, 0.6], "fit": False}
    whole = app.sweep(sampled(1), **options)
    last = whole[-1].history["step"][-1]
    interrupt(sampled(1), folder, lambda row: row.step == last, **options)
    another = SolverOptions(search=SearchOptions(seeds=1))
    with pytest.raises(app.InputError, match="the size of the load"):
        resume(sampled(1.001), folder, **options)
    with pytest.raises(app.InputError, match="the size of the load"):
        resume(sampled(1.02), folder, solvers=another, **options)
    results, _, _ = resume(sampled(1.001), folder, solvers=another, **options)
    assert results[1].feasible
    assert results[1].objective <= 1.0019 * whole[1].objective


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("problem", "options", "objectives"),
    [
        (pair, {"schedule": 0.8}, [-0.161473946911]),
        (priced, {"refine": 1}, [-0.0224082122616]),
        (heated, {"K": [0.6, 1.1]}, [0.029328379568, 0.0172172336228]),
    ],
    ids=["pair", "priced", "heated"],
)
def test_stored_checkpoints_of_each_kind_go_on(comm, folder, problem, options, objectives):
    """The files are never regenerated. The objectives are those without an interruption."""
    restore(comm, file := f"format-2/{problem.__name__}.h5", folder)
    results, history, _ = resume(problem, folder, n=3, **options)
    before = stored_objectives(STORED / file)
    assert history[: len(before) - 1] == before[:-1]
    for result, objective in zip(results, objectives, strict=True):
        assert result.feasible and result.objective <= objective + 1e-9


@pytest.mark.parametrize(
    ("problem", "change", "words"),
    [
        (priced, {"price": 0.06}, "the price was 0.05"),
        (priced, {"l1": 0.0}, "the L1 term was 0.01"),
        (priced, {"bounds": (-1, 0.8)}, "the size of the bounds"),
        (priced, {"weight": 1}, "the size of the weight"),
        (priced, {"cost": 2.0}, "the size of the curvature"),
        (heated, {"end": 2.0}, r"the time was \[1.0, 3\]"),
    ],
)
def test_a_changed_function_is_not_resumed(folder, problem, change, words):
    """Only a relaxation has been solved, so there is no feasible point to tell by."""
    terms = dict(getattr(problem, "keywords", {}))

    def define(domain):
        return problem(domain, **terms)

    interrupt(define, folder, lambda row: row.phase == "round", n=3)
    terms |= change
    with pytest.raises(app.InputError, match=words):
        resume(define, folder, n=3)


@pytest.mark.mpi
@KINDS
def test_a_result_and_its_folder_are_the_same_start(comm, folder, problem):
    result = app.solve(problem, n=4, method="dc", out=folder)
    with level_of(problem, comm=comm, n=4) as level:
        saved = saved_result(folder, result.summary, level)
        u, fine = on_levels(result.u)(level), level.finer()
        assert level.objective.evaluate(u).value == pytest.approx(result.objective, rel=1e-10)
        for start in (result.u, str(folder), saved.u):
            assert agree(comm, on_levels(start)(level), u)
            assert agree(comm, on_levels(start)(fine), fine.prolong(u))
    for role in ("multiplier", "support", *("state", "adjoint") * (problem is heated)):
        sizes = [largest_k.l1_norm(getattr(each, role)) for each in (result, saved)]
        assert sizes[0] == pytest.approx(sizes[1]) and sizes[0] > 0
    saved.save(folder / "again")
    again = app.solve(problem, n=4, method="dc", start=folder / "again")
    assert again.objective == pytest.approx(result.objective)


@pytest.mark.mpi
def test_starts_of_another_kind(comm):
    mesh = create_unit_square(comm, 5, 3)
    slope, flat = (fem.Function(fem.functionspace(mesh, kind)) for kind in [("P", 1), ("DG", 0)])
    slope.interpolate(lambda x: x[0] + 2 * x[1])
    flat.x.array[:] = 7
    with level_of(cells, comm=comm, n=4) as level:
        assert agree(comm, on_levels(slope)(level), level.centres @ [1, 2, 0])
    with level_of(torsion, comm=comm, n=4) as level:
        assert agree(comm, on_levels(flat)(level), np.full(level.space.owned, 7))
    with level_of(heated, comm=comm, n=4) as level:
        trace, double = level.centres @ [1, 2, 0], slope.copy()
        double.x.array[:] *= 2
        (table,) = level.unknowns.split(on_levels([slope, slope, slope, double])(level))
        assert agree(comm, table[..., 0], np.outer([1, 1, 2], trace))
    with level_of(pair, comm=comm, n=4) as level:
        u, w = level.unknowns.split(on_levels([lambda x: x[:2], lambda x: x[1]])(level))
        assert agree(comm, u[0], level.space.points[: level.space.owned, :2])
        assert agree(comm, w.ravel(), level.centres[:, 1])


def test_starts_of_the_wrong_kind_are_named(folder):
    boundary = app.solve(heated, n=2, method="dc", out=folder / "boundary")
    both = app.solve(pair, n=4, method="dc", out=folder / "both")
    for problem, start, words in [
        (cells, boundary, "lives on facets, and the unknown u on cells"),
        (cells, folder / "boundary", "lives on facets"),
        (cells, folder / "both", "has 2 unknowns and the problem has 1"),
        (cells, both, "functions of different spaces"),
        (cells, boundary.state, "3 steps in time"),
        (cells, both.u[0], "is a scalar"),
        (pair, both.u[1], "has 1 unknown and the problem has 2"),
        (pair, [both.u[1], both.u[1]], r"has the shape \(2,\)"),
        (pair, [both.u[0], lambda x: 1], "one kind only"),
        (pair, [], "start must be"),
    ]:
        with pytest.raises(app.InputError, match=words):
            app.solve(problem, n=2, method="dc", start=start)


@pytest.mark.mpi
def test_the_norms_of_constant_vectors(comm):
    mesh = create_unit_square(comm, 4, 1)
    u = fem.Function(fem.functionspace(mesh, ("DG", 0, (2,))))
    u.interpolate(lambda x: np.array([3.0 * (x[0] < 0.25), -1.0 * (x[0] < 0.75)]))
    assert (largest_k.l0_norm(u), largest_k.l1_norm([u, u])) == pytest.approx((0.75, 3.0))
    assert largest_k.largest_k_norm(u, 0.5) == pytest.approx(1.25)
    s = largest_k.subgradient(u, 0.5)
    assert comm.allreduce(s @ u.x.array[: len(s)]) == pytest.approx(1.25)
    with pytest.raises(app.InputError, match="piecewise linear, or piecewise constant"):
        largest_k.l0_norm(fem.Function(fem.functionspace(mesh, ("P", 2))))
