"""Meshing geometries, and the cache."""

import codecs
import hashlib
import subprocess
import sys
from pathlib import Path

from mpi4py import MPI

import gmsh
import numpy as np
import pytest

import app
from app.core.bundled import data_folder
from app.core.errors import InputError
from app.mesh.generate import geometry
from app.mesh.generate.cache import cache_folder, cached
from app.mesh.generate.geometry import is_geometry, measure_geometry, mesh_geometry
from app.mesh.load import load_mesh

SQUARE = data_folder("meshes") / "square.geo"
SEGMENT = "Point(1) = {0, 0, 0}; Point(2) = {L, 0, 0}; Line(1) = {1, 2};\n"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path / "cache"))


def script(path, text):
    path.write_text(text, encoding="utf-8")
    return path


def test_geometries_are_known_by_extension():
    names = ["a.geo", "a.GEO", "a.step", "a.Stp", "a.brep", "a.IGS", "a.stl", "a.msh", "geo"]
    assert [is_geometry(Path(name)) for name in names] == [True] * 7 + [False] * 2


@pytest.mark.parametrize(("n", "free"), [(8, 66), (32, 1137)])
def test_the_square_has_the_papers_size(n, free):
    mesh = mesh_geometry(SQUARE, 1 / n)
    assert len(mesh.points) - len(mesh.facets) == free


@pytest.mark.parametrize(("name", "dim"), [("interval", 1), ("square", 2), ("channel", 2)])
def test_the_bundled_geometries_keep_their_numbering(name, dim):
    """Stored results and checkpoints rest on it. gmsh is called here as version 0.1.0 called it."""
    path, size = data_folder("meshes") / f"{name}.geo", 0.3
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.merge(str(path))
        gmsh.model.mesh.setSize(gmsh.model.getEntities(0), size)
        gmsh.option.setNumber("Mesh.MeshSizeMax", size * 1.0001)
        gmsh.model.mesh.generate(dim)
        _, _, (nodes,) = gmsh.model.mesh.getElements(dim)
        used, cells = np.unique(nodes, return_inverse=True)
        points = np.array([gmsh.model.mesh.getNode(node)[0][:dim] for node in used])
    finally:
        gmsh.finalize()
    mesh = mesh_geometry(path, size)
    assert mesh.cells.ravel().tolist() == cells.tolist()
    assert mesh.points == pytest.approx(points)


@pytest.mark.parametrize("scale", [1e-4, 1e5])
def test_the_default_size_follows_the_units(tmp_path, scale):
    # The script's own size, field and mesh must not spoil the measure or the size.
    text = SQUARE.read_text() + (
        f"Dilate {{{{0, 0, 0}}, {scale}}} {{ Surface{{1}}; }}\nMeshSize{{:}} = {scale};\n"
        f'Field[1] = MathEval; Field[1].F = "{scale}"; Background Field = 1; Mesh 2;\n'
    )
    grouped, _ = load_mesh(MPI.COMM_SELF, script(tmp_path / "a.geo", text), default_n={2: 8})
    assert grouped.mesh.geometry.x.max() == pytest.approx(scale)
    assert len(grouped.mesh.geometry.x) == pytest.approx(98, rel=0.05)


def test_touching_step_bodies_are_joined(tmp_path):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addBox(0, 0, 0, 1, 1, 1)
        gmsh.model.occ.addBox(1, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(tmp_path / "a.step"))
    finally:
        gmsh.finalize()
    content = (tmp_path / "a.step").read_bytes()
    path = tmp_path / "pièce 1.STP"
    path.write_bytes(codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n"))
    assert measure_geometry(path)[:2] == (3, pytest.approx(3))
    points = mesh_geometry(path, 0.7).points
    assert len(np.unique(points.round(9), axis=0)) == len(points)

    path.write_bytes(content[: len(content) // 2])
    with pytest.raises(InputError, match="truncated"):
        measure_geometry(path)


def test_entities_outside_the_groups_are_left_out_as_gmsh_does(tmp_path):
    text = f'L = 1; {SEGMENT} Point(3) = {{2, 0, 0}}; Line(2) = {{2, 3}}; Physical Curve("é") = 2;'
    mesh = mesh_geometry(script(tmp_path / "a.geo", text), 0.5)
    assert (mesh.points.min(), len(mesh.cells)) == (1, 2)
    assert "é" in mesh.cell_tags.values
    assert mesh.note.startswith("left out 1 curve")


@pytest.mark.parametrize(
    ("text", "message"),
    [("Point(1) = {0, 0", "syntax error"), ("Exit;", "no curve"), ("x = 1;", "no curve")],
)
def test_a_bad_script_neither_prints_nor_exits(tmp_path, capfd, text, message):
    with pytest.raises(InputError, match=message):
        mesh_geometry(script(tmp_path / "a.geo", text), 0.5)
    assert capfd.readouterr() == ("", "")


def test_a_changed_include_is_seen(tmp_path):
    path = tmp_path / "à b.GEO"
    for length, encoding in ((1, "utf-8-sig"), (2, "utf-8-sig"), (3, "utf-8")):
        path.write_text(f'Include "length.geo";\r\n{SEGMENT}', encoding=encoding)
        script(tmp_path / "length.geo", f"L = {length};\n")
        assert mesh_geometry(path, 0.5).points.max() == length


def test_the_key_holds_content_size_and_version(tmp_path, monkeypatch):
    path = script(tmp_path / "a.geo", f"L = 1; {SEGMENT}")
    assert geometry.gmsh_version() == gmsh.__version__
    assert len(mesh_geometry(path, 0.5).cells) == 2
    assert len(mesh_geometry(path, 0.25).cells) == 4
    assert len(mesh_geometry(script(path, f"L = 2; {SEGMENT}"), 0.25).cells) == 8
    (tmp_path / "gmsh.py").write_text('GMSH_API_VERSION = "0.1"')
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "gmsh")
    mesh_geometry(path, 0.25)
    assert len(list(cache_folder().iterdir())) == 4


def test_entries_of_the_first_release_are_passed_over():
    cache_folder().mkdir(parents=True)
    name = hashlib.sha256(b"2 key").hexdigest()[:32]
    np.savez(cache_folder() / f"{name}.npz", names=["x"], x=np.zeros(1))
    assert cached("key", lambda: {"x": np.ones(1)})["x"] == 1


def test_a_damaged_entry_is_made_again():
    made = []

    def make():
        made.append(True)
        return {"x": np.arange(1000)}

    cached("key", make)
    (entry,) = cache_folder().iterdir()
    whole = entry.read_bytes()
    changed = [whole[:4000] + b"?" + whole[4001:], whole.replace(b"(1000,)", b"(  10,)")]
    for count, damaged in enumerate([b"", whole[:4000], *changed], 2):
        entry.write_bytes(damaged)
        for _ in range(2):
            assert np.array_equal(cached("key", make)["x"], np.arange(1000))
            assert len(made) == count


def test_an_unwritable_cache_is_no_error(tmp_path):
    (tmp_path / "cache").write_text("a file where the folder should be")
    assert cached("key", lambda: {"x": np.ones(1)})["x"] == 1


@pytest.mark.slow
def test_a_cache_hit_needs_no_reader_and_no_child():
    mesh_geometry(SQUARE, 1 / 4)
    code = (
        "import subprocess, sys; from mpi4py import MPI\n"
        "from app.mesh.load import load_mesh\n"
        "subprocess.Popen = None; load_mesh(MPI.COMM_SELF, None, n=4, default_n={})\n"
        "print(sorted({'gmsh', 'meshio', 'vtkmodules', 'h5py', 'scipy'} & set(sys.modules)))"
    )
    root = Path(app.__file__).parents[1]
    run = subprocess.run([sys.executable, "-c", code], cwd=root, capture_output=True, text=True)
    assert run.stdout.strip() == "[]", run.stderr
