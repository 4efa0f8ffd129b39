"""Cleaning, on plain arrays. The property tests draw their meshes from fixed seeds."""

import itertools
import math
from collections import Counter

import numpy as np
import pytest

from app.core.errors import InputError
from app.geometry.rows import distinct_rows
from app.mesh.distribute.partition import partition
from app.mesh.plain import Block, RawMesh, tag
from app.mesh.repair.clean import clean

SEEDS = range(8)
BOX_CORNERS = {
    1: [(0,), (1,)],
    2: [(0, 0), (1, 0), (1, 1), (0, 1)],
    3: [(x, y, z) for z in (0, 1) for x, y in [(0, 0), (1, 0), (1, 1), (0, 1)]],
}
SQUARE = np.array(BOX_CORNERS[2], dtype=float)


def boxes(dim, n, rng):
    """The unit cube in n^dim boxes, with its inner nodes moved and all numbered at random."""
    number = rng.permutation((n + 1) ** dim).reshape((n + 1,) * dim)
    points = np.empty((number.size, dim))
    points[number.ravel()] = np.indices(number.shape).reshape(dim, -1).T / n
    inner = ((points > 0) & (points < 1)).all(axis=1)
    points[inner] += rng.uniform(-0.1, 0.1, (inner.sum(), dim)) / n
    corners = [number[tuple(slice(c, c + n) for c in at)].ravel() for at in BOX_CORNERS[dim]]
    return points, np.column_stack(corners)


def simplices(dim, rng):
    points, cells = boxes(dim, 3, rng)
    mesh = clean(RawMesh(points, [Block(("line", "quad", "hexahedron")[dim - 1], cells)]))
    return mesh.points, mesh.cells, ("line", "triangle", "tetra")[dim - 1]


def measures(mesh, rows=None):
    corners = mesh.points[mesh.cells if rows is None else rows]
    edges = corners[:, 1:] - corners[:, :1]
    return np.sqrt(np.linalg.det(edges @ edges.swapaxes(1, 2))) / math.factorial(edges.shape[1])


def boundary(mesh):
    counts = Counter(
        facet for cell in mesh.cells for facet in itertools.combinations(sorted(cell), mesh.dim)
    )
    return np.array([facet for facet, count in counts.items() if count == 1])


def members(tags, name):
    return np.flatnonzero(np.isin(tags.tags, tags.values[name]))


def triangles(points, cells, *others):
    return clean(RawMesh(np.array(points, float), [Block("triangle", np.array(cells)), *others]))


@pytest.mark.parametrize("seed", SEEDS)
def test_mixed_solids_split_conformingly(seed):
    rng = np.random.default_rng(seed)
    points, cells = boxes(3, 3, rng)
    # Whole columns become prisms, and some other boxes become pyramids about their centres.
    column = np.arange(len(cells)) // 3 % 3 == seed % 3
    burst = ~column & (rng.random(len(cells)) < 0.4)
    centres = len(points) + np.arange(burst.sum())
    faces = [(0, 1, 2, 3), (4, 5, 6, 7), (0, 1, 5, 4), (1, 2, 6, 5), (2, 3, 7, 6), (3, 0, 4, 7)]
    blocks = [Block("pyramid", np.column_stack([cells[burst][:, f], centres])) for f in faces]
    blocks += [
        Block("hexahedron", cells[~column & ~burst]),
        Block("wedge", cells[column][:, [0, 1, 2, 4, 5, 6]], {"half": np.arange(column.sum())}),
        # The other halves are hexahedra with collapsed edges.
        Block("hexahedron", cells[column][:, [0, 2, 3, 3, 4, 6, 7, 7]]),
    ]
    floor = cells[(points[cells[:, :4], 2] == 0).all(axis=1) & ~column, :4]
    blocks.append(Block("quad", np.roll(floor, seed, axis=1), {"floor": np.arange(len(floor))}))
    mesh = clean(RawMesh(np.vstack([points, points[cells[burst]].mean(axis=1)]), blocks))

    assert measures(mesh).sum() == pytest.approx(1)
    # A face that two neighbours cut differently would count as boundary.
    assert measures(mesh, boundary(mesh)).sum() == pytest.approx(6)
    assert len(members(mesh.cell_tags, "half")) == 3 * column.sum()
    assert measures(mesh, mesh.facets).sum() == pytest.approx(2 / 3, rel=1e-12)


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_clutter_is_dropped_and_groups_survive(dim, seed):
    rng = np.random.default_rng(seed)
    points, cells, shape = simplices(dim, rng)
    repeated = rng.integers(len(cells), size=rng.integers(2, 9))
    place = np.sort(rng.permutation(len(points) + 4)[: len(points)])
    cluttered = np.full((len(points) + 4, dim), np.nan)
    cluttered[place] = points
    rows = place[np.vstack([cells, rng.permuted(cells[repeated], axis=1)])]
    groups = {"all": np.arange(len(cells)), "copies": np.arange(len(cells), len(rows))}
    mesh = clean(RawMesh(cluttered, [Block(shape, rows, groups)]))

    assert np.array_equal(mesh.points, points)
    assert np.array_equal(mesh.cells, cells)
    assert np.array_equal(members(mesh.cell_tags, "copies"), np.unique(repeated))
    assert len(members(mesh.cell_tags, "all")) == len(cells)
    assert mesh.note == f"dropped {len(repeated)} repeated cells; dropped 4 unused nodes"


@pytest.mark.parametrize("dim", [1, 2, 3])
@pytest.mark.parametrize("seed", SEEDS)
def test_degeneracy_does_not_depend_on_units_or_position(dim, seed):
    rng = np.random.default_rng(seed)
    points, cells, shape = simplices(dim, rng)
    scale = 10.0 ** rng.integers(-30, 30)
    rotation = np.linalg.qr(rng.normal(size=(3, 3)))[0][:dim]
    points = scale * (points @ rotation + 1e5 * rng.random(3))
    mesh = clean(RawMesh(points, [Block(shape, cells)]))
    assert mesh.points.shape[1] == 3
    assert measures(mesh).sum() / scale**dim == pytest.approx(1)

    cell = rng.choice(cells)
    points[cell[0]] = points[cell[1:]].mean(axis=0)
    with pytest.raises(InputError, match="degenerate"):
        clean(RawMesh(points, [Block(shape, cells)]))


@pytest.mark.parametrize("seed", SEEDS)
def test_tags_reproduce_overlapping_groups(seed):
    rng = np.random.default_rng(seed)
    groups = {f"g{i}": rng.integers(200, size=rng.integers(1, 60)) for i in range(70)}
    tags = tag(groups | {"empty": np.empty(0, dtype=int)}, 210)
    assert list(tags.values) == list(groups)
    assert not tags.tags[200:].any()
    for name, rows in groups.items():
        assert np.array_equal(members(tags, name), np.unique(rows))


def test_rows_with_huge_node_numbers_stay_distinct():
    rows = np.array([[1, 2, 3, 2**32 - 1], [0, 2, 3, 2**32 - 1], [2**32 - 1, 3, 2, 1]])
    assert distinct_rows(rows)[1].tolist() == [0, 1, 0]


@pytest.mark.parametrize("shape", ["triangle", "tetra"])
def test_thin_cells_are_not_degenerate(shape):
    dim = 2 if shape == "triangle" else 3
    points = np.vstack([np.zeros(dim), np.diag([1, 1e-8, 1e-8][:dim])])
    assert clean(RawMesh(points, [Block(shape, np.arange(dim + 1)[None])])).points.shape[1] == dim


@pytest.mark.parametrize("order", list(itertools.permutations(range(4), 2)))
def test_a_concave_quadrilateral_is_cut_inside(order):
    number = np.array([*order, *sorted({0, 1, 2, 3} - set(order))])
    points = np.empty((4, 2))
    points[number] = [(0, 0), (2, 0), (0.5, 0.5), (0, 2)]
    assert measures(clean(RawMesh(points, [Block("quad", number[None])]))).sum() == pytest.approx(1)


def test_constant_coordinates_are_dropped():
    upright = np.column_stack([SQUARE[:, 0], 7 + 1e-15 * np.arange(4), SQUARE[:, 1]])
    mesh = triangles(upright, [[0, 1, 2], [0, 2, 3]])
    assert np.array_equal(mesh.points, SQUARE)
    assert mesh.note == "renamed the coordinates (x, z) to (x, y)"


def test_facet_groups_keep_inner_facets_and_node_sets_do_not():
    raw = RawMesh(
        np.vstack([SQUARE, [5, 5]]),
        [
            Block("triangle", np.array([[0, 1, 2], [0, 2, 3]])),
            Block("line", np.array([[2, 0], [1, 3], [3, 4]]), {"cafe\u0301": np.arange(3)}),
            Block("vertex", np.array([[4]]), {"probe": np.arange(1)}),
        ],
        node_sets={"corner": np.array([0, 1, 2]), "point": np.array([3])},
    )
    mesh = clean(raw)
    found = {
        name: np.sort(mesh.facets[members(mesh.facet_tags, name)]).tolist()
        for name in mesh.facet_tags.values
    }
    assert found == {"caf\u00e9": [[0, 2]], "corner": [[0, 1], [1, 2]]}
    assert mesh.note == "dropped 1 unused node; dropped 2 stray facets"


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (SQUARE, [[0, 1, 1]], "degenerate"),
        (SQUARE, [[0, 1, 4]], "nodes that it does not hold"),
        (SQUARE, [[0, 1, -1]], "nodes that it does not hold"),
        (SQUARE, [[0, 1, 2], [1, 0, 3]], "folded"),
        ([*SQUARE, (0.5, -1)], [[0, 1, 2], [0, 1, 3], [0, 1, 4]], "more than two"),
        ([(0, 0), (1, 0), (np.inf, 1)], [[0, 1, 2]], "not finite"),
        (SQUARE, np.empty((0, 3), dtype=int), "no cells"),
    ],
)
def test_faults_are_refused(points, cells, message):
    with pytest.raises(InputError, match=message):
        triangles(points, cells)


@pytest.mark.parametrize("ranks", [2, 3, 7, 500])
def test_parts_are_even_and_compact(ranks):
    points, cells = boxes(2, 20, np.random.default_rng(0))
    owners = partition(points[cells].mean(axis=1).T, ranks)
    assert np.ptp(np.bincount(owners, minlength=ranks)) <= 1
    held = sum(len(np.unique(cells[owners == rank])) for rank in range(ranks))
    assert held <= len(points) + 60 * ranks
