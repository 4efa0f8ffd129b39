"""Fields that VTU and XDMF files hold on other meshes."""

import os

from mpi4py import MPI

import basix.ufl
import h5py
import meshio
import numpy as np
import pytest
import ufl
from dolfinx import fem, io
from dolfinx.mesh import CellType, create_mesh, create_unit_cube, create_unit_square

from app import InputError
from app.problem.data.fields import other_mesh, unstructured
from app.problem.data.fields.field import read_field
from app.storage.result_writer import save_result

SELF = MPI.COMM_SELF
# The unit square: a quadrilateral, two triangles, a line, and a point that no cell uses.
POINTS = np.array([[0, 0], [0.5, 0], [1, 0], [0, 1], [0.5, 1], [1, 1], [9, 9]]) @ np.eye(2, 3)
CELLS = [("line", [[0, 1]]), ("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]])]


def linear(x):
    return 1 + 2 * x[0] - 3 * x[1] + 5 * x[2]


def interpolated(mesh, formula, kind=("Lagrange", 1)):
    function = fem.Function(fem.functionspace(mesh, kind), name="f")
    function.interpolate(formula)
    return function


def assert_is(field, formula):
    x = field.function_space.tabulate_dof_coordinates().T
    assert field.x.array == pytest.approx(np.transpose(formula(x)).ravel(), abs=1e-11)


def write_xdmf(path, function, times=(0,)):
    with io.XDMFFile(SELF, path, "w") as file:
        file.write_mesh(function.function_space.mesh)
        for time in times:
            file.write_function(function, time)
    return path


def write(path, points=POINTS, cells=CELLS, **data):
    meshio.write(path, meshio.Mesh(points, cells, **data))
    return path


@pytest.fixture(scope="module")
def square():
    return create_unit_square(SELF, 4, 4)


@pytest.mark.parametrize("suffix", [".vtu", ".xdmf"])
def test_point_and_cell_arrays_on_mixed_cells(square, tmp_path, suffix):
    path = write(
        tmp_path / f"mixed{suffix}",
        point_data={"T": linear(POINTS.T), "flow": POINTS * 2},
        cell_data={"k": [[7.0], [1.0], [2.0, 3.0]], "flux": [[7.0], [0.0], [0.0, 0.0]]},
    )
    assert_is(read_field(square, path, "t")[0], linear)
    assert_is(read_field(square, path, "flow")[0], lambda x: 2 * x[:2])
    coarse = create_unit_square(SELF, 2, 1)
    k = read_field(coarse, path, "k")[0]
    assert_is(k, lambda x: np.where(x[0] < 0.5, 1, np.where(x[1] < 0.5, 2, 3)))
    if suffix == ".xdmf":
        for name, message in [(None, "arrays 'T', 'flow'"), ("q", "no array"), ("flux", "facets")]:
            with pytest.raises(InputError, match=message):
                read_field(square, path, name)


@pytest.mark.mpi
def test_the_fields_of_an_earlier_run(comm, folder):
    earlier = create_unit_cube(comm, 2, 3, 2)
    support = np.ones(earlier.topology.index_map(3).size_local, bool)
    save_result(folder, {}, [{"u": interpolated(earlier, linear)}], support)
    assert_is(read_field(create_unit_cube(comm, 3, 2, 3), folder / "fields.vtu", "u")[0], linear)


def test_what_dolfinx_writes(square, tmp_path):
    cube = interpolated(create_unit_cube(SELF, 2, 2, 2, CellType.hexahedron), linear)
    path = write_xdmf(tmp_path / "cube.xdmf", cube)
    assert_is(read_field(create_unit_cube(SELF, 3, 3, 3), path)[0], linear)
    with pytest.raises(InputError, match="3 coordinates that vary, and the domain has 2"):
        read_field(square, path)
    cells = interpolated(square, lambda x: x[:2], ("DG", 0, (2,)))
    assert_is(read_field(square, write_xdmf(tmp_path / "cells.xdmf", cells))[0], lambda x: x[:2])
    with pytest.raises(InputError, match="'f' at 2 times"):
        read_field(square, write_xdmf(tmp_path / "series.xdmf", cells, (0, 1)))


def test_quadratic_cells_keep_their_middle_nodes(tmp_path):
    def bowl(x):
        return x[0] ** 2 + x[0] * x[1] - x[2] ** 2

    earlier = interpolated(create_unit_cube(SELF, 1, 1, 1), bowl, ("Lagrange", 2))
    with io.VTKFile(SELF, tmp_path / "p2.pvd", "w") as file:
        file.write_function(earlier)
    (path,) = tmp_path.glob("*.pvtu")
    assert_is(read_field(create_unit_cube(SELF, 2, 2, 2), path)[0], bowl)


def test_heavy_data_are_part_of_the_checksum_and_of_the_limit(square, tmp_path):
    path = write_xdmf(tmp_path / "f.xdmf", interpolated(square, linear))
    before = read_field(square, path)[1]
    with h5py.File(path.with_suffix(".h5"), "r+") as file:
        file["Function/f/0"][...] *= 2
    field, after, _ = read_field(square, path)
    assert before != after == read_field(square, path)[1]
    assert_is(field, lambda x: 2 * linear(x))
    os.truncate(path.with_suffix(".h5"), other_mesh.MAX_BYTES)
    with pytest.raises(InputError, match="larger than the limit"):
        read_field(square, path)


def test_a_hole_in_the_other_mesh_is_no_data(square, tmp_path):
    points = square.geometry.x
    cells = square.geometry.dofmaps[0]
    cells = [
        ("triangle", cells[np.abs(points[cells].mean(axis=1)[:, :2] - 0.5).max(axis=1) > 0.25])
    ]
    path = write(tmp_path / "frame.xdmf", points, cells, point_data={"f": linear(points.T)})
    with pytest.raises(InputError, match=r"no data .* as at \(0.5, 0.5\)"):
        read_field(square, path)
    assert_is(read_field(square, path, outside="bridge")[0], linear)
    path = write(tmp_path / "half.xdmf", cells=CELLS[1:2], cell_data={"f": [[4.0]]})
    with pytest.raises(InputError, match="no data for about 50 %"):
        read_field(square, path)
    assert_is(read_field(square, path, outside=1)[0], lambda x: np.where(x[0] < 0.5, 4, 1))


def test_a_curved_surface(tmp_path):

    def arch(n):
        flat = create_unit_square(SELF, n, 2).geometry
        angle, along = 2 * flat.x[:, 0], flat.x[:, 1]
        return np.column_stack([np.cos(angle), along, np.sin(angle)]), flat.dofmaps[0].copy()

    points, cells = arch(8)
    path = write(
        tmp_path / "arch.xdmf", points, [("triangle", cells)], point_data={"f": points[:, 1]}
    )
    points, cells = arch(13)
    element = ufl.Mesh(basix.ufl.element("P", "triangle", 1, shape=(3,)))
    mesh = create_mesh(SELF, cells.astype(np.int64), element, points)
    assert_is(read_field(mesh, path)[0], lambda x: x[1])
    mesh.geometry.x[:, ::2] *= 1.1
    with pytest.raises(InputError, match="no data for about 100 %"):
        read_field(mesh, path)


def test_damaged_files_are_refused(square, tmp_path):
    values = linear(POINTS.T)
    with pytest.raises(InputError, match="no point or cell data"):
        read_field(square, write(tmp_path / "bare.xdmf"))
    for bad, message in [(np.inf, r"infinite at \(0.5, 0\)"), (np.nan, r"no value .* \(0.5, 0\)")]:
        values[1] = bad
        with pytest.raises(InputError, match=message):
            read_field(square, write(tmp_path / "bad.xdmf", point_data={"f": values}))
    (tmp_path / "bad.h5").unlink()
    with pytest.raises(InputError, match=r"'bad\.h5' is missing"):
        read_field(square, tmp_path / "bad.xdmf")
    (tmp_path / "cut.xdmf").write_bytes((tmp_path / "bad.xdmf").read_bytes()[:200])
    with pytest.raises(InputError, match="truncated"):
        read_field(square, tmp_path / "cut.xdmf")


def test_too_many_simplices():
    count = unstructured.MAX_SIMPLICES + 1
    lines = unstructured.Cells(
        "line", np.broadcast_to(np.int8([0, 1]), (count, 2)), np.arange(count)
    )
    with pytest.raises(InputError, match="5,000,001 simplices"):
        unstructured.on_cells(np.eye(2), [lines], np.ones((2, 1)), False, 1, False)
