"""The cell size as a length, and what a run says before it meshes."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from test_releases import interrupt
from tools import POISSON, poisson, summary, torsion

import app
from app.mesh.load import load_mesh

SITE = 'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2000, 1000};'
TRIANGLE = "*NODE\n1, 0, 0\n2, 1, 0\n3, 0, 1\n*ELEMENT, TYPE=CPS3\n1, 1, 2, 3\n"


def test_it_is_a_length_in_the_geometrys_units(tmp_path):
    (tmp_path / "site.geo").write_text(SITE)
    options = {"cell_size": 125, "method": "dc", "out": tmp_path}
    mesh = app.solve(torsion, tmp_path / "site.geo", **options).u.function_space.mesh
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    edges = np.linalg.norm(corners - np.roll(corners, 1, axis=1), axis=2)
    assert np.median(edges) == pytest.approx(125, rel=0.1)
    settings = summary(tmp_path)["settings"]
    assert (settings["cell_size"], settings["n"]) == (125, None)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("first", "then"), [({"n": 8}, {"cell_size": 0.125}), ({"cell_size": 0.125}, {"n": 8})]
)
def test_a_run_resumes_under_either_name(folder, first, then):
    options = {"schedule": 0.8, "out": folder, "resume": True}
    interrupt(POISSON, folder, lambda row: row.step == 3, schedule=0.8, **first)
    with pytest.raises(app.InputError, match=r"cell size was 0\.125 and is now 0\.25"):
        poisson(cell_size=0.25, **options)
    rows = []
    resumed = poisson(callback=rows.append, **then, **options)
    assert rows[0].step >= 3
    assert resumed.objective == pytest.approx(poisson(n=8, schedule=0.8).objective)


def test_it_is_refused_or_noted_where_it_cannot_apply(tmp_path):
    with pytest.raises(app.InputError, match="by --n or by --cell-size, not both"):
        poisson(n=8, cell_size=0.125)
    with pytest.raises(app.InputError, match="--cell-size must be a positive"):
        poisson(cell_size=0)
    with pytest.raises(app.InputError, match="a larger --cell-size"):
        poisson(cell_size=1e-7)
    with pytest.raises(app.InputError, match="cell_size sizes the mesh of a geometry"):
        app.solve(torsion, create_unit_square(MPI.COMM_WORLD, 2, 2), cell_size=0.1)
    (tmp_path / "a.inp").write_text(TRIANGLE)
    result = app.solve(torsion, tmp_path / "a.inp", cell_size=0.1, refine=3, method="dc")
    assert "--cell-size has no effect on a mesh file" in " ".join(result.summary["notes"])


@pytest.mark.parametrize(
    ("own", "refinements", "sizes"),
    [("", 0, "100"), ("Mesh.MeshSizeMax = 50;", 0, "50"), ("", 2, "100, then refining to 25")],
)
def test_the_forecast_is_near_the_mesh_that_is_made(tmp_path, own, refinements, sizes):
    (path := tmp_path / "site.geo").write_text(SITE + own)
    said = []
    grouped, _ = load_mesh(
        MPI.COMM_SELF, path, n=0.01, default_n={}, refinements=refinements, announce=said.append
    )
    (text,) = said
    count = re.fullmatch(rf"Meshing at cell size {sizes}: an estimated ([\d,]+) nodes\.", text)[1]
    made = len(grouped.mesh.geometry.x) * 4**refinements
    assert int(count.replace(",", "")) == pytest.approx(made, rel=0.15)
