"""Outlines, read back by other libraries than those that wrote them."""

import os

import dxfgrabber
import numpy as np
import pytest
import svgelements
import trimesh
from matplotlib.path import Path as Polygon
from test_figure_kinds import commit, write
from test_figures import sphere, unit_mesh
from tools import POISSON

import app
from app.figures.boundary import boundary
from app.figures.cad.outlines import write_outlines


def outlined(folder, points, cells, support, facets=None):
    """The names of the files. The cells are given in both orientations."""
    blocks, flags = [cells], 1.0 * support
    if facets is not None:
        blocks, flags = [cells, facets], np.append(np.zeros(len(cells)), support)
    write(folder / "fields.vtu", points, blocks, u=flags, multiplier=flags, support=flags)
    commit(folder)
    write_outlines(folder)
    return {path.name for path in folder.glob("support.*")}


def from_dxf(folder):
    with (folder / "support.dxf").open(encoding="utf-8") as file:
        return [(np.array(e.points)[:, :2], e.is_closed) for e in dxfgrabber.read(file).entities]


def from_svg(folder):
    (path,) = svgelements.SVG.parse(str(folder / "support.svg"), reify=False).select(
        lambda element: isinstance(element, svgelements.Path)
    )
    parts = [list(part) for part in path.as_subpaths()]
    closed = [isinstance(part[-1], svgelements.Close) for part in parts]
    return [
        (np.array([tuple(step.end) for step in part[: len(part) - shut]]), shut)
        for part, shut in zip(parts, closed, strict=True)
    ]


READERS = pytest.mark.parametrize("read", [from_dxf, from_svg])


def area(corners):
    x, y = (corners - corners[0]).T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def boxes(points, cells, n):
    return (points[cells].mean(axis=1) * n).astype(int)


@READERS
def test_an_island_in_a_hole_far_from_the_origin(tmp_path, read):
    points, cells = unit_mesh(2, 7)
    ring = np.abs(boxes(points, cells, 7)[:, :2] - 3).max(axis=1)
    points = points * 7e-3 + [4e5, -6e6, 2]
    assert outlined(tmp_path, points, cells, ring != 1) == {"support.dxf", "support.svg"}
    lines = sorted(read(tmp_path), key=lambda line: area(line[0]))
    assert [area(corners) for corners, _ in lines] == pytest.approx([-9e-6, 1e-6, 49e-6], rel=1e-5)
    assert all(closed for _, closed in lines)
    assert {tuple(p) for line, _ in lines for p in line} < {tuple(p) for p in points[:, :2]}


@READERS
@pytest.mark.parametrize("density", [0.3, 0.6, 0.85])
def test_a_mixture_has_simple_loops_that_wind_once_around_its_cells(tmp_path, read, density):
    points, cells = unit_mesh(2, 12)
    support = np.random.default_rng(3).random(len(cells)) < density
    outlined(tmp_path, points, cells, support)
    winding, middles = 0, points[cells].mean(axis=1)[:, :2]
    for corners, closed in read(tmp_path):
        assert closed and len(np.unique(corners, axis=0)) == len(corners)
        winding += np.sign(area(corners)) * Polygon(corners).contains_points(middles)
    assert np.array_equal(winding, support)


def test_the_squares_of_a_chessboard_stay_apart(tmp_path):
    points, cells = unit_mesh(2, 5)
    outlined(tmp_path, points, cells, boxes(points, cells, 5).sum(axis=1) % 2 == 0)
    assert [area(corners) for corners, _ in from_dxf(tmp_path)] == pytest.approx([1 / 25] * 13)


def test_the_svg_shows_the_top_at_the_top(tmp_path):
    points, cells = unit_mesh(2, 4)
    x, y, _ = boxes(points, cells, 4).T
    outlined(tmp_path, 4 * points + [10, 20, 0], cells, (x < 2) & (y == 3))
    page = svgelements.SVG.parse(str(tmp_path / "support.svg"))
    assert (page.width, page.height, *page.bbox()) == pytest.approx((4, 4, 0, 0, 2, 1))


@READERS
def test_facets_in_the_plane_are_lines(tmp_path, read):
    points, cells = unit_mesh(2, 5)
    cells = cells[(boxes(points, cells, 5)[:, :2] != 2).any(axis=1)]
    facets = boundary(cells)
    outlined(tmp_path, points, cells, points[facets].mean(axis=1)[:, 0] > 0.35, facets)
    lengths = {
        closed: np.linalg.norm(np.diff([*line, *line[: int(closed)]], axis=0), axis=1).sum()
        for line, closed in read(tmp_path)
    }
    assert lengths == pytest.approx({True: 0.8, False: 2.2})


@pytest.mark.parametrize(("shift", "is_text"), [(0, False), (3e5, True)])
def test_a_hollow_cube_keeps_its_cavity_and_its_place(tmp_path, shift, is_text):
    points, cells = unit_mesh(3, 3)
    support = (boxes(points, cells, 3) != 1).any(axis=1)
    folder = tmp_path / "plain"
    assert outlined(folder, points + shift, cells, support) == {"support.stl"}
    folder = folder.rename(tmp_path / os.fsdecode(b"\xff"))
    write_outlines(folder)
    assert (folder / "support.stl").read_bytes().startswith(b"solid") == is_text
    solid = trimesh.load_mesh(folder / "support.stl")
    assert solid.bounds - shift == pytest.approx(np.array([[0] * 3, [1] * 3]), abs=1e-9)
    volumes = sorted(part.volume for part in solid.apply_translation([-shift] * 3).split())
    assert solid.is_volume and volumes == pytest.approx([-1 / 27, 1], rel=1e-6)


@pytest.mark.parametrize("density", [0.2, 0.5, 0.8])
def test_a_mixture_in_space_is_watertight(tmp_path, density):
    points, cells = unit_mesh(3, 4)
    support = np.random.default_rng(4).random(len(cells)) < density
    outlined(tmp_path, points, cells, support)
    solid = trimesh.load_mesh(tmp_path / "support.stl")
    assert solid.is_watertight and solid.is_winding_consistent and solid.area_faces.min() > 1e-4
    assert solid.volume == pytest.approx(support.mean(), rel=1e-6)


def test_cubes_that_share_an_edge_are_two_bodies(tmp_path):
    points, cells = unit_mesh(3, 2)
    x, y, z = boxes(points, cells, 2).T
    outlined(tmp_path, points, cells, (x == y) & (z == 0))
    parts = trimesh.load_mesh(tmp_path / "support.stl").split(repair=False)
    assert [part.volume for part in parts] == pytest.approx([1 / 8] * 2)


def test_facets_in_space_look_outwards(tmp_path):
    points, cells = unit_mesh(3, 3)
    facets = np.sort(boundary(cells), axis=1)
    outlined(tmp_path, points, cells, points[facets].mean(axis=1)[:, 0] % 1 == 0, facets)
    sheet = trimesh.load_mesh(tmp_path / "support.stl")
    assert sheet.area == pytest.approx(2)
    assert sheet.face_normals[:, 0] == pytest.approx(2 * sheet.triangles_center[:, 0] - 1)


def test_a_curved_surface_is_a_sheet_with_one_side(tmp_path):
    points, cells = unit_mesh(2, 30)
    support = boxes(points, cells, 30)[:, 0] < 15
    assert outlined(tmp_path, sphere(points), cells, support) == {"support.stl"}
    sheet = trimesh.load_mesh(tmp_path / "support.stl")
    assert sheet.is_winding_consistent and sheet.area == pytest.approx(2 * np.pi, rel=0.01)


def test_no_earlier_outline_stays_but_a_users_file_does(tmp_path):
    for dim, value, names in [(2, 1, 2), (3, 1, 1), (1, 1, 0), (2, 1, 2), (2, 0, 0)]:
        points, cells = unit_mesh(dim, 2)
        assert len(outlined(tmp_path, points, cells, np.full(len(cells), value))) == names
    (tmp_path / "support.stl").write_text("solid bracket")
    assert outlined(tmp_path, points, cells, np.zeros(len(cells))) == {"support.stl"}


@pytest.mark.slow
def test_a_result_is_outlined_with_its_figures_until_another_is_saved(tmp_path):
    result = app.solve(POISSON, n=24)
    assert {path.suffix for path in result.plot(tmp_path)} == {".png"}
    for read in (from_dxf, from_svg):
        areas = [area(corners) for corners, _ in read(tmp_path)]
        assert sum(areas) == pytest.approx(result.support_measure, rel=1e-12)
    result.save(tmp_path)
    assert not list(tmp_path.glob("support.*"))
