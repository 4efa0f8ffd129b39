"""BREP, IGES and STL files."""

import codecs
import itertools
import math

import gmsh
import numpy as np
import pytest

from app.core.errors import InputError
from app.geometry.measures import cell_measures
from app.mesh.generate.geometry import is_geometry, measure_geometry, mesh_geometry


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path / "cache"))


@pytest.fixture(scope="module")
def exported(tmp_path_factory):
    """Two boxes that touch, with a volume of 3 less a ball of radius 0.3."""
    folder = tmp_path_factory.mktemp("cad")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        occ.cut([(3, occ.addBox(0, 0, 0, 1, 1, 1))], [(3, occ.addSphere(0.5, 0.5, 0.5, 0.3))])
        occ.addBox(1, 0, 0, 2, 1, 1)
        occ.synchronize()
        for suffix in ("brep", "iges"):
            gmsh.write(str(folder / f"a.{suffix}"))
    finally:
        gmsh.finalize()
    return {suffix: (folder / f"a.{suffix}").read_bytes() for suffix in ("brep", "iges")}


def box(low, high):
    """Twelve triangles, with no regard for their sense. Rows 2k and 2k + 1 are one side."""
    triangles = []
    for axis, side in itertools.product(range(3), range(2)):
        square = [np.insert(c, axis, side) for c in [(0, 0), (1, 0), (1, 1), (0, 1)]]
        triangles += [square[:3], [square[0], *square[2:]]]
    return np.where(triangles, high, low).astype(float)


def as_text(**solids):
    def facet(corners):
        vertices = "".join(f"  vertex {x!r} {y!r} {z!r}\n" for x, y, z in corners)
        return f"facet normal 0 0 0\n outer loop\n{vertices} endloop\nendfacet\n"

    return "".join(
        f"solid {name}\n{''.join(map(facet, part.tolist()))}endsolid {name}\n"
        for name, part in solids.items()
    ).encode()


def as_binary(triangles):
    records = np.zeros(len(triangles), [("n", "<f4", 3), ("x", "<f4", (3, 3)), ("rest", "<u2")])
    records["x"] = triangles
    return b"solid, it says".ljust(80) + len(records).to_bytes(4, "little") + records.tobytes()


def saved(path, content):
    path.write_bytes(content)
    return path


def volume(mesh):
    return cell_measures(mesh.points, mesh.cells).sum()


@pytest.mark.parametrize("kind", ["brep", "iges"])
def test_cad_bodies_are_joined_and_keep_their_cavities(tmp_path, exported, kind):
    content = codecs.BOM_UTF8 + exported[kind].replace(b"\n", b"\r\n")
    path = saved(tmp_path / "misnamed.step", content)
    exact = 3 - 4 / 3 * math.pi * 0.3**3
    assert measure_geometry(path)[:2] == (3, pytest.approx(exact, rel=3e-3))
    mesh = mesh_geometry(path, 0.2)
    assert volume(mesh) == pytest.approx(exact, rel=1e-2)
    assert "touch" not in mesh.note
    with pytest.raises(InputError, match=f"truncated or not in the {kind.upper()} format"):
        measure_geometry(saved(path, content[: len(content) * 9 // 10]))


def test_content_counts_before_the_extension(tmp_path, exported):
    cube = box(0, 1)
    for content in (*exported.values(), as_text(a=cube), as_binary(cube), b"ISO-10303-21;\n"):
        assert is_geometry(saved(tmp_path / "a.msh", content))
    assert not is_geometry(saved(tmp_path / "a.geo", b"$MeshFormat\n4.1 0 8\n"))
    assert not is_geometry(saved(tmp_path / "a.msh", b"Point(1) = {0, 0, 0};\n"))


@pytest.mark.parametrize("scale", [2.0**-30, 2.0**20])
def test_a_closed_surface_is_its_volume_at_the_size_asked_for(tmp_path, scale):
    path = saved(tmp_path / "a.stl", as_binary(scale * box((5, 0, 0), (7, 1, 1))))
    assert measure_geometry(path)[:2] == (3, pytest.approx(2 * scale**3, abs=0))
    mesh = mesh_geometry(path, scale / 4)
    assert volume(mesh) / scale**3 == pytest.approx(2)
    assert mesh.points[:, 0].min() / scale == pytest.approx(5)
    assert 150 < len(mesh.points) < 300
    assert (mesh.note, mesh.facet_tags.values) == ("", {})


def test_shells_nest_and_solids_are_groups(tmp_path):
    outer = box(0, 5)
    content = as_text(inlet=outer[:2], wall=outer[2:], hole=box(1, 4), core=box(2, 3))
    path = saved(tmp_path / "a.stl", content.decode().replace("\n", "\r\n").encode("utf-16"))
    assert measure_geometry(path)[:2] == (3, pytest.approx(125 - 27 + 1))
    mesh = mesh_geometry(path, 2)
    assert volume(mesh) == pytest.approx(99)
    areas = cell_measures(mesh.points, mesh.facets)
    found = {
        name: areas[np.isin(mesh.facet_tags.tags, values)].sum()
        for name, values in mesh.facet_tags.values.items()
    }
    assert found == pytest.approx({"inlet": 25, "wall": 125, "hole": 54, "core": 6})


def test_a_prism_keeps_its_slight_edges(tmp_path):
    turn = np.exp(2j * np.pi * np.arange(24) / 24)
    a = np.c_[turn.real, turn.imag, np.zeros(24)]
    b, centre, up = np.roll(a, 1, axis=0), np.zeros((24, 3)), np.array([0, 0, 1])
    sides = [(centre, a, b), (centre + up, a + up, b + up), (a, b, b + up), (a, b + up, a + up)]
    path = saved(tmp_path / "a.stl", as_text(a=np.vstack([np.stack(s, axis=1) for s in sides])))
    assert volume(mesh_geometry(path, 0.8)) == pytest.approx(12 * math.sin(math.pi / 12))


def test_a_flat_surface_is_a_plane_domain(tmp_path):
    path = saved(tmp_path / "a.stl", as_binary(box(0, (2, 1, 1))[8:10]))
    assert measure_geometry(path)[:2] == (2, pytest.approx(2))
    mesh = mesh_geometry(path, 0.25)
    assert np.count_nonzero(np.abs(mesh.points[:, 1]) < 1e-9) == 9
    assert np.ptp(mesh.points, axis=0) == pytest.approx([2, 1])


def test_a_shared_face_and_a_repeated_triangle_are_no_walls(tmp_path):
    cube, beside = box(0, 1), box((1, 0, 0), (2, 1, 1))
    for triangles, exact in ((np.vstack([cube, beside]), 2), (np.vstack([cube, cube[:1]]), 1)):
        path = saved(tmp_path / "a.stl", as_binary(triangles))
        assert measure_geometry(path)[:2] == (3, pytest.approx(exact))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (as_binary(box(0, 1)[2:]), r"open between \(0, 0, .\) and \(0, 1, .\)"),
        (as_binary(np.vstack([box(0, 1), box((1, 1, 0), (2, 2, 1))])), "branches"),
        (as_binary(box(0, 1))[:-50], "truncated"),
        (as_text(a=box(0, 1))[:-12], "truncated"),
        (as_binary(box(0, np.inf)), "not finite"),
        (b"solid a\nendsolid a\n", "no triangles"),
        (b"", "empty"),
    ],
    ids=range(7),
)
def test_faulty_surfaces_are_refused(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        measure_geometry(saved(tmp_path / "a.stl", content))
