"""The pieces of a support, against VTK's connectivity and against sums by hand."""

from mpi4py import MPI

import numpy as np
import pytest
import pyvista as pv
from dolfinx import mesh as dmesh
from tools import level_of, summary, torsion
from ufl import ds, dx, grad, inner

import app
from app.cli.overview import overview
from app.discrete.transfer.interpolation import places
from app.discrete.unknowns.pieces import describe_pieces

pytestmark = pytest.mark.mpi


def cells(domain):
    u = domain.function("u", 0)
    return app.Problem(u, (u**2 / 2 - u) * dx)


def box(comm, dim, n):
    create = dmesh.create_unit_interval, dmesh.create_unit_square, dmesh.create_unit_cube
    return create[dim - 1](comm, *[n] * dim)


def pieces_of(level, *functions):
    """Each function gives an unknown's values by step, place and component."""
    tables = level.unknowns.split(np.zeros(len(level.incidence.keys)))
    for part, table, function in zip(level.unknowns.parts, tables, functions, strict=True):
        table[:] = function(*places(level, part.constant).T[:, :, None])
    return describe_pieces(level, level.unknowns.join(tables))


def speckles(share):
    def values(x, y, z):
        noise = np.sin(917 * x + 1371 * y**2 + 733 * z**2 + 411 * x * (x + y + z))
        return np.where(np.abs(noise) > np.cos(share * np.pi / 2), noise * (1 + x + y / 3), 0)

    return values


def by_vtk(level, values, constant):
    kind = (pv.CellType.LINE, pv.CellType.TRIANGLE, pv.CellType.TETRA)[level.space.dim - 1]
    grid = pv.UnstructuredGrid({kind: np.array(level.space.cells)}, level.space.points)
    u = values(*places(level, constant).T)
    (grid.cell_data if constant else grid.point_data)["u"] = u
    inside = u != 0 if constant else (u[level.space.cells] != 0).any(axis=1)
    grid = grid.extract_cells(inside).connectivity()
    corners = grid.cell_connectivity.reshape(grid.n_cells, -1)
    sizes = np.abs(grid.compute_cell_sizes()[("Length", "Area", "Volume")[level.space.dim - 1]])
    u = np.asarray(grid["u"][:, None] if constant else grid["u"][corners])
    for region in np.unique(grid.cell_data["RegionId"]):
        here = grid.cell_data["RegionId"] == region
        size, own = sizes[here], u[here]
        centroid = size @ grid.points[corners[here]].mean(axis=1) / size.sum()
        peak = own.flat[np.abs(own).argmax()]
        yield [size.sum(), *centroid[: level.space.dim], peak, size @ own.mean(axis=1)]


def as_rows(found):
    return np.array([[p["measure"], *p["centroid"], p["peak"], p["integral"]] for p in found])


@pytest.mark.parametrize(
    ("problem", "dim", "n", "share"),
    [
        (torsion, 1, 90, 0.3),
        (torsion, 2, 30, 0.1),
        (torsion, 3, 10, 0.01),
        (cells, 2, 20, 0.3),
        (cells, 2, 50, 0.08),
        (cells, 3, 6, 0.04),
    ],
)
def test_speckles_have_the_pieces_that_vtk_finds_on_any_ranks(comm, problem, dim, n, share):
    with level_of(problem, box(comm, dim, n), comm) as level:
        found = pieces_of(level, speckles(share))
    with level_of(problem, box(MPI.COMM_SELF, dim, n)) as alone:
        serial = pieces_of(alone, speckles(share))
        truth = np.array(list(by_vtk(alone, speckles(share), problem is cells)))
    rows = as_rows(found["pieces"])
    assert found["piece_count"] == len(truth) > (100 if n == 50 else 2)
    assert rows[:, 0] == pytest.approx(np.sort(truth[:, 0])[::-1][:100])
    assert (np.diff(rows[:, 0]) <= 0).all()
    distances = np.abs(rows[:, None] - truth).max(axis=2)
    assert distances.min(axis=1).max() < 1e-12
    assert len(set(distances.argmin(axis=1))) == len(rows)
    assert rows == pytest.approx(as_rows(serial["pieces"]), abs=1e-12)


def test_lobes_that_touch_are_one_piece_and_zero_has_none(comm):
    with level_of(torsion, box(comm, 1, 8), comm) as level:
        found = pieces_of(level, lambda x, y, z: np.isclose(x, 0.25) - 3.0 * np.isclose(x, 0.5))
        assert as_rows(found["pieces"]) == pytest.approx(np.array([[0.5, 0.375, -3, -0.25]]))
        assert pieces_of(level, lambda x, y, z: 0 * x) == {"pieces": [], "piece_count": 0}


def test_a_list_with_a_vector_and_a_weight(comm):
    def pair(domain):
        u, w = domain.function("u", shape=(2,)), domain.function("w", 0)
        f = (inner(grad(u), grad(u)) / 2 + w**2 / 2 - w) * dx
        return app.Problem([u, w], f, weight=1 + 8 * domain.x[0])

    with level_of(pair, box(comm, 2, 8), comm) as level:
        right, left = pieces_of(
            level, lambda x, y, z: (x > 0.99) * [3, -4], lambda x, y, z: -2.0 * (x < 0.25)
        )["pieces"]
    assert (right["measure"], left["measure"]) == pytest.approx((8.5 / 8, 2 / 4))
    assert right["centroid"] + left["centroid"] == pytest.approx([15 / 16, 0.5, 1 / 8, 0.5])
    assert right["peak"] + left["peak"] == pytest.approx([5, 0, 0, -2])
    assert right["integral"] == [pytest.approx([3 / 16, -4 / 16]), 0]
    assert left["integral"] == [[0, 0], pytest.approx(-0.5)]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_facets_in_time(comm, dim):
    def heated(domain):
        u, y = domain.function("u", 0, on=domain.ds()), domain.function("y")
        v, time = domain.test_function(), domain.time(1.5, 3)
        heat = ((y - time.previous(y)) / time.dt * v + inner(grad(y), grad(v))) * dx - u * v * ds
        return app.Problem(u, y**2 * dx + u**2 * ds, state=y, equation=heat, time=time)

    steps = np.array([1.0, -4.0, 2.0])[:, None, None]
    with level_of(heated, box(comm, dim, 4), comm) as level:
        found = pieces_of(level, lambda x, y, z: steps * ((x < 0.01) - 2.0 * (x > 0.99)))
    middle = [0.5] * (dim - 1)
    rows = sorted(as_rows(found["pieces"]).tolist(), key=lambda row: row[1])
    assert rows == [pytest.approx([1, 0, *middle, -4, -0.5]), pytest.approx([1, 1, *middle, 8, 1])]


def test_a_run_stores_and_tells_its_pieces(comm, folder, capsys):
    def two(domain):
        u, x = domain.function("u", 0), domain.x[0]
        return app.Problem(u, (u**2 / 2 - (x - 0.45) * u) * dx, K=0.5)

    result = app.solve(two, dim=1, n=64, out=folder)
    first, second = result.pieces
    assert first["peak"] > 0 > second["peak"] and first["centroid"] > [0.5] > second["centroid"]
    assert first["measure"] + second["measure"] == pytest.approx(result.support_measure, rel=1e-12)
    assert summary(folder)["pieces"] == result.pieces

    def told():
        print(overview([result], folder, 1.0))
        return capsys.readouterr().out, result._repr_html_()

    result.summary.update(marginal_value=0.125, K=0.01)
    assert result.marginal_value == 0.125
    for text in told():
        assert f"2, of {first['measure']:.3g} and" in text
        assert "1 % more budget would gain 1.25e-05" in text
    for key in ("pieces", "piece_count", "marginal_value"):  # as the first release stored it
        del result.summary[key]
    assert result.pieces is None and result.marginal_value is None
    assert not any("pieces  " in text or "gain" in text for text in told())
