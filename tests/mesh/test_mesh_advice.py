"""What a refusal or a note about a mesh advises is done here, and has to help."""

import re
import shlex
from pathlib import Path

import gmsh
import meshio
import numpy as np
import pytest
import pyvista as pv
from mesh_files import load, sizes
from meshio._cli import main as meshio_command
from test_bodies import as_text, box
from tools import python

from app.core.errors import InputError
from app.mesh.generate.geometry import mesh_geometry

CORNERS = np.vstack([np.zeros(3), np.diag([2.0, 2, 3])])
TWO_SQUARES = """SetFactory("OpenCASCADE");
Rectangle(1) = {{0, 0, 0, 1, 1}};
Rectangle(2) = {{{}, 0, 0, 1, 1}};
"""


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path / "cache"))


def refusal(path):
    with pytest.raises(InputError, match="which is not read") as error:
        load(path)
    return str(error.value)


def measure(mesh):
    return sizes(mesh, mesh.cells).sum()


def convert_as_advised(path):
    tool, *words = shlex.split(re.search("`(.*)`", refusal(path))[1])
    if tool == "meshio":
        meshio_command(words)
    else:
        program = "import sys, gmsh; gmsh.initialize(sys.argv, readConfigFiles=False, run=True)"
        assert tool == "gmsh"
        assert python("-c", program, *words).returncode == 0
    return load(Path(words[-1]))


@pytest.mark.parametrize(
    "suffix", ["avs", "f3grid", "mdpa", "h5m", "dato", "su2", "tec", "node", "cgns", "ply", "obj"]
)
@pytest.mark.slow
def test_meshio_converts_what_it_is_named_for(tmp_path, suffix):
    cells = [("triangle", [[0, 1, 2]])] if suffix in ("ply", "obj") else [("tetra", [range(4)])]
    meshio.write_points_cells(path := tmp_path / f"my part.{suffix}", CORNERS, cells)
    assert measure(convert_as_advised(path)) == pytest.approx(2)


@pytest.mark.parametrize("suffix", ["cgns", "msh1", "off"])
@pytest.mark.slow
def test_gmsh_converts_what_it_is_named_for(tmp_path, suffix):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.mesh.generate(2)
        gmsh.write(str(path := tmp_path / f"my part.{suffix}"))
    finally:
        gmsh.finalize()
    assert measure(convert_as_advised(path)) == pytest.approx(2)


@pytest.mark.parametrize(
    "text", ["MFEM mesh v1.0\n", "*KEYWORD\n", '(0 "Fluent")\n', "NBLOCK,6\n", "3 2 0 0\n"]
)
def test_no_tool_is_named_that_cannot_read_the_file(tmp_path, text):
    (tmp_path / "a").write_text(text)
    assert not re.search("gmsh|meshio|ParaView", refusal(tmp_path / "a"))


def test_vtk_converts_its_own_files_and_cells(tmp_path):
    corners = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (2, 1, 0), (0, 1, 0)], dtype=float)
    pv.UnstructuredGrid([5, *range(5)], [pv.CellType.POLYGON], corners).save(tmp_path / "a.vtkhdf")
    assert "save it as VTU" in refusal(tmp_path / "a.vtkhdf")
    pv.read(tmp_path / "a.vtkhdf").save(tmp_path / "a.vtu")
    with pytest.raises(InputError, match="Tetrahedralize"):
        load(tmp_path / "a.vtu")
    pv.read(tmp_path / "a.vtu").triangulate().save(tmp_path / "b.vtu")  # that filter
    assert measure(load(tmp_path / "b.vtu")) == pytest.approx(2)


def test_bodies_are_joined_and_cut_as_advised(tmp_path):
    path = tmp_path / "a.geo"
    path.write_text(TWO_SQUARES.format(1))
    assert "add 'Coherence;'" in mesh_geometry(path, 0.3).note
    path.write_text(TWO_SQUARES.format(1) + "Coherence;")
    assert mesh_geometry(path, 0.3).note == ""
    path.write_text(TWO_SQUARES.format(0.5))
    with pytest.raises(InputError, match="BooleanFragments"):
        mesh_geometry(path, 0.2)
    path.write_text(TWO_SQUARES.format(0.5) + "BooleanFragments{Surface{1, 2}; Delete;}{}")
    assert measure(mesh_geometry(path, 0.2)) == pytest.approx(1.5)


def test_an_open_surface_is_merged_as_advised(tmp_path):
    (tmp_path / "a.stl").write_bytes(as_text(a=box(0, 1)[2:]))
    with pytest.raises(InputError, match=r"Merge it in a \.geo file"):
        mesh_geometry(tmp_path / "a.stl", 0.5)
    (tmp_path / "a.geo").write_text('Merge "a.stl";')
    assert measure(mesh_geometry(tmp_path / "a.geo", 0.5)) == pytest.approx(5)
