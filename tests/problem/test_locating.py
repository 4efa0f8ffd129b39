"""The one search for points in simplices, against SciPy's and against trying all."""

import numpy as np
import pytest
from scipy.spatial import ConvexHull, Delaunay

from app.geometry.boxes import Boxes
from app.geometry.rim import Region
from app.geometry.simplices import BLOCK, Simplices


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_boxes_of_all_sizes_give_each_pair_once(dim):
    random = np.random.default_rng(0)
    low, points = random.random((dim, 300)), random.random((500, dim))
    high = low + random.random((dim, 300)) ** 4
    points[:2] = low[:, 0], high[:, 1]
    expected = ((low <= points[..., None]) & (points[..., None] <= high)).all(axis=1)
    found = np.transpose(Boxes(low, high).containing(points))
    assert sorted(found.tolist()) == np.argwhere(expected).tolist()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize(("scale", "shift"), [(1e-12, 0), (1e9, 0), (1, 1e3)])
def test_points_in_a_graded_mesh(dim, scale, shift):
    random = np.random.default_rng(0)
    mesh = Delaunay(random.random((200, dim)) ** 3)
    points = random.random((BLOCK + 100, dim)) ** 2
    simplices = Simplices(shift + scale * mesh.points, mesh.simplices)
    cells = simplices.locate(shift + scale * points)
    assert np.array_equal(cells, mesh.find_simplex(points))
    cells, points = cells[cells >= 0], points[cells >= 0]
    weights = simplices.weights(cells, shift + scale * points)
    corners = mesh.points[mesh.simplices[cells]]
    assert np.einsum("pc,pcx->px", weights, corners) == pytest.approx(points, abs=1e-8)


def test_no_cells_hold_nothing():
    simplices = Simplices(np.eye(3), np.empty((0, 3), int))
    assert simplices.locate(np.zeros((2, 3))).tolist() == [-1, -1]


def test_a_closed_surface_holds_the_sphere_that_it_stands_for():
    directions = np.random.default_rng(0).standard_normal((600, 3))
    points = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    region = Region(points[:500], ConvexHull(points[:500]).simplices, 0.0)
    assert (region.locate(points[500:])[0] >= 0).all()
    assert (region.locate(1.2 * points[500:])[0] < 0).all()
