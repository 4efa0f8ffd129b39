"""Which inputs give the same domain at every cell size."""

import gmsh
import numpy as np
import pytest
from test_bodies import as_binary, box

from app.driver.levels import is_curved
from app.mesh.generate.geometry import is_curved_geometry
from app.mesh.load import load_mesh
from app.mesh.refine.refinement import refine
from app.problem.domain import domain_of

# A triangle whose third side is curve 3, and may pass through point 4.
TRIANGLE = """
Point(1) = {{0, 0, 0}}; Point(2) = {{1e-3, 0, 0}}; Point(3) = {{0, 1e-3, 0}}; Point(4) = {{{}}};
Line(1) = {{3, 1}}; Line(2) = {{1, 2}}; {}(3) = {{2, 4, 3}};
Curve Loop(1) = {{1, 2, 3}}; Plane Surface(1) = {{1}};
"""
STRAIGHT = TRIANGLE.format("3e-4, 7e-4, 0", "Spline")
SCRIPTS = {
    "a straight spline": (STRAIGHT, False),
    "a line with a slight kink": (TRIANGLE.format("3e-4, 7.001e-4, 0", "Line"), True),
    "a round interface": (
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 1, 1}; Disk(2) = {0.5, 0.5, 0, 0.2};'
        "BooleanFragments{Surface{1, 2}; Delete;}{}",
        True,
    ),
    "sides meshed as one": (STRAIGHT + "Compound Curve{1, 2};", True),
}


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path / "cache"))


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_is_judged_by_its_shapes(tmp_path, name):
    text, curved = SCRIPTS[name]
    (tmp_path / "a.geo").write_text(text)
    assert is_curved_geometry(tmp_path / "a.geo") is curved
    assert is_curved_geometry(tmp_path / "a.geo") is curved  # from the cache


@pytest.mark.parametrize("bulge", [0, 0.01])
def test_a_step_file_may_hold_flat_splines(tmp_path, bulge):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        net = [occ.addPoint(i, j, i / 3 + bulge * (i == j == 1)) for i, j in np.ndindex(3, 3)]
        occ.extrude([(2, occ.addBSplineSurface(net, 3))], 0, 0, 1)
        occ.synchronize()
        gmsh.write(str(tmp_path / "a.step"))
    finally:
        gmsh.finalize()
    assert "B_SPLINE_SURFACE" in (tmp_path / "a.step").read_text()
    assert is_curved_geometry(tmp_path / "a.step") is bool(bulge)


def test_an_stl_file_is_curved_unless_its_faces_are_kept(tmp_path):
    turn = np.linalg.qr(np.random.default_rng(0).random((3, 3)))[0]
    cube = box(0, 1)
    (tmp_path / "cube.stl").write_bytes(as_binary(cube @ turn))
    assert not is_curved_geometry(tmp_path / "cube.stl")
    # Too slight a fold to be kept as an edge.
    cube[(cube == 1).all(axis=2)] += 1e-3
    (tmp_path / "folded.stl").write_bytes(as_binary(cube))
    assert is_curved_geometry(tmp_path / "folded.stl")


@pytest.mark.mpi
def test_only_what_the_run_meshes_can_be_curved(comm, folder):
    nodes = ["0 0", "1 0", "0 1", "0.5 0", "0.7 0.7", "0 0.5"]
    if comm.rank == 0:
        (folder / "arc.geo").write_text(TRIANGLE.format("7e-4, 7e-4, 0", "Spline"))
        (folder / "arc.msh").write_text(
            "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n6\n"
            + "".join(f"{i + 1} {node} 0\n" for i, node in enumerate(nodes))
            + "$EndNodes\n$Elements\n1\n1 9 2 1 1 1 2 3 4 5 6\n$EndElements\n"
        )
    comm.Barrier()
    given, _ = load_mesh(comm, folder / "arc.msh", default_n={})
    assert domain_of(refine(given, None, True)[0]).measure == pytest.approx(0.5)
    assert not any(is_curved(comm, source) for source in (None, given.mesh, folder / "arc.msh"))
    assert is_curved(comm, str(folder / "arc.geo"))
