"""Saving a result, surviving failures while doing so, and starting from it."""

import errno
import itertools
import json
import os
import resource
import shutil
from pathlib import Path

from mpi4py import MPI

import basix.ufl
import dolfinx
import numpy as np
import pytest
import ufl

from app.core.errors import InputError, OutputError
from app.core.parallel import on_root, total
from app.storage.result_folder import read_summary
from app.storage.result_reader import read_unknowns
from app.storage.result_writer import save_result
from app.storage.vtu import Mapped

FILES = ["fields.vtu", "history.csv", "result.json"]


def box(comm, dim, n):
    create = {1: "create_unit_interval", 2: "create_unit_square", 3: "create_unit_cube"}[dim]
    return getattr(dolfinx.mesh, create)(comm, *[n] * dim)


def surface(comm, n, height=lambda x, y: x):
    """A graph over the unit square: with the default height, a plane of area sqrt(2)."""
    flat = box(MPI.COMM_SELF, 2, n).geometry
    points, cells = flat.x.copy(), flat.dofmaps[0].astype(np.int64)
    points[:, 2] = height(points[:, 0], points[:, 1])
    share = slice(None if comm.rank == 0 else 0)
    element = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(3,)))
    return dolfinx.mesh.create_mesh(comm, cells[share], element, points[share])


def linear(x):
    return 1 + x[0] + 2 * x[1] + 3 * x[2]


def field(mesh, formula):
    function = dolfinx.fem.Function(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    function.x.array[function.function_space.dofmap.list] = formula(
        mesh.geometry.x[mesh.geometry.dofmaps[0]].transpose(2, 0, 1)
    )
    return function


def save(folder, mesh, formula=linear, summary=None):
    owned = mesh.topology.index_map(mesh.topology.dim).size_local
    support = mesh.geometry.x[mesh.geometry.dofmaps[0][:owned], 0].mean(axis=1) < 0.45
    functions = {"u": field(mesh, formula), "multiplier": field(mesh, lambda x: -x[0])}
    save_result(folder, summary or {}, [functions], support)


def read_start(folder, comm, points):
    return np.nan_to_num(read_unknowns(folder, comm, points)["u"].at(points)).ravel()


def save_numbered(folder, mesh, number):
    save(folder, mesh, lambda x: number + 0 * x[0], {"number": number, "history": {"n": [number]}})


def whole_result(folder):
    """The number of the result in the folder, whose fields must belong to it."""
    summary = read_summary(folder)
    assert set(Mapped(folder / summary["fields"]).values("u")[0].flat) == {summary["number"]}
    assert (folder / "history.csv").read_text() in {f"n\n{n}\n" for n in (1, 2, 3)}
    return summary["number"]


@pytest.mark.mpi
@pytest.mark.parametrize(("dim", "n"), [(1, 1), (2, 5), (3, 3), ("surface", 4)])
def test_pyvista_reads_the_fields(comm, folder, dim, n):
    mesh = surface(comm, n) if dim == "surface" else box(comm, dim, n)
    save(folder / "12:30 é", mesh)

    def check():
        import pyvista

        grid, tdim = pyvista.read(folder / "12:30 é" / "fields.vtu"), mesh.topology.dim
        assert grid.n_points == len(np.unique(grid.points, axis=0)) == (n + 1) ** tdim
        assert np.array_equal(grid["u"], linear(grid.points.T))
        assert np.array_equal(grid["multiplier"], -grid.points[:, 0])
        assert np.array_equal(grid["support"], grid.cell_centers().points[:, 0] < 0.45)
        sizes = grid.compute_cell_sizes()[["Length", "Area", "Volume"][tdim - 1]]
        assert sizes == pytest.approx((2**0.5 if dim == "surface" else 1) / grid.n_cells)

    on_root(comm, check)


def test_summary_is_strict_and_readable(comm, folder):
    history = {"step": np.arange(2), "f": [-0.1, np.inf]}
    summary = {"f": np.nan, "ok": np.True_, "settings": {"mesh": Path("a")}, "history": history}
    save(folder, box(comm, 1, 2), summary=summary | {"fields": "stale.vtu"})
    text = (folder / "result.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail) == {
        "format": 1,
        "fields": "fields.vtu",
        "f": None,
        "ok": True,
        "settings": {"mesh": "a"},
        "history": {"step": [0, 1], "f": [-0.1, None]},
    }
    assert '    "step": [0, 1],' in text.splitlines()
    assert (folder / "history.csv").read_text() == "step,f\n0,-0.1\n1,\n"
    assert sorted(os.listdir(folder)) == FILES


def before_each_step(patch, action):
    """Call `action` before each call that changes or flushes the folder."""
    # Real flushes would change nothing here but the time taken.
    calls = {"fsync": lambda _: None, "replace": os.replace, "link": os.link, "unlink": os.unlink}
    for name, real in calls.items():

        def step(*args, real=real, **kwargs):
            action()
            return real(*args, **kwargs)

        patch.setattr(os, name, step)


def killed_saves(folder, mesh, number):
    """Copies of the folder as a kill before each step of a save would leave it."""
    copies, states = [], []

    def snapshot():
        state = {path.name: path.read_bytes() for path in folder.iterdir()}
        if state in states:
            return
        states.append(state)
        # Hard links keep files that are one file in the folder as one in the copy.
        copy, seen = folder.with_name(f"{folder.name}-{len(copies)}"), {}
        copy.mkdir()
        for path in folder.iterdir():
            twin = seen.setdefault(path.stat().st_ino, copy / path.name)
            if twin.exists():
                link(twin, copy / path.name)
            else:
                shutil.copy(path, twin)
        copies.append(copy)

    link = os.link
    with pytest.MonkeyPatch.context() as patch:
        before_each_step(patch, snapshot)
        save_numbered(folder, mesh, number)
    return copies


def test_two_kills_in_a_row_at_any_steps(comm, folder):
    mesh, out = box(comm, 1, 2), folder / "out"
    save_numbered(out, mesh, 1)
    (out / "notes.txt").write_text("mine")
    copies = killed_saves(out, mesh, 2)
    numbers = [whole_result(copy) for copy in copies]
    assert numbers == sorted(numbers) and set(numbers) == {1, 2}
    for copy, number in zip(copies, numbers, strict=True):
        assert {whole_result(again) for again in killed_saves(copy, mesh, 3)} == {number, 3}
        assert sorted(os.listdir(copy)) == sorted([*FILES, "notes.txt"])


@pytest.mark.mpi
def test_failure_at_any_step(comm, folder, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    mesh, outcomes = box(comm, 2, 2), set()
    for failing_step in itertools.count():
        save_numbered(folder, mesh, 1)
        steps = itertools.count()

        def fail(steps=steps, failing_step=failing_step):
            if comm.rank == 0 and next(steps) == failing_step:
                raise OSError(errno.ENOSPC, "full")

        with pytest.MonkeyPatch.context() as patch:
            before_each_step(patch, fail)
            try:
                save_numbered(folder, mesh, 2)
                message = ""
            except OutputError as error:
                message = str(error)
        assert len(set(comm.allgather(message))) == 1
        number = on_root(comm, lambda: whole_result(folder))
        assert "No space" in message or number == 2
        outcomes.add(number)
        if max(comm.allgather(next(steps))) <= failing_step:
            break
    assert outcomes == {1, 2}


@pytest.mark.mpi
def test_write_cut_short_on_one_rank(comm, folder):
    mesh = box(comm, 2, 20)
    save_numbered(folder, mesh, 1)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    if comm.rank == comm.size - 1:
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, limits[1]))
    try:
        with pytest.raises(OutputError, match="too large"):
            save_numbered(folder, mesh, 2)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert on_root(comm, lambda: (whole_result(folder), sorted(os.listdir(folder)))) == (1, FILES)


def test_file_system_without_hard_links(comm, folder, monkeypatch):
    def refuse(*args):
        raise PermissionError

    monkeypatch.setattr(os, "link", refuse)
    save_numbered(folder, box(comm, 1, 2), 1)
    assert (whole_result(folder), sorted(os.listdir(folder))) == (1, FILES)


@pytest.mark.parametrize("dim", [1, 2, pytest.param(3, marks=pytest.mark.mpi)])
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e9, 0), (1, 1e5)])
def test_start_from_another_mesh(comm, folder, dim, scale, shift):
    def ramp(x):
        return np.maximum(x - 0.5, 0)

    mesh, origin = box(comm, dim, 4), shift * (np.arange(3) < dim)
    mesh.geometry.x[:] = origin + scale * mesh.geometry.x
    save(folder, mesh, lambda x: ramp((x[0] - shift) / scale))
    unit = box(comm, dim, 7).geometry.x * 7 / 6
    start = read_start(folder, comm, origin + scale * unit)
    expected = np.where(unit.max(axis=1) < 1.01, ramp(unit[:, 0]).round(12), 0)
    assert start == pytest.approx(expected, abs=1e-9)
    assert np.array_equal(start == 0, expected == 0)
    assert total(comm, expected) > 0


@pytest.mark.mpi
def test_start_on_the_same_mesh_is_exact(comm, folder):
    def wave(x):
        return np.maximum(np.sin(9 * x[0] + 5 * x[1]), 0)

    mesh = box(comm, 2, 9)
    save(folder, mesh, wave)
    u = field(mesh, wave)
    share = slice(None if comm.rank == 0 else 0)  # the other ranks ask for nothing
    start = read_start(folder, comm, u.function_space.tabulate_dof_coordinates()[share])
    assert np.array_equal(start, u.x.array[share])


def test_start_on_a_curved_surface(comm, folder):
    def dome(x, y):
        return x * (1 - x) + y * (1 - y)

    save(folder, surface(comm, 6, dome), lambda x: 1 + x[0])
    points = surface(comm, 17, dome).geometry.x
    start = read_start(folder, comm, np.vstack([points, [0.5, 0.5, 0.1]]))
    assert start == pytest.approx([*(1 + points[:, 0]), 0], abs=0.02)


@pytest.mark.mpi
def test_unusable_starts(comm, folder):
    save(folder, box(comm, 2, 2))
    for points, words in [
        ([0.5, 0.5, 0.5], "is 2D and this mesh is 3D"),
        ([0.5, 0.0, 0.0], "is 2D and this mesh is 1D"),
    ]:
        with pytest.raises(InputError, match=words):
            read_start(folder, comm, np.array([points]))
    on_root(comm, lambda: os.truncate(folder / "fields.vtu", 1500))
    with pytest.raises(InputError, match="cut short"):
        read_start(folder, comm, np.array([[0.5, 0.5, 0.0]]))
