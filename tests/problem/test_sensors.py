"""Sensors give a function's exact values at points, whatever the element and the partition."""

from mpi4py import MPI

import numpy as np
import pytest
import ufl
from basix.ufl import element, enriched_element, mixed_element
from dolfinx import fem, geometry
from dolfinx import mesh as dmesh

from app import InputError
from app.discrete.assembly.probes import point_matrix
from app.problem.data.files import problem_folder
from app.problem.sensors import Sensors

GHOSTS = [dmesh.GhostMode.none, dmesh.GhostMode.shared_facet]


def unit(comm, dim, n=3, ghosts=dmesh.GhostMode.none):
    make = [dmesh.create_unit_interval, dmesh.create_unit_square, dmesh.create_unit_cube][dim - 1]
    return make(comm, *[n] * dim, ghost_mode=ghosts)


def function(mesh, kind=("Lagrange", 1)):
    return fem.Function(fem.functionspace(mesh, kind))


def measured(y, points):
    """The values at the points, a row for each, through the matrix."""
    with point_matrix(Sensors(y, points, np.zeros((len(points), int(np.prod(y.ufl_shape)))))) as P:
        (whole,) = ufl.algorithms.extract_coefficients(y)
        rows = P @ whole.x.array[: P.mat.getLocalSize()[1]]
    return np.concatenate(whole.function_space.mesh.comm.allgather(rows)).reshape(len(points), -1)


def by_dolfinx(y, points):
    space = y.function_space
    if space.ufl_element().is_mixed:
        parts = [y.sub(i).collapse() for i in range(space.num_sub_spaces)]
        return np.hstack([by_dolfinx(part, points) for part in parts])
    mesh, values = space.mesh, {}
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    boxes = geometry.compute_collisions_points(geometry.bb_tree(mesh, mesh.topology.dim), padded)
    cells = geometry.compute_colliding_cells(mesh, boxes, padded)
    for index, point in enumerate(padded):
        if len(cells.links(index)):
            values[index] = y.eval(point, cells.links(index)[:1])
    values = {index: row for part in mesh.comm.allgather(values) for index, row in part.items()}
    return np.array([values[index] for index in range(len(points))])


def randomised(y):
    y.x.array[:] = np.random.default_rng(y.function_space.mesh.comm.rank).random(len(y.x.array))
    y.x.scatter_forward()
    return y


def stokes(cell="triangle", dim=2):
    return mixed_element([element("P", cell, 2, shape=(dim,)), element("P", cell, 1)])


ELEMENTS = {
    "interval": (1, element("P", "interval", 3)),
    "quartic": (3, element("P", "tetrahedron", 4)),
    "constant": (2, element("DG", "triangle", 0, shape=(2,))),
    "nonconforming": (2, element("CR", "triangle", 1)),
    "flux": (2, element("RT", "triangle", 2)),
    "edges": (3, element("N1curl", "tetrahedron", 2)),
    "metric": (2, element("Regge", "triangle", 1)),
    "tensor": (2, element("P", "triangle", 1, shape=(2, 2))),
    "bubble": (
        2,
        enriched_element([element("P", "triangle", 1), element("Bubble", "triangle", 3)]),
    ),
    "nested": (2, mixed_element([element("BDM", "triangle", 2), stokes()])),
}


@pytest.mark.parametrize(
    "kind",
    [pytest.param(k, marks=[pytest.mark.mpi] * (k in ("edges", "nested"))) for k in ELEMENTS],
)
def test_any_element_has_the_values_that_dolfinx_finds(comm, kind):
    dim, chosen = ELEMENTS[kind]
    y = randomised(function(unit(comm, dim, 2, GHOSTS[len(kind) % 2]), chosen))
    points = np.random.default_rng(1).random((9, dim))
    assert measured(y, points) == pytest.approx(by_dolfinx(y, points), abs=1e-10)


@pytest.mark.mpi
def test_a_symmetric_tensor_on_fewer_cells_than_ranks(comm):
    y = function(unit(comm, 2, 1), element("P", "triangle", 1, shape=(2, 2), symmetry=True))
    y.x.array.reshape(-1, 3)[:] = y.function_space.tabulate_dof_coordinates()[:, :1] * [1, 2, 3]
    assert measured(y, [[0.5, 0.2]]) == pytest.approx(np.array([[0.5, 1, 1, 1.5]]))
    assert measured(y[1, :], [[0.5, 0.2]]) == pytest.approx(np.array([[1, 1.5]]))


@pytest.mark.mpi
def test_parts_of_a_mixed_function(comm):
    y = randomised(function(unit(comm, 2), stokes()))
    points = np.random.default_rng(2).random((4, 2))
    velocity, pressure = ufl.split(y)
    whole = by_dolfinx(y, points)
    for part, components in [(velocity, [0, 1]), (pressure, [2]), (velocity[1], [1]), (y[0], [0])]:
        assert measured(part, points) == pytest.approx(whole[:, components])
    for wrong in (2 * y[0], y[0] + y[1], ufl.grad(y), y[0].dx(0), y.sub(1), 1.0):
        with pytest.raises(InputError, match=r"y\[.\] or ufl.split"):
            Sensors(wrong, points, np.zeros(4))


@pytest.mark.mpi
@pytest.mark.parametrize("ghosts", GHOSTS)
def test_a_jump_is_measured_by_the_mean_of_its_sides(comm, ghosts):
    y = function(unit(comm, 2, 4, ghosts), ("DG", 0))
    y.interpolate(lambda x: np.where(x[0] > 0.5, 3.0, 1.0))
    points = [[0.5, 0.1], [0.5, 0.5], [0.5, 0.9], [0.49, 0.5], [1, 1]]
    assert measured(y, points).ravel() == pytest.approx([2, 2, 2, 1, 3])


@pytest.mark.mpi
def test_values_follow_the_rows(comm):
    y = function(unit(comm, 2), ("Lagrange", 1, (2,)))
    y.interpolate(lambda x: x[:2])
    points = np.random.default_rng(3).random((5, 2))
    sensors = Sensors(y, points, points)
    with point_matrix(sensors) as matrix:
        rows = matrix @ y.x.array[: matrix.mat.getLocalSize()[1]]
    schedule = sensors.schedule(None)
    assert np.concatenate(comm.allgather(rows))[schedule.row] == pytest.approx(schedule.value)


@pytest.mark.mpi
def test_a_sensor_may_sit_on_a_curved_boundary_but_not_beyond(comm):
    mesh = unit(comm, 2, 8)
    radius, angle = 1 + mesh.geometry.x[:, 0], np.pi / 2 * mesh.geometry.x[:, 1]
    mesh.geometry.x[:, :2] = np.column_stack([radius * np.cos(angle), radius * np.sin(angle)])
    y = function(mesh)
    y.interpolate(lambda x: np.hypot(x[0], x[1]))
    arc = np.column_stack([np.cos(np.arange(1, 6) / 4), np.sin(np.arange(1, 6) / 4)])
    assert measured(y, (2 * arc).round(4)) == pytest.approx(2)
    for points in (2.05 * arc, [[1.5, -0.001]]):
        with pytest.raises(InputError, match=r"points\[0\] = .* is outside the domain"):
            measured(y, points)


@pytest.fixture(scope="module")
def y():
    return function(unit(MPI.COMM_SELF, 2))


@pytest.mark.parametrize(
    ("points", "values", "weight", "message"),
    [
        ([], [], 1, "no points"),
        ([[0, 0, 1]], [1], 1, r"shape \(1, 3\). Give a row of 2"),
        ([[0, 0], [1]], [1, 2], 1, "points must be real numbers"),
        ([[0, 0], [1, 1]], [1, 2, 3], 1, r"values has the shape \(3,\)"),
        ([[0, 0], [1, 1]], [1, np.nan], 1, r"values\[1\] is not finite"),
        ([[0, 0], [1, 1]], [1, 1j], 1, "values must be real"),
        ([[0, 0], [1, 1]], [1, 2], [1, -1], r"weight\[1\] is negative"),
        ([[0, 0], [1, 1]], [1, 2], [1, 1, 1], "weight has the shape"),
        ([[0, 0], [1.001, 1]], [1, 2], 1, r"points\[1\] = \(1.001, 1\) is outside"),
    ],
)
def test_bad_arrays_are_refused(y, points, values, weight, message):
    with pytest.raises(InputError, match=message):
        Sensors(y, points, values, weight)


def read(y, folder, text, *arguments, **options):
    (folder / "sensors.csv").write_text(text)
    return Sensors.read(y, folder / "sensors.csv", *arguments, **options)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("x,y,value,weight\n0.25,0.5,7,2\n1,0,8,4\n", {}),
        ("Sensor;Weight;T;Y;X\nnorth 1;1;7;0,5;0,25\nsouth;2;8;0;1\n", {"weight": 2}),
        ("id x[mm] y[mm] z[mm] p weight\n1 250 500 0 7 2\n2 1000 0 0 8 4\n", {"unit": "m"}),
        ("A,0.25,0.5,7\nB,1,0,8\nA,0.25,0.5,7\n", {"weight": [2, 4]}),
        ("x,y,p,q,weight\n0.25,0.5,0,7,2\n1,0,0,8,4\n", {"name": "Q"}),
    ],
)
def test_a_table_gives_what_arrays_give(y, tmp_path, text, options):
    sensors = read(y, tmp_path, text, **options)
    assert sensors.checksum == Sensors(y, [[0.25, 0.5], [1, 0]], [7, 8], [2, 4]).checksum
    assert sensors.checksum != Sensors(y, [[0.25, 0.5], [1, 0]], [7, 9], [2, 4]).checksum
    assert sensors.values.tolist() == [[7], [8]] and sensors.times is None


@pytest.mark.parametrize("header", ["t,x,y,T", "T,X,Y,VALUE", "Time (s),x,y,T (K)"])
def test_a_table_in_time_may_be_in_any_order(y, tmp_path, header):
    sensors = read(y, tmp_path, f"{header}\n1,1,1,4\n0.5,0,0,1\n0.5,1,1,2\n1,0,0,3\n")
    assert sensors.times.tolist() == [0.5, 1]
    assert sensors.points.tolist() == [[1, 1], [0, 0]]
    assert sensors.values[..., 0].tolist() == [[2, 1], [4, 3]]


def test_components_go_by_their_names(y, tmp_path):
    vector = function(y.function_space.mesh, ("Lagrange", 1, (2,)))
    assert read(vector, tmp_path, "uy,ux,y,x\n2,1,0,0\n").values.tolist() == [[1, 2]]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("x,y,v\n0,0,1\n\n2,0,1\n", r"sensors.csv, line 4: \(2, 0\) is outside the domain"),
        ("x,y,v\n0,0,1\n1,0,\n", "line 3: column 'v' has no value"),
        ("x,y,v\n0,0,1\n0,0,2\n", "line 3 repeats the point of line 2"),
        ("x,y,a,b\n0,0,1,2\n", "1 column of values is needed, and it has 'a', 'b'"),
        ("0,0,1,2\n1,1,1,2\n", "Add a header"),
        ("x,y,value,sigma\n0,0,1,2\n", "'sigma' would have no effect"),
        ("x,y,v,weight\n0,0,1,1\n1,1,1,-1\n", "line 3: the weight is negative"),
        ("t,x,y,v,weight\n1,0,0,1,1\n2,0,0,1,2\n", "line 3: the weight differs"),
        ("x [mm],y [mm],v\n100,200,1\n300,400,1\n", "units seem to differ"),
    ],
)
def test_bad_tables_are_refused_by_line(y, tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        read(y, tmp_path, text)


def test_a_file_beside_the_problem_comes_first(y, tmp_path, monkeypatch):
    (tmp_path / "problem").mkdir()
    for name, value in [("problem/a.csv", 1), ("a.csv", 2), ("b.csv", 3)]:
        (tmp_path / name).write_text(f"x,y,value\n0,0,{value}\n")
    monkeypatch.chdir(tmp_path)
    token = problem_folder.set(tmp_path / "problem")
    try:
        assert [Sensors.read(y, name).values.item() for name in ("a.csv", "b.csv")] == [1, 3]
        with pytest.raises(InputError, match=r"c\.csv: No such file.* looked for in .*problem and"):
            Sensors.read(y, "c.csv")
    finally:
        problem_folder.reset(token)
    assert Sensors.read(y, "a.csv").values.item() == 2
