"""Gridded and scattered data: exact where they are linear, and never extended unasked."""

import itertools

import numpy as np
import pytest
from dolfinx import mesh as dmesh
from scipy.interpolate import LinearNDInterpolator, RegularGridInterpolator
from scipy.spatial import Delaunay

from app import InputError
from app.problem.data.fields import meshed
from app.problem.data.fields.field import read_field


def unit(comm, dim=2, n=8, ghosts=dmesh.GhostMode.none):
    make = [dmesh.create_unit_interval, dmesh.create_unit_square, dmesh.create_unit_cube][dim - 1]
    return make(comm, *[n] * dim, ghost_mode=ghosts)


def linear(points):
    return 1 + points @ [2, -3, 5][: points.shape[1]]


def lattice(*axes):
    return np.array(list(itertools.product(*axes)), float)


def square(count, low=0.0, high=1.0):
    return lattice(*[np.linspace(low, high, count)] * 2)


def cloud(dim, count=60):
    return np.vstack([lattice(*[[0, 1]] * dim), np.random.default_rng(0).random((count, dim))])


def bent(points):
    """From the unit square to a quarter of a ring."""
    radius, angle = 1 + points[:, 0], np.pi / 2 * points[:, 1]
    return np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])


def moved(mesh, how):
    mesh.geometry.x[:, :2] = how(mesh.geometry.x[:, :2])
    return mesh


@pytest.fixture
def write(comm, folder):
    def table(points, values=None, names="f"):
        values = linear(points) if values is None else values
        comm.Barrier()
        if comm.rank == 0:
            header = ",".join([*"xyz"[: points.shape[1]], names])
            rows = np.random.default_rng(0).permutation(np.column_stack([points, values]))
            np.savetxt(folder / "data.csv", rows, delimiter=",", header=header, comments="")
        comm.Barrier()
        return folder / "data.csv"

    return table


def sampled(mesh, path, **options):
    """The nodes of all ranks, ghosts too, and the field's values there."""
    field = read_field(mesh, path, **options)[0]
    points = field.function_space.tabulate_dof_coordinates()[:, : mesh.geometry.dim]
    values = field.x.array.reshape(len(points), *field.ufl_shape)
    return [np.concatenate(mesh.comm.allgather(part)) for part in (points.round(14), values)]


def assert_linear(mesh, path, **options):
    points, values = sampled(mesh, path, **options)
    assert values == pytest.approx(linear(points), abs=1e-11)


@pytest.mark.mpi
@pytest.mark.parametrize("dim", [1, 2, 3])
def test_linear_data_are_exact(comm, write, dim):
    mesh = unit(comm, dim, 5, dmesh.GhostMode.shared_facet)
    assert_linear(mesh, write(lattice(*[[-0.1, 0.2, 0.3, 1]] * dim)))
    assert_linear(mesh, write(cloud(dim)))


@pytest.mark.mpi
def test_vectors_on_fewer_cells_than_ranks(comm, write):
    for data in (square(3), cloud(2)):
        points, values = sampled(unit(comm, 2, 1), write(data, data * [3, 2], "vx,vy"))
        assert values == pytest.approx(points * [3, 2])


def test_other_data_are_interpolated_as_scipy_does(comm, write):
    rng, mesh, axis = np.random.default_rng(1), unit(comm, 2, 11), [0, 0.3, 0.45, 1]
    given = rng.random(16)
    points, values = sampled(mesh, write(lattice(axis, axis), given))
    assert values == pytest.approx(RegularGridInterpolator([axis] * 2, given.reshape(4, 4))(points))
    data = np.vstack([square(2, -0.5, 1.5), rng.random((40, 2))])
    given = rng.random(44)
    points, values = sampled(mesh, write(data, given))
    assert values == pytest.approx(LinearNDInterpolator(data, given)(points))


@pytest.mark.mpi
def test_part_of_the_domain_is_refused_unless_the_user_says_what_holds(comm, write):
    mesh, path = unit(comm, 2, 16), write(lattice([0, 0.25, 0.5], [0, 1]))
    with pytest.raises(InputError, match=r"about 47 % .* \[0.5625, 1\] × \[0, 1\].*outside=0"):
        read_field(mesh, path)
    points, values = sampled(mesh, path, outside=-7)
    assert values == pytest.approx(np.where(points[:, 0] > 0.5, -7, linear(points)))
    points, values = sampled(mesh, path, outside="nearest")
    assert values == pytest.approx(linear(np.minimum(points, [0.5, 1])))
    for outside, message in [("bridge", "no data"), ("zero", "outside is"), (np.nan, "outside is")]:
        with pytest.raises(InputError, match=message):
            read_field(mesh, path, outside=outside)
    with pytest.raises(InputError, match="apart from the domain"):
        read_field(mesh, write(square(2, 2, 3)), outside=0)


def test_scattered_points_cover_their_hull(comm, write):
    mesh, data = unit(comm), cloud(2)[1:]
    with pytest.raises(InputError, match=r"no data .* as at \(0, 0\)"):
        read_field(mesh, write(data))
    points, values = sampled(mesh, write(data), outside="nearest")
    nearest = data[np.hypot(*data.T).argmin(), None]
    assert values[(points == 0).all(axis=1)] == pytest.approx(linear(nearest)[0])
    with pytest.raises(InputError, match="on one line"):
        read_field(mesh, write(np.outer(np.linspace(0, 1, 9), [1, 1])))


@pytest.mark.parametrize("kind", ["grid", "band", "cloud"])
def test_a_hole_is_bridged_only_on_request(comm, write, kind):
    data = cloud(2, 2000) if kind == "cloud" else square(21)
    distance = np.abs(data - 0.5)[:, : 1 if kind == "band" else 2].max(axis=1)
    mesh, path = unit(comm), write(data[distance > 0.24])
    with pytest.raises(InputError, match='outside="bridge"'):
        read_field(mesh, path)
    assert_linear(mesh, path, outside="bridge")
    points, values = sampled(mesh, path, outside=9)
    assert values[(points == 0.5).all(axis=1)] == pytest.approx(9)


@pytest.mark.mpi
def test_a_missing_point_is_found_though_no_node_is_near(comm, write):
    data = square(21)
    with pytest.raises(InputError, match=r"no value for the point \(0.25, 0.25\)"):
        read_field(unit(comm, 2, 1), write(data[(data != 0.25).any(axis=1)]))


def test_values_may_be_missing_where_the_domain_is_not(comm, write):
    mesh = moved(
        unit(comm, 2, 7), lambda x: np.column_stack([x[:, 0] * (1 - x[:, 1] / 2), x[:, 1] / 2])
    )
    data = square(11)
    beyond = data.sum(axis=1) > 1.01
    assert_linear(mesh, write(data[~beyond]))
    assert_linear(mesh, write(data, np.where(beyond, np.nan, linear(data))))


def test_pixels_cover_the_domain_that_they_tile(comm, write):
    mesh, centres = unit(comm), square(10, 0.05, 0.95)
    assert_linear(mesh, write(centres))
    _, values = sampled(mesh, write(centres, centres[:, 0] > 0.1))
    assert (values.min(), values.max()) == pytest.approx((0, 1))
    for short in (
        square(11, 0.05, 0.95),
        square(10, 0, 0.9),
        lattice(np.arange(1e3) / 1e3, [0, 1]),
    ):
        with pytest.raises(InputError, match="no data"):
            read_field(mesh, write(short))


def test_printed_coordinates_and_curves_leave_no_gap(comm, write):
    assert_linear(moved(unit(comm), lambda x: x * np.pi), write(square(7, 0, np.pi).round(2)))
    assert_linear(moved(unit(comm, 2, 17), bent), write(bent(square(6)).round(4)))
    with pytest.raises(InputError, match="no data"):
        read_field(moved(unit(comm, 2, 17), bent), write(bent(square(21, 0, 1) * [0.98, 1])))


def test_round_off_on_a_slanted_side_does_not_join_distant_points(comm, write):
    def turned(points):
        return points @ [[np.cos(1), np.sin(1)], [-np.sin(1), np.cos(1)]]

    data = turned(square(17))
    path = write(data.round(5), np.sin(6 * data[:, 0]))
    points, values = sampled(moved(unit(comm, 2, 16), turned), path)
    assert values == pytest.approx(np.sin(6 * points[:, 0]), abs=2e-4)


def test_a_long_edge_of_the_hull_does_not_hide_the_points_beside_it(comm, write):
    mesh, data = unit(comm, 2, 20), cloud(2, 5000)
    points, values = sampled(mesh, write(data, np.sin(3 * data[:, 0])))
    assert values == pytest.approx(np.sin(3 * points[:, 0]), abs=0.03)
    assert_linear(mesh, write(data))


@pytest.mark.mpi
def test_a_content_is_triangulated_once_and_has_its_own_checksum(comm, write, monkeypatch):
    calls, triangulate = [], Delaunay.__init__
    monkeypatch.setattr(Delaunay, "__init__", lambda *given: calls.append(triangulate(*given)))
    path = write(cloud(2, 57))  # no other test has read these points
    first, second = (read_field(unit(comm, 2, n), path)[1] for n in (2, 4))
    assert first == second != read_field(unit(comm), path, outside=0)[1]
    assert comm.allreduce(len(calls)) == 1
    assert read_field(unit(comm), write(cloud(2, 57), np.ones(61)))[1] != first


def test_too_many_scattered_points():
    points = cloud(3, 199_993)
    with pytest.raises(InputError, match="200,001 scattered points, and the limit is 200,000"):
        meshed.Scattered(points, points[:, :1])
