"""What scripts and notebooks see: starts, options, and how a result shows itself."""

import inspect
import tempfile
from xml.etree import ElementTree

from mpi4py import MPI

import meshio
import numpy as np
import pytest
from dolfinx import fem
from dolfinx.mesh import CellType, create_rectangle, create_unit_interval, create_unit_square
from tools import torsion

import app
from app.driver.settings import OPTIONS

SQUARE = {"K": 0.25, "method": "dc"}


def bump(x):
    """Its support is the left quarter, on every mesh that has a line of nodes at x = 1/4."""
    return (0.25 - x[0]) * (x[0] < 0.249)


def function_on(mesh, element=("Lagrange", 1), values=bump):
    function = fem.Function(fem.functionspace(mesh, element))
    function.interpolate(values)
    return function


@pytest.mark.mpi
def test_every_kind_of_start_leads_to_its_support(comm):
    """DC keeps a support that fits, so the answer is the torsion of that quarter on its own."""
    quarter = create_rectangle(comm, [[0, 0], [0.25, 1]], [2, 8])
    alone = app.solve(torsion, quarter, K=1, method="dc")
    mesh = create_unit_square(comm, 8, 8)
    starts = [
        bump,
        alone,
        function_on(mesh),
        function_on(create_unit_square(comm, 4, 4), ("Lagrange", 2)),
        function_on(create_unit_square(MPI.COMM_SELF, 12, 12)),
    ]
    for start in starts:
        result = app.solve(torsion, mesh, start=start, **SQUARE)
        assert result.objective == pytest.approx(alone.objective, rel=1e-9)
    assert app.solve(torsion, mesh, **SQUARE).objective != pytest.approx(alone.objective, rel=1e-3)


def test_auto_is_no_worse_than_its_start_and_resume_knows_the_start(folder):
    first = app.solve(torsion, n=6, K=0.4)
    again = app.solve(torsion, n=6, K=0.4, start=first, out=folder)
    assert again.objective <= first.objective * (1 - 1e-12)
    with pytest.raises(app.InputError, match="the size of the start was"):
        app.solve(torsion, n=6, K=0.4, start=bump, out=folder, resume=True)


def test_starts_that_cannot_work_are_named(comm):
    mesh = create_unit_square(comm, 2, 2)
    for start, cause in [
        (np.ones(9), "a Result or a function"),
        (app.Domain(mesh).x[0], "UFL expression"),
        (lambda x, y: x, "shape \\(3, n\\)"),
        (lambda x: x, "gave float64 of shape"),
        (lambda x: np.nan, "not finite"),
        (function_on(mesh, values=lambda x: np.nan * x[0]), "not finite"),
        (function_on(mesh, ("Lagrange", 1, (2,)), lambda x: x[:2]), "scalar"),
        (function_on(create_unit_interval(comm, 2)), "1D and this mesh is 2D"),
        (function_on(create_unit_square(comm, 2, 2, CellType.quadrilateral)), "simplices"),
        (function_on(create_rectangle(comm, [[5, 5], [6, 6]], [1, 1])), "no node of this mesh"),
    ]:
        with pytest.raises(app.InputError, match=cause):
            app.solve(torsion, mesh, start=start, **SQUARE)


@pytest.mark.parametrize("function", ["solve", "sweep", "taylor_test"])
def test_every_option_is_in_the_signature(function):
    names = set(inspect.signature(getattr(app, function)).parameters)
    assert names - {"problem", "mesh", "comm", "callback", "out", "resume"} == set(OPTIONS)


def test_a_percentage_is_told_from_a_share():
    with pytest.raises(app.InputError, match=r"share of the domain.* For 25 % give 0\.25;"):
        app.sweep(torsion, fraction=[0.1, 25])


def test_facets_come_from_a_second_file_and_must_not_change(folder):
    """Held at x = 0 alone, u = x - x^2 / 2 and f = -1/6."""
    square = create_unit_square(MPI.COMM_SELF, 8, 8).geometry
    points, cells = square.x, square.dofmaps[0]
    meshio.write_points_cells(folder / "mesh.vtu", points, [("triangle", cells)])

    def mark(axis):
        side = np.flatnonzero(points[:, axis] < 1e-9)
        side = side[np.argsort(points[side, 1 - axis])]
        lines = [("line", np.column_stack([side[:-1], side[1:]]))]
        meshio.write_points_cells(folder / "sides.vtu", points, lines, cell_data={"tag": [[7] * 8]})

    options = {"facets": folder / "sides.vtu", "dirichlet": 7, "fraction": 1, "out": folder / "out"}
    mark(0)
    result = app.solve(torsion, folder / "mesh.vtu", **options)
    assert result.objective == pytest.approx(-1 / 6, rel=5e-3)
    mark(1)
    with pytest.raises(app.InputError, match="facets was"):
        app.solve(torsion, folder / "mesh.vtu", resume=True, **options)
    with pytest.raises(app.InputError, match="facets belongs to a mesh file"):
        app.solve(torsion, result.u.function_space.mesh, **options)


def test_the_table_has_the_certificate_and_allows_for_no_lower_bound():
    result = app.solve(torsion, dim=1, n=4, method="dc")
    proof = {"bound": -1.5, "holds_for": "mesh", "kind": "relaxation", "gap": 5e-4}
    result.summary.update(lower_bound=None, certificate=proof)
    rows = {r[0].text: r[1].text for r in ElementTree.fromstring(result._repr_html_()).iter("tr")}
    assert "without a budget" not in rows
    assert rows["certificate"].startswith("no layout can do more than 0.05 % better, on this mesh")
    assert "none gets below -1.5 " in rows["certificate"]


def test_a_result_shows_itself(folder, monkeypatch):
    def define(domain):
        return torsion(domain)

    define.__name__ = "<b>ar"
    result = app.solve(define, dim=1, n=16, K=0.5, method="dc", rho=1e-3)
    assert len(repr(result)) < 100
    assert f"objective {result.objective:.8g}" in repr(result)
    assert "NOT FEASIBLE" in repr(result)
    table = ElementTree.fromstring(result._repr_html_())
    rows = {row[0].text: row[1].text for row in table.iter("tr")}
    assert table[0].text == "<b>ar"
    assert float(rows["objective"]) == pytest.approx(result.objective)

    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    figures = result.plot()
    assert [figure.name for figure in figures] == ["solution", "multiplier", "history"]
    assert all(figure._repr_png_().startswith(b"\x89PNG") for figure in figures)
    assert not list(folder.iterdir())
