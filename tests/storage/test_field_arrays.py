"""Field files of every kind of function, as VTK reads them."""

import errno
import itertools
import json
import os
from contextlib import suppress

import numpy as np
import pytest
from basix.ufl import element, mixed_element
from dolfinx import fem
from dolfinx import mesh as dmesh
from test_results import before_each_step, box, linear

import app
from app.core.errors import OutputError
from app.core.parallel import on_root


def swirl(x):
    return np.array([-x[1], x[0] + 2])


def made(mesh, kind, formula, name="f"):
    function = fem.Function(fem.functionspace(mesh, kind), name=name)
    function.interpolate(formula)
    return function


def left(mesh):
    return made(mesh, ("DG", 0), lambda x: x[0] < 0.5)


def read(path):
    import pyvista

    grid = pyvista.read(path)
    return grid, grid.points.T, grid.cell_centers().points.T


def in_space(vectors):
    return np.pad(vectors.T, ((0, 0), (0, 1)))


@pytest.mark.mpi
@pytest.mark.parametrize("ghosts", [dmesh.GhostMode.none, dmesh.GhostMode.shared_facet])
def test_each_element_is_at_the_points_or_on_the_cells(comm, folder, ghosts):
    mesh = dmesh.create_unit_square(comm, 4, 3, ghost_mode=ghosts)
    kinds = [("P", 2, (2,)), ("P", 1, None), ("P", 1, (2,)), ("DG", 0, (2,))]
    parts = [element(family, "triangle", degree, shape=shape) for family, degree, shape in kinds]
    flow = fem.Function(fem.functionspace(mesh, mixed_element(parts)), name="state_flow")
    for index, formula in enumerate([swirl, linear, swirl, swirl]):
        flow.sub(index).interpolate(formula)
    unknowns = [
        made(mesh, ("DG", 0, (2,)), swirl, "u_force"),
        made(mesh, ("P", 1), linear, "u_<é'>"),
    ]
    states = [
        flow,
        made(mesh, ("BDM", 1), swirl, "state_flux"),
        made(mesh, ("DG", 1), linear, "state_flow_0"),
    ]
    adjoint = made(mesh, ("P", 3), lambda x: x[0] ** 3)
    app.Result(unknowns, None, left(mesh), states, {}, adjoint).save(folder)

    def check():
        grid, x, middle = read(folder / "fields.vtu")
        at_points = {"u_<é'>": linear(x), "state_flow_1": linear(x), "adjoint": x[0] ** 3}
        at_points |= dict.fromkeys(["state_flow_0", "state_flow_2"], in_space(swirl(x)))
        on_cells = {"state_flow_0_": linear(middle), "support": middle[0] < 0.5}
        on_cells |= dict.fromkeys(
            ["u_force", "state_flow_3", "state_flux"], in_space(swirl(middle))
        )
        assert (grid.n_points, grid.n_cells) == (20, 24)
        for data, expected in ((grid.point_data, at_points), (grid.cell_data, on_cells)):
            assert set(data) == set(expected)
            for name, values in expected.items():
                assert data[name] == pytest.approx(1.0 * values, abs=1e-12), name

    on_root(comm, check)
    force = app.Domain(mesh).field(folder / "fields.vtu", "u_force")
    assert comm.allreduce(np.abs(force.x.array - unknowns[0].x.array).sum()) < 1e-12


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_facets_follow_the_cells(comm, folder, dim):
    mesh = box(comm, dim, 4 if dim < 3 else 2)
    mesh.topology.create_connectivity(dim - 1, dim)
    sites = dmesh.create_submesh(mesh, dim - 1, dmesh.exterior_facet_indices(mesh.topology))[0]
    space = fem.functionspace(sites, element("P", sites.basix_cell(), 0, discontinuous=True))
    u, support = fem.Function(space), fem.Function(space)
    centres = sites.geometry.x[sites.geometry.dofmaps[0]].mean(axis=1).T
    support.x.array[space.dofmap.list[:, 0]] = centres[0] < 0.5
    u.x.array[space.dofmap.list[:, 0]] = linear(centres) * (centres[0] < 0.5)
    state = made(mesh, ("P", 1), linear)
    app.Result(u, u, support, state, {}, mesh=mesh).save(folder)

    def check():
        grid, x, middle = read(folder / "fields.vtu")
        sizes = grid.compute_cell_sizes(vertex_count=True)
        size = sizes[["VertexCount", "Length", "Area"][dim - 1]]
        assert (size @ grid["facet"], size @ grid["support"]) == pytest.approx((2 * dim, dim))
        assert sizes[["Length", "Area", "Volume"][dim - 1]].sum() == pytest.approx(1)
        assert grid["u"] == pytest.approx(linear(middle) * (middle[0] < 0.5) * grid["facet"])
        assert grid["state"] == pytest.approx(linear(x))

    on_root(comm, check)
    again = app.Domain(mesh).field(folder / "fields.vtu", "state")
    assert comm.allreduce(np.abs(again.x.array - state.x.array).sum()) < 1e-11


def save_steps(folder, mesh, count):
    """u is `count` times the time, or -1 in a stationary result."""
    times = [(step + 1) / 4 for step in range(count)]
    u = [made(mesh, ("DG", 0), lambda x, t=t: count * t + 0 * x[0]) for t in times]
    u = u or made(mesh, ("DG", 0), lambda x: -1 + 0 * x[0])
    app.Result(u, u, left(mesh), None, {"times": times} if count else {}).save(folder)


def whole_series(folder):
    """The number of steps of the folder's result, all of whose files must be its own."""
    import pyvista

    summary = json.loads((folder / "result.json").read_text())
    count = len(times := summary.get("times", []))
    assert set(pyvista.read(folder / summary["fields"])["u"]) == {count**2 / 4 or -1}
    assert ("series" in summary) == bool(count)
    if count:
        reader = pyvista.get_reader(folder / summary["series"])
        assert reader.time_values == times
        for time in times:
            reader.set_active_time_value(time)
            assert set(reader.read()[0]["u"]) == {count * time}
    return count


@pytest.mark.mpi
def test_a_series_plays_and_leaves_no_stale_step(comm, folder):
    mesh = box(comm, 2, 2)
    for count in (11, 2, 0):
        save_steps(folder, mesh, count)
        assert on_root(comm, lambda: whole_series(folder)) == count
        files = on_root(comm, lambda: [p.relative_to(folder).as_posix() for p in folder.rglob("*")])
        assert len(files) == 3 + (count and count + 2)
        assert ("fields.pvd" in files) == bool(count)


@pytest.mark.parametrize(("old", "new"), [(3, 2), (2, 0)])
def test_a_series_is_whole_at_any_moment_and_after_any_failure(comm, folder, old, new, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    mesh, seen, outcomes = box(comm, 1, 2), [], set()
    save_steps(folder, mesh, old)
    with pytest.MonkeyPatch.context() as patch:
        before_each_step(patch, lambda: seen.append(whole_series(folder)))
        save_steps(folder, mesh, new)
    assert [count for count, _ in itertools.groupby(seen)] == [old, new]

    for failing in range(0, len(seen), 2):
        save_steps(folder, mesh, old)
        assert len(list(folder.rglob("*.vtu"))) == old + 1
        steps = itertools.count()

        def fail(steps=steps, failing=failing):
            if next(steps) == failing:
                raise OSError(errno.ENOSPC, "full")

        with pytest.MonkeyPatch.context() as patch, suppress(OutputError):
            before_each_step(patch, fail)
            save_steps(folder, mesh, new)
        outcomes.add(whole_series(folder))
    assert outcomes == {old, new}
