"""A `.geo` file gives the mesh that gmsh itself writes, once the size is put in by hand."""

import codecs
from collections import Counter

import gmsh
import meshio
import numpy as np
import pytest

from app.core.errors import InputError
from app.mesh.generate.geometry import measure_geometry, mesh_geometry
from app.mesh.workers.geo_text import rewrite

H = 0.25
HALVES = """
Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {1, 0, 0};
Point(4) = {1, 1, 0}; Point(5) = {0.5, 1, 0}; Point(6) = {0, 1, 0};
For i In {1 : 6}
  Line(i) = {i, (i % 6) + 1};
EndFor
Line(7) = {2, 5};
Curve Loop(1) = {1, 7, 5, 6}; Plane Surface(1) = {1};
Curve Loop(2) = {2, 3, 4, -7}; Plane Surface(2) = {2};
Physical Surface(1) = {1}; Physical Surface(2) = {2};
Physical Curve(3) = {7}; Physical Curve(4) = {6};
"""
APART = """SetFactory("OpenCASCADE");
Rectangle(1) = {0, 0, 0, 1, 1}; Rectangle(2) = {1, 0, 0, 1, 1}; Physical Surface(1) = {1, 2};
"""
CORNER_FIELD = """Field[1] = Distance; Field[1].PointsList = {1};
Field[2] = MathEval; Field[2].F = "0.4 * F1"; Background Field = 2;
"""
CRACK = "Plugin(Crack).Dimension = 1; Plugin(Crack).PhysicalGroup = 3; Plugin(Crack).Run;"


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path / "cache"))


def script(path, text):
    path.parent.mkdir(exist_ok=True)
    path.write_text(text + "\n", encoding="utf-8")
    return path


def places(points, rows):
    return Counter(frozenset(map(tuple, corners)) for corners in points[rows, :2].round(9).tolist())


def written_by_gmsh(folder, text):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.open(str(script(folder / "by hand.geo", text)))
        gmsh.write(str(folder / "by hand.msh2"))
    finally:
        gmsh.finalize()
    return meshio.gmsh.read(folder / "by hand.msh2")


def assert_same(mesh, expected):
    cells = expected.cells_dict["triangle"]
    assert places(mesh.points, mesh.cells) == places(expected.points, cells)
    assert len(mesh.points) == len(np.unique(cells))
    own = {"triangle": (mesh.cells, mesh.cell_tags), "line": (mesh.facets, mesh.facet_tags)}
    for shape, labels in expected.cell_data_dict["gmsh:physical"].items():
        rows, tags = own[shape]
        for label in np.unique(labels):
            group = rows[np.isin(tags.tags, tags.values[str(label)])]
            theirs = expected.cells_dict[shape][labels == label]
            assert places(mesh.points, group) == places(expected.points, theirs)


# The geometry, the size in its units, the rest of the file, and a part of the note.
SCRIPTS = {
    "scaled": (HALVES, H / 2, "Mesh.ScalingFactor = 2;", "scaled it"),
    "scaled late": (HALVES, 2 * H, "Mesh 2; Mesh.ScalingFactor = 0.5;", "scaled it"),
    "transformed": (HALVES, H / 2, "Mesh 2; TransformMesh{2,0,0,1, 0,2,0,0, 0,0,2,0};", ""),
    "welded": (APART, H, "Mesh 2; Coherence Mesh;", ""),
    "not welded": (APART, H, "", "bodies touch but are not joined between (1, 0) and (1, 1)"),
    "cracked": (HALVES, H, f"Mesh 2; {CRACK}", "kept a slit between (0.5, "),
    "floor": (HALVES + CORNER_FIELD, H, "Mesh.MeshSizeMin = 0.05;", ""),
    "ceiling": (HALVES, H, "Mesh.MeshSizeMax = 0.15;", "MeshSizeMax of 0.15"),
    "factor": (
        HALVES + CORNER_FIELD,
        2 * H,
        "Mesh.MeshSizeMin = .2; Mesh.MeshSizeFactor = .5;",
        "",
    ),
    "refined": (HALVES, H, "Mesh 1 + 1; For i In {1 : 2}\nRefineMesh;\nEndFor", ""),
    "partitioned": (HALVES, H, "Mesh 2; PartitionMesh 3;", ""),
    "in a macro": (
        HALVES,
        H,
        f"Macro Cut\n Mesh (2); {CRACK}\nReturn\nIf (1)\nCall Cut;\nEndIf",
        "slit",
    ),
}


@pytest.mark.parametrize("name", SCRIPTS)
def test_the_mesh_is_the_one_that_gmsh_writes(tmp_path, name):
    geometry, size, rest, note = SCRIPTS[name]
    mesh = mesh_geometry(script(tmp_path / "a.geo", geometry + rest), H)
    by_hand = f"{geometry} MeshSize{{:}} = {size}; Mesh.MeshSizeMax = {size * 1.0001};\n{rest}"
    if "Mesh 2" not in rest and name not in ("refined", "in a macro"):
        by_hand += "Mesh 2;"
    assert_same(mesh, written_by_gmsh(tmp_path, by_hand))
    assert note in mesh.note if note else not mesh.note


def test_the_measure_is_that_of_the_scaled_mesh(tmp_path):
    path = script(tmp_path / "a.geo", f"{APART} Mesh.ScalingFactor = 1e-3;")
    assert measure_geometry(path)[:2] == (2, pytest.approx(2e-6))


def test_a_floor_gives_way_to_the_size(tmp_path):
    path = script(tmp_path / "a.geo", f"{HALVES} Mesh.MeshSizeMin = 1; Mesh.MeshSizeMax = 1;")
    mesh = mesh_geometry(path, H)
    assert np.count_nonzero(np.isclose(mesh.points[:, 0], 0)) == 5
    assert mesh.note == "lowered its Mesh.MeshSizeMin from 1 to the cell size"


@pytest.mark.parametrize(
    ("rest", "message"),
    [
        ("Mesh.MeshSizeMax = 1e-8;", "own Mesh.MeshSizeMax"),
        ("Mesh 2; For i In {1 : 30}\nRefineMesh;\nEndFor", "own Mesh.MeshSizeMax or RefineMesh"),
        ("Exit 3;", "Exit 3"),
        ('Include "gone.geo";', "gone.geo', which does not exist"),
        ("Mesh\n2;\nPoint(;", r"'a\.geo', line 5"),
    ],
)
def test_refusals_name_the_cause(tmp_path, rest, message):
    with pytest.raises(InputError, match=message):
        measure_geometry(script(tmp_path / "a.geo", APART + rest))


def test_includes_are_followed_whatever_their_place_name_and_encoding(tmp_path):
    # A computed name, in a file that has moved up a folder, leads to the one that meshes and exits.
    main = tmp_path / "sub dir" / "main.geo"
    script(main, "")
    main.write_bytes(codecs.BOM_UTF8 + b'Include "../parts.inc";\r\nDelete All;')
    parts = f'{HALVES} k() = ListFromFile("k.txt"); Include Sprintf("sub dir/é%g.geo", k(0));'
    (tmp_path / "parts.inc").write_text(parts, encoding="utf-16")
    script(tmp_path / "k.txt", "7")
    last = f'Mesh 2; {CRACK} Save "mine.msh"; Print "a.png"; Save "a.png"; Exit; // à\nDelete All;'
    (main.parent / "é7.geo").write_text(last, encoding="cp1252")
    script(main.parent / "mine.msh", "precious")
    before = sorted(tmp_path.rglob("*"))

    mesh = mesh_geometry(main, H)
    assert sorted(tmp_path.rglob("*")) == before
    assert (main.parent / "mine.msh").read_text() == "precious\n"
    by_hand = f"{HALVES} MeshSize{{:}} = {H}; Mesh.MeshSizeMax = {H * 1.0001}; Mesh 2; {CRACK}"
    assert_same(mesh, written_by_gmsh(tmp_path, by_hand))


def test_a_script_finds_what_it_saved_and_its_options_file(tmp_path):
    text = f'{HALVES} Mesh 2; Save "t.msh"; Delete All; Merge StrCat(CurrentDirectory, "t.msh");'
    path = script(tmp_path / "a.geo", text)
    script(tmp_path / "t.msh", "stale")
    script(tmp_path / "a.geo.opt", "Mesh.ScalingFactor = 2;")
    mesh = mesh_geometry(path, 2 * H)
    left = np.isclose(mesh.points[:, 0], 0)
    assert sorted(mesh.points[left, 1]) == pytest.approx([0, 0.5, 1, 1.5, 2])


def test_a_geometry_that_changes_after_meshing_is_meshed_again(tmp_path):
    text = f"{HALVES} Mesh 2; Dilate {{{{0, 0, 0}}, 2}} {{ Surface{{:}}; }}"
    mesh = mesh_geometry(script(tmp_path / "a.geo", text), 1)
    assert mesh.points.max() == pytest.approx(2)
    assert "meshed it again" in mesh.note


def test_a_point_that_is_embedded_late_becomes_a_node(tmp_path):
    # The first Mesh has nothing to mesh yet.
    text = f"Mesh 2; {HALVES} Mesh 2; Point(9) = {{0.21, 0.32, 0}}; Point{{9}} In Surface{{1}};"
    mesh = mesh_geometry(script(tmp_path / "a.geo", text), H)
    assert np.isclose(mesh.points, (0.21, 0.32)).all(axis=1).any()


def test_a_solid_whose_script_meshes_only_its_surface_is_noted(tmp_path):
    text = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Mesh 2;'
    mesh = mesh_geometry(script(tmp_path / "a.geo", text), 1)
    assert (mesh.dim, mesh.note) == (3, "meshed it in 3D, though it goes no further than 'Mesh 2'")


@pytest.mark.parametrize(
    ("text", "dim", "measure"),
    [
        (
            f"{HALVES} Dilate {{{{0, 0, 0}}, {{1, 0.01, 1}}}} {{ Surface{{:}}; }}"
            "Recombine Surface{:}; Mesh.RecombinationAlgorithm = 3; Mesh 2;",
            2,
            0.01,
        ),
        (
            'SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0, 0, 0, 0.998};'
            "Rotate {{1, 1, 0}, {0, 0, 0}, 1} { Volume{2}; }"
            'BooleanDifference { Volume{1}; Delete; } { Volume{2}; Delete; } Mesh 3; Save "a.msh";',
            3,
            4 / 3 * np.pi * (1 - 0.998**3),
        ),
    ],
    ids=["only quadrilaterals", "thin shell"],
)
def test_a_script_that_needs_a_fine_mesh_is_measured(tmp_path, text, dim, measure):
    assert measure_geometry(script(tmp_path / "a.geo", text))[:2] == (dim, pytest.approx(measure))


def test_a_guessed_encoding_is_noted_if_it_touches_a_name(tmp_path):
    path = tmp_path / "a.geo"
    path.write_text(f'{HALVES} s = "côté"; Physical Curve(Str(s)) = {{1}};\n', encoding="cp1252")
    mesh = mesh_geometry(path, 1)
    assert "côté" in mesh.facet_tags.values
    assert "Windows-1252" in mesh.note


def test_only_commands_are_rewritten():
    text = """// Mesh 2; Exit;
    /* Include "a"; */ s = "Exit; Mesh 2;"; Mesh.Algorithm = 5; Coherence Mesh; Mesh = 1;
    Background Mesh View[0]; Save += 1; x = Mesh + 1; If (Save) y = 2 * Print; EndIf Merge() = {1};
    MeshSize{:} = 1; Print.Width = 3; Delete Meshes; Plugin(A).Mesh = 1; Include~{1} = 2; Save++;
    """
    assert rewrite(text, "/folder", "a.geo", str) == text
