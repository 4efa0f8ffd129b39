"""Boundaries that run through the inside: what is joined, what is kept and what is refused."""

import numpy as np
import pytest
from test_cleaning import BOX_CORNERS, boundary, boxes, measures, members

from app.core.errors import InputError
from app.mesh.plain import Block, RawMesh
from app.mesh.repair.clean import clean

SHAPE = {1: "line", 2: "quad", 3: "hexahedron"}
# The dimensions of the cells and of the space.
SPACES = [(1, 1), (1, 3), (2, 2), (2, 3), (3, 3)]


def grid(dim, n, start=0.0, side=1.0):
    """A cube in n^dim equal boxes."""
    number = np.arange((n + 1) ** dim).reshape((n + 1,) * dim)
    corners = [number[tuple(slice(c, c + n) for c in at)].ravel() for at in BOX_CORNERS[dim]]
    return start + side * np.indices(number.shape).reshape(dim, -1).T / n, np.column_stack(corners)


def beside(dim, gap=0.0):
    return (1 + gap) * np.eye(dim)[0]


def together(*parts):
    starts = np.cumsum([0] + [len(points) for points, _ in parts])
    cells = [cells + start for (_, cells), start in zip(parts, starts, strict=False)]
    return np.vstack([points for points, _ in parts]), np.vstack(cells)


def welded(points, cells):
    points, number = np.unique(points.round(9), axis=0, return_inverse=True)
    return points, number.ravel()[cells]


def cleaned(points, cells, space=None):
    """With a `space`, after a turn into it, a change of units and rounding to single precision."""
    dim = points.shape[1]
    if space:
        rng = np.random.default_rng(len(cells))
        turn = np.linalg.qr(rng.normal(size=(space, space)))[0][:dim]
        scale = 10.0 ** rng.integers(-12, 12)
        points = ((points @ turn + 10) * scale).astype(np.float32).astype(float)
    return clean(RawMesh(points, [Block(SHAPE[dim], cells)]))


@pytest.mark.parametrize(("dim", "space"), SPACES)
def test_cells_with_nodes_of_their_own_are_joined(dim, space):
    rng = np.random.default_rng(dim)
    points, cells = boxes(dim, 3, rng)
    loose = points[cells].reshape(-1, dim) + rng.normal(0, 1e-7, (cells.size, dim))
    mesh = cleaned(loose, np.arange(cells.size).reshape(cells.shape), space)
    assert len(mesh.points) == len(points)
    assert len(boundary(mesh)) == {1: 2, 2: 12, 3: 108}[dim]
    assert mesh.note.startswith(f"joined {cells.size - len(points)} repeated nodes")
    assert "unused" not in mesh.note


def test_groups_follow_the_joined_nodes():
    points, cells = grid(2, 2)
    loose = np.vstack([points[cells].reshape(-1, 2), points[:2]])
    blocks = [
        Block("quad", np.arange(16).reshape(4, 4)),
        Block("line", np.array([[16, 17]]), {"edge": np.arange(1)}),
    ]
    mesh = clean(RawMesh(loose, blocks, {"top": np.flatnonzero(loose[:, 1] == 1)}))
    lengths = measures(mesh, mesh.facets)
    found = {name: lengths[members(mesh.facet_tags, name)].sum() for name in ("edge", "top")}
    assert found == pytest.approx({"edge": 0.5, "top": 1})


@pytest.mark.parametrize(("dim", "space"), SPACES)
@pytest.mark.parametrize("n", [3, 4, 6])
def test_bodies_that_touch_stay_apart_with_a_note(dim, space, n):
    points, cells = together(grid(dim, 3), grid(dim, n, beside(dim)))
    mesh = cleaned(points, cells, space)
    assert len(mesh.points) == len(points)
    assert "bodies touch but are not joined" in mesh.note


def test_the_note_gives_place_and_remedy():
    mesh = cleaned(*together(grid(2, 3), grid(2, 2, (1, 0.25), 0.5)))
    assert "not joined between (1, 0.25) and (1, 0.75)" in mesh.note
    assert "merge the nodes" in mesh.note


@pytest.mark.parametrize("dim", [2, 3])
def test_a_slit_is_kept(dim):
    points, cells = grid(dim, 4)
    cut = (points[:, 0] == 0.5) & (points[:, 1] < 0.75)
    right = (points[cells].mean(axis=1)[:, 0] > 0.5)[:, None]
    cells = np.where(cut[cells] & right, cells + len(points), cells)
    mesh = cleaned(np.vstack([points, points]), cells)
    assert measures(mesh, boundary(mesh)).sum() == pytest.approx(2 * dim + 1.5)
    assert "kept a slit between (0.5, " in mesh.note
    assert "bodies" not in mesh.note


@pytest.mark.parametrize(("dim", "space"), SPACES)
@pytest.mark.parametrize(("start", "side"), [(0, 1), (0.7, 1), (0.41, 0.02), (-3, 9)])
def test_bodies_that_overlap_are_refused(dim, space, start, side):
    with pytest.raises(InputError, match=r"overlap (at|between) \("):
        cleaned(*together(grid(dim, 5), grid(dim, 2, start, side)), space)


@pytest.mark.parametrize(("dim", "space"), SPACES)
def test_narrow_gaps_and_thin_layers_are_no_contact(dim, space):
    assert (
        "inside"
        not in cleaned(*together(grid(dim, 3), grid(dim, 3, beside(dim, 2e-3))), space).note
    )
    points, cells = boxes(dim, 4, np.random.default_rng(0))
    turn = np.linalg.qr(np.random.default_rng(1).normal(size=(dim, dim)))[0]
    thin = (points * np.array([1e-6, 1, 1])[:dim]) @ turn
    assert "inside" not in cleaned(thin, cells).note


def test_curved_sides_that_do_not_match_only_touch():
    def ring(inner, outer, n, layers):
        r, angle = np.meshgrid(np.linspace(inner, outer, layers + 1), np.arange(n) * 2 * np.pi / n)
        number = np.arange(r.size).reshape(r.shape)
        after = np.roll(number, 1, axis=0)
        cells = np.stack([number[:, :-1], number[:, 1:], after[:, 1:], after[:, :-1]], axis=2)
        return np.c_[(r * np.cos(angle)).ravel(), (r * np.sin(angle)).ravel()], cells.reshape(-1, 4)

    assert "bodies touch" in cleaned(*together(ring(0.9, 1, 50, 3), ring(1, 2, 9, 1))).note


def test_a_sheet_that_stands_on_another_touches_it():
    flat, cells = grid(2, 3)
    points = np.vstack([np.insert(flat, 2, 0, axis=1), np.insert(flat, 0, 0.4, axis=1)])
    mesh = clean(RawMesh(points, [Block("quad", np.vstack([cells, cells + len(flat)]))]))
    assert "not joined between (0.4, 0, 0) and (0.4, 1, 0)" in mesh.note


@pytest.mark.parametrize("space", [2, 3])
@pytest.mark.parametrize("ratio", [2, 3, 8])
def test_hanging_nodes_of_a_surface_are_tied_in(space, ratio):
    # The coarse square has fine ones on two sides.
    parts = grid(2, 1), grid(2, ratio, (1, 0)), grid(2, ratio, (0, 1))
    points, cells = welded(*together(*parts))
    mesh = cleaned(points, cells, space)
    assert len(mesh.points) == len(points)
    area, outline = measures(mesh).sum(), measures(mesh, boundary(mesh)).sum()
    assert outline / area**0.5 == pytest.approx(8 / 3**0.5, rel=1e-4)
    assert mesh.note.endswith(f"split the cells at {2 * ratio - 2} hanging nodes")


def test_groups_follow_the_cuts_at_hanging_nodes():
    points, cells = welded(*together(grid(2, 1), grid(2, 3, (1, 0))))
    seam = np.flatnonzero(points[:, 0] == 1)[None, [0, -1]]
    blocks = [
        Block("quad", cells, {"coarse": np.arange(1)}),
        Block("line", seam, {"seam": np.arange(1)}),
    ]
    mesh = clean(RawMesh(points, blocks))
    assert measures(mesh)[members(mesh.cell_tags, "coarse")].sum() == pytest.approx(1)
    assert measures(mesh, mesh.facets) == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("ratio", [2, 3])
def test_hanging_nodes_of_a_solid_are_refused(ratio):
    with pytest.raises(InputError, match=r"hanging nodes between \(1, "):
        cleaned(*welded(*together(grid(3, 2), grid(3, 2 * ratio, beside(3)))))


def test_a_face_that_is_cut_in_two_ways_is_refused():
    points = np.array([(0, 0, 0), (1, 0, 0), (1, 1, 0), (0, 1, 0), (0.5, 0.5, 1), (0.5, 0.5, -1)])
    cells = np.array([[0, 1, 2, 4], [0, 2, 3, 4], [0, 1, 3, 5], [1, 2, 3, 5]])
    with pytest.raises(InputError, match="cut a face in two ways"):
        clean(RawMesh(points, [Block("tetra", cells)]))


def test_one_repeated_node_is_found_in_a_large_tilted_sheet():
    points, cells = grid(2, 30)
    cells[400, 0], points = len(points), np.vstack([points, points[cells[400, 0]]])
    assert "kept a slit" in cleaned(points, cells, 3).note
