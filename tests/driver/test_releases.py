"""A run that another release began goes on. The files in tests/stored are never regenerated."""

import json
import shutil
import signal
from dataclasses import replace

from mpi4py import MPI

import h5py
import numpy as np
import pytest
from dolfinx import fem
from tools import POISSON, ROOT, level_of, summary, torsion, tuned, tuned_job
from ufl import dx, grad, inner, sin

import app
from app import api, largest_k
from app.core.errors import Interrupted
from app.core.parallel import on_root
from app.discrete.transfer import candidate
from app.driver import description, job, levels
from app.driver.settings import Settings
from app.solvers.options import SearchOptions, SolverOptions

STORED = ROOT / "tests/stored"
# Each run's options, and its objectives without an interruption in the release that stored it.
RUNS = {
    "schedule": ({"schedule": 0.8}, [-0.000304144613531]),
    "l1": ({"method": "l1", "K": [0.4, 0.6]}, [-0.000187572873029, -0.000443256368094]),
    "levels": ({"refine": 1, "K": [0.4, 0.6]}, [-0.000807859891792, -0.0011184355137]),
}
# The gallery's poisson.py, when the default N was 6.
GALLERY, GALLERY_OBJECTIVES = {"K": [0.4, 0.6], "adapt": 1}, [-0.0238658882519, -0.0264360987343]


def stored_problem(domain):
    u, (x, y) = domain.function(), domain.x
    return app.Problem(u, (inner(grad(u), grad(u)) / 2 - x * sin(5 * y) * u) * dx)


def restore(comm, name, folder):
    def copy():
        if (STORED / name).is_dir():
            shutil.copytree(STORED / name, folder, dirs_exist_ok=True)
        else:
            shutil.copy(STORED / name, folder / "checkpoint.h5")

    on_root(comm, copy)


def stored_objectives(path):
    with h5py.File(path, "r", locking=False) as file:
        history = json.loads(file["index"][:].tobytes())["header"]["history"]
    return history["objective"] if isinstance(history, dict) else [row[6] for row in history]


def resume(problem, folder, **options):
    """The results, their whole history's objectives, and the number of new rows."""
    rows = []
    results = tuned_job(problem, out=folder, resume=True, callback=rows.append, **options).run()
    return results, [f for result in results for f in result.history["objective"]], len(rows)


def interrupt(problem, folder, when, **options):
    def stop(row):
        if when(row):
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        tuned_job(problem, out=folder, resume=True, callback=stop, **options).run()


def edit_problem_files(monkeypatch, **changes):
    load = api.load_problem
    monkeypatch.setattr(api, "load_problem", lambda *a: replace(load(*a), digest="new", **changes))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("version", "name"), [(1, "schedule"), (1, "l1"), (1, "levels"), (2, "schedule"), (2, "levels")]
)
def test_stored_checkpoints_go_on(comm, folder, version, name):
    """Each was interrupted a few steps before its end."""
    file, (options, objectives) = f"format-{version}/{name}.h5", RUNS[name]
    restore(comm, file, folder)
    results, history, new = resume(stored_problem, folder, n=6, **options)
    assert [result.objective for result in results] == pytest.approx(objectives, rel=1e-9)
    before = stored_objectives(STORED / file)
    assert history[: len(before) - 1] == before[:-1]
    assert new <= (15 if name == "levels" else 4)


@pytest.mark.mpi
def test_a_checkpoint_from_within_a_fit_goes_on(comm, folder):
    """It has one fitted result, and the second was a step from its end."""
    restore(comm, file := "format-2/fitted.h5", folder)
    results, history, _ = resume(stored_problem, folder, n=8, K=[0.4, 0.6], fit=True)
    before = stored_objectives(STORED / file)
    assert history[: len(before)] == before
    assert all(result.feasible for result in results)
    assert results[0].objective == pytest.approx(-0.000833129148220, rel=1e-9)
    assert results[1].objective <= -0.001145093  # -0.001088 without a fit


@pytest.mark.mpi
def test_format_1_outlives_new_defaults_a_new_setting_and_a_gallery_edit(comm, folder, monkeypatch):
    restore(comm, "format-1/gallery", folder)
    edit_problem_files(monkeypatch, default_n={1: 4.0, 2: 4.0, 3: 4.0})
    plain = Settings.from_options.__func__
    monkeypatch.setattr(
        Settings, "from_options", classmethod(lambda cls, o: replace(plain(cls, o), refine=1))
    )
    monkeypatch.setattr(Settings, "novelty", 3, raising=False)
    monkeypatch.setattr(description, "OPTIONS", (*description.OPTIONS, "novelty"))

    results, history, new = resume(POISSON, folder, coarsest_n={2: 2}, **GALLERY)
    assert [r.objective for r in results] == pytest.approx(GALLERY_OBJECTIVES, rel=1e-9)
    assert (results[1].summary["settings"]["n"], results[1].summary["identity"]["novelty"]) == (
        6,
        3,
    )
    before = stored_objectives(STORED / "format-1/gallery/checkpoint.h5")
    assert history[: len(before)] == before
    assert new < 15

    # The finished result lies on a locally refined mesh, which only its folder holds.
    old, kept = STORED / "format-1/gallery/K-0.4", results[0]
    for name in ("result.json", "fields.vtu"):
        assert (folder / "K-0.4" / name).read_bytes() == (old / name).read_bytes()
    u = kept.u
    g = app.Domain(u.function_space.mesh).expression("10 * x * sin(5*x) * sin(7*y)")
    energy = fem.assemble_scalar(fem.form((inner(grad(u), grad(u)) / 2 - g * u) * dx))
    assert comm.allreduce(energy) == pytest.approx(GALLERY_OBJECTIVES[0], rel=1e-4)
    assert largest_k.l0_norm(u) == pytest.approx(summary(old)["support_measure"])


def test_format_1_results_guard_their_folder_with_their_own_defaults(comm, folder, monkeypatch):
    restore(comm, "format-1/gallery/K-0.4", folder / "K-0.4")
    edit_problem_files(monkeypatch)
    with pytest.raises(app.InputError, match=r"settings: adapt was 1 and is now 0\. "):
        app.sweep(POISSON, K=[0.4, 0.6], out=folder, resume=True)


def test_format_1_refuses_what_the_user_changed(comm, folder, monkeypatch):
    restore(comm, "format-1/gallery", folder)
    copy = folder / "poisson.py"
    on_root(comm, lambda: copy.write_text(POISSON.read_text() + "# mine now\n"))
    with pytest.raises(app.InputError, match="the problem file's checksum was"):
        resume(copy, folder, **GALLERY)
    with pytest.raises(app.InputError, match=r"n was 6\.0 and is now 8"):
        resume(POISSON, folder, n=8, **GALLERY)

    def stiffer(domain):
        u, g = domain.function(), domain.expression("10 * x * sin(5*x) * sin(7*y)")
        return app.Problem(u, (inner(grad(u), grad(u)) - g * u) * dx)

    edit_problem_files(monkeypatch, define=stiffer)
    with pytest.raises(app.InputError, match="the objective of a stored point was"):
        resume(POISSON, folder, **GALLERY)


def test_format_2_goes_on_with_another_method_and_other_levels(comm, folder, monkeypatch):
    search = SearchOptions(resolved={2: 20}, rounds=0)
    options = {"n": 24, "K": [0.25, 0.3], "fit": False}
    options |= {"coarsest_n": {2: 12}, "solvers": SolverOptions(search=search)}
    interrupt(POISSON, folder, lambda row: (row.K, row.level) == (0.3, 1), **options)
    first, before = summary(folder / "K-0.25"), stored_objectives(folder / "checkpoint.h5")
    comm.Barrier()

    options |= {"coarsest_n": {2: 6}, "solvers": SolverOptions(search=replace(search, seeds=1))}
    # Today a resumed run keeps its levels. A later release need not.
    monkeypatch.setattr(job, "first_domain", lambda *a: levels.first_domain(*a[:5]))
    interrupt(POISSON, folder, lambda row: row.step == len(before) + 3, **options)
    twin = folder / "twin"
    on_root(comm, lambda: shutil.copytree(folder, twin, ignore=shutil.ignore_patterns("twin")))
    results, history, _ = resume(POISSON, folder, **options)
    assert results[1].summary["cells"] != first["cells"]
    assert results[1].feasible
    assert results[1].objective <= 0.995 * tuned(POISSON, **options | {"K": 0.3}).objective
    assert history[: len(before)] == before
    assert summary(folder / "K-0.25") == first
    assert results[0].objective == first["objective"]

    # What that release began from the old points, it resumes exactly.
    interrupt(POISSON, twin, lambda row: row.step == len(history) - 1, **options)
    _, again, new = resume(POISSON, twin, **options)
    assert new <= 3
    assert again == pytest.approx(history, rel=1e-7)


@pytest.mark.mpi
def test_a_candidate_is_the_same_function_on_any_mesh_and_ranks(comm):
    with level_of(torsion, comm=comm, n=6) as level, level_of(torsion, n=6) as alone:

        def hat(level):
            x, y, _ = level.space.points[: level.space.owned].T
            return np.maximum(0.35 - np.hypot(x - 0.4, y - 0.5), 0)

        stored = candidate.to_candidate(level, hat(level), chunk_cells=7)
        cells = comm.allreduce(sum(len(chunk["cells"]) for chunk in stored.chunks))
        assert cells == alone.incidence.sites_at(hat(alone) != 0).sum() < alone.incidence.site_count
        u, same_cells = candidate.from_candidate(alone, stored)
        assert same_cells
        assert u == pytest.approx(hat(alone), abs=1e-15)
        fine = level.finer()
        u, same_cells = candidate.from_candidate(fine, stored)
        expected = fine.prolong(hat(level))
        assert not same_cells
        agree = np.allclose(u, expected, atol=1e-12) and np.array_equal(u == 0, expected == 0)
        assert comm.allreduce(agree, MPI.LAND)
