"""MED, UNV, Nastran, Exodus, Netgen and legacy FEniCS, with what their usual readers lose."""

import gzip
import shutil
from itertools import combinations

from mpi4py import MPI

import gmsh
import h5py
import meshio
import numpy as np
import pytest
from mesh_files import check, facet_centre, load, load_text
from scipy.io import netcdf_file

from app.core.errors import InputError
from app.mesh.load import load_mesh
from app.mesh.read.read import read

SQUARES = np.array([(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1)], dtype=float)
TRIANGLES = np.array([(0, 1, 4), (0, 4, 3), (1, 2, 5), (1, 5, 4)])


@pytest.fixture(scope="module")
def from_gmsh(tmp_path_factory):
    """A box 2 × 1 × 1 of second order, with two groups that have the same number."""
    folder = tmp_path_factory.mktemp("exported")
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [1], 1, "solid")
        gmsh.model.addPhysicalGroup(2, [1, 3], 1, "wände")
        for name, value in {"ElementOrder": 2, "MeshSizeMin": 1, "SaveElementTagType": 2}.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        for name in ("a.med", "a.unv"):
            gmsh.write(str(folder / name))
        for layout in range(3):
            gmsh.option.setNumber("Mesh.BdfFieldFormat", layout)
            gmsh.write(str(folder / f"{layout}.bdf"))
    finally:
        gmsh.finalize()
    return folder


@pytest.mark.parametrize(
    ("name", "groups"),
    [
        ("a.med", ({"solid": 2, "-3": 2}, {"wände": 3, "-1": 1, "-2": 2})),
        ("a.unv", ({"solid": 2, "1": 2}, {"wände": 3, "1": 3})),
        *((f"{layout}.bdf", ({"1": 2}, {"1": 3})) for layout in range(3)),
    ],
)
def test_gmshs_exports(from_gmsh, name, groups):
    mesh = load(from_gmsh / name)
    check(mesh, groups)
    assert "took the corners" in mesh.note


@pytest.mark.parametrize("name", ["a.med", "a.unv"])
def test_cut_exports_are_refused(from_gmsh, tmp_path, name):
    content = (from_gmsh / name).read_bytes()
    (tmp_path / name).write_bytes(content[: len(content) * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        load(tmp_path / name)


def test_med_with_node_groups_a_shared_family_and_a_later_version(tmp_path):
    cells = [("line", [[0, 3]]), ("triangle", TRIANGLES)]
    points = {"point_tags": [0, 0, 0, 2, 2, 2], "field": np.arange(6.0)}
    mesh = meshio.Mesh(SQUARES, cells, points, {"cell_tags": [[-6], [-6, -6, 0, -7]]})
    mesh.point_tags, mesh.cell_tags = {2: ["top"]}, {-6: ["left part", "both"], -7: ["both"]}
    meshio.write(tmp_path / "a.med", mesh)
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file["INFOS_GENERALES"].attrs["MAJ"] = 5
    facets = {"left part": 1, "both": 1, "-6": 1, "top": 2, "2": 2}
    check(load(tmp_path / "a.med"), ({"left part": 1, "both": 1.5, "-6": 1, "-7": 0.5}, facets))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda mesh: mesh.attrs.modify("REP", 1), "cylindrical"),
        (lambda mesh: mesh.parent.copy(mesh, "other"), "holds the meshes"),
        (lambda mesh: next(iter(mesh.values()))["MAI"].create_group("POE"), "element type POE"),
    ],
)
def test_med_refusals(from_gmsh, tmp_path, change, message):
    with h5py.File(shutil.copy(from_gmsh / "a.med", tmp_path), "r+") as file:
        change(next(iter(file["ENS_MAA"].values())))
    with pytest.raises(InputError, match=message):
        load(tmp_path / "a.med")


def unv(*elements, system="1 0 0\n0 1 0\n0 0 1\n0 0 0"):
    """A triangle of second order and one of its edges, as Salome writes them, and more elements."""

    def rows(*lines):
        return "".join("".join(f"{number:10}" for number in line) + "  \n" for line in lines)

    places = [(0, 0), (2, 0), (4, 0), (2, 0.5), (0, 1), (0, 0.5)]
    datasets = {
        2420: f"1\npart\n1 0 0\nGlobal\n{system}\n",
        2411: "".join(
            f"{rows((k, 1, 1, 11))}{x}D0 {y}D0 0\n" for k, (x, y) in enumerate(places, 1)
        ),
        2412: rows((1, 22, 2, 1, 7, 3), (0, 1, 1), (1, 2, 3), (2, 42, 2, 1, 7, 6), range(1, 7))
        + rows(*elements),
        2467: f"{rows((0, *[0] * 6, 1))}long side\n{rows((8, 1, 0, 0))}"
        f"{rows((1, *[0] * 6, 3))}7\n{rows((7, 1, 0, 0, 7, 5, 0, 0), (7, 6, 0, 0))}",
    }
    return "".join(f"    -1\n  {number}\n{body}    -1\n" for number, body in datasets.items())


def test_unv_from_salome_with_a_point_mass(tmp_path):
    mesh = load_text(tmp_path, unv((3, 161, 1, 1, 7, 1), (1,)))
    check(mesh, ({}, {"long side": 4, "0": 4, "7": 1, "1": 1}))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (unv((3, 312, 1, 1, 7, 5), range(1, 6)), "type 312"),
        (unv(system="1 0 0\n0 1 0\n0 0 1\n5 0 0"), "local coordinate system 1"),
        (unv().replace("2411", "781"), "dataset 781"),
        (unv() + "-1\n2477\n5 0 0 0 0 0 0 2\nall\n8 2 0 0 8 3 0 0\n-1\n", "'all' lists cells"),
    ],
    ids=["pyramid", "system", "early", "hole"],
)
def test_unv_refusals(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, text)


NASTRAN = """SOL 101
CEND
SET 1 = 1 THRU 5
BEGIN BULK
$ Every way to write a field
GRID           1
grid,2,,+1.,0.,0.
GRID\t3\t\t.2+1
GRID*                  4                              0.          10.D-1*G4
*G4                   0.
GRID           5           100-2     1.0
INCLUDE 'more
  .dat'
CQUAD4         1       7       1       2       5       4     30.     0.5+Q1
+Q1                           1.      1.      1.      1.
CTRIAR,2,8,2,3,6
CTRIA3         3               2       6       5
CBAR           4       9       1       4      0.      0.      1.
CONM2          5       1               1.
SPC1           3     123       4    THRU       6
SET3,1,ELEM,2,THRU,3
SET1,2,1,2
ENDDATA
GRID,6,,9.,9.
""".replace("100-2", "10.-1")


def test_nastran_fields_includes_and_sets(tmp_path):
    (tmp_path / "more.dat").write_text("GRID,6,,2.,1.")
    mesh = load_text(tmp_path, NASTRAN)
    check(mesh, ({"7": 1, "8": 0.5, "set1": 1}, {"9": 1, "spc3": 2}))
    assert mesh.note.startswith("left out the sets 2")
    assert "higher-order" not in mesh.note


def test_nastran_of_second_order_from_meshio(tmp_path):
    corners = np.vstack([np.zeros(3), np.diag([2.0, 2, 3])])
    middles = corners[[(0, 1), (1, 2), (0, 2), (0, 3), (1, 3), (2, 3)], :].mean(axis=1)
    cells = [("tetra10", [np.arange(10)])]
    meshio.write_points_cells(tmp_path / "a.nas", np.vstack([corners, middles]), cells)
    check(load(tmp_path / "a.nas"), ({}, {}))


def test_nastran_coordinate_systems(tmp_path):
    (tmp_path / "a.bdf").write_text(
        """GRDSET,,1
CORD2R,1,,10.,0.,0.,10.,0.,1.
,10.,1.,0.
CORD2C,2,1,0.,0.,0.,0.,0.,1.,+
+,1.,0.,0.
CORD1S,3,1,5,2
GRID,1,0
GRID,2,,1.,2.,3.
GRID,3,2,2.,90.,1.
GRID,4,3,2.,30.,0.
GRID,5,0,0.,0.,1.
"""
    )
    raw = read(tmp_path / "a.bdf")
    towards = np.array([8, 1, 0]) / np.sqrt(65)
    expected = [(0, 0, 0), (8, 1, 3), (8, 0, 1), towards + np.array([0, 0, 3**0.5]), (0, 0, 1)]
    assert raw.points == pytest.approx(np.array(expected))
    assert "no ENDDATA" in raw.notes[0]


@pytest.mark.parametrize(
    ("card", "message"),
    [
        ("CIFQUAD,9,1,1,2,3,4", "its CIFQUAD cards"),
        ("GRID 7 0 1. 1.", "not in columns"),
        ("GRIDB,9", "its GRIDB cards"),
        ("=,*1,=,*1.", "replicated"),
        ("BEGIN SUPER=1", "BEGIN SUPER=1"),
        ("GRID,6,4,1.", "coordinate system 4"),
        ("GRID,5,,7.", "same number"),
        ("CTRIA3,9,1,1,2,77", "lacks the GRID .*77"),
        ("CHEXA,9,1,1,2,3,4,5,6,+A\n+B,1,2", "continuation"),
    ],
)
def test_nastran_refusals(tmp_path, card, message):
    (tmp_path / "more.dat").write_text(f"GRID,6,,2.,1.\n{card}")
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, NASTRAN)


def exodus(path, points, kind, blocks, sizes=None, **arrays):
    """In classic netCDF, or in HDF5 as netCDF 4 lays it out."""
    sizes = {"num_dim": points.shape[1], "num_nodes": len(points)} | (sizes or {})
    arrays |= {f"connect{k}": np.add(nodes, 1) for k, nodes in enumerate(blocks, 1)}
    arrays = {
        name: np.array(values, "S33").view("S1").reshape(-1, 33)
        if name.endswith("names")
        else np.array(values, np.int32)
        for name, values in arrays.items()
    }
    if path.suffix == ".h5":
        with h5py.File(path, "w") as file:
            for name, size in sizes.items():
                file.create_dataset(name, (size,), "f").make_scale()
            file.update(arrays | dict(zip(("coordx", "coordy", "coordz"), points.T, strict=False)))
            for k in range(len(blocks)):
                file[f"connect{k + 1}"].attrs["elem_type"] = np.bytes_(kind)
        return path
    with netcdf_file(path, "w", version=2) as file:
        for name, values in (arrays | {"coord": points.T}).items():
            sizes |= {f"n{size}": size for size in values.shape}
            for key in sizes.keys() - file.dimensions.keys():
                file.createDimension(key, sizes[key])
            variable = file.createVariable(name, values.dtype, [f"n{n}" for n in values.shape])
            variable[:], variable.elem_type = values, kind
    return path


@pytest.mark.parametrize(
    ("name", "width", "sides"), [("a.e", 2, [3, 2]), ("a.h5", 3, [3, 2]), ("a.g", 3, [5, 4])]
)
def test_exodus_blocks_and_sets(tmp_path, name, width, sides):
    path = exodus(
        tmp_path / name,
        np.pad(SQUARES, ((0, 0), (0, width - 2))),
        "tri3",
        [TRIANGLES[:1], TRIANGLES[1:]],
        eb_prop1=[10, 20],
        eb_names=["", "rest"],
        ss_prop1=[1],
        ss_names=["ends"],
        elem_ss1=[2, 3],
        side_ss1=sides,
        ns_prop1=[1],
        node_ns1=[1, 2],
    )
    mesh = load(path)
    check(mesh, ({"10": 0.5, "20": 1.5, "rest": 1.5}, {"ends": 2, "1": 2, "nodeset_1": 1}))
    assert facet_centre(mesh, "ends") == pytest.approx((1, 0.5))


@pytest.mark.parametrize(
    ("kind", "corners", "faces"),
    [
        ("TETRA", "000 100 010 001", "124 234 134 123"),
        ("PYRAMID5", "000 100 110 010 001", "125 235 345 145 1234"),
        ("WEDGE", "000 100 010 001 101 011", "1245 2356 1346 123 456"),
        ("HEX8", "000 100 110 010 001 101 111 011", "1256 2367 3478 1458 1234 5678"),
    ],
)
def test_exodus_sides_of_solids(tmp_path, kind, corners, faces):
    points = np.array([list(corner) for corner in corners.split()], dtype=float)
    numbers = range(1, len(faces.split()) + 1)
    sets = {f"elem_ss{k}": [1] for k in numbers} | {f"side_ss{k}": [k] for k in numbers}
    mesh = load(exodus(tmp_path / "a.e", points, kind, [[range(len(points))]], **sets))
    for k, face in zip(numbers, faces.split(), strict=True):
        expected = points[[int(node) - 1 for node in face]].mean(axis=0)
        assert facet_centre(mesh, str(k)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("kind", "sizes", "message"),
    [("NSIDED", {}, "type NSIDED"), ("TRI", {"num_processors": 4, "num_procs_file": 1}, "piece")],
)
def test_exodus_refusals(tmp_path, kind, sizes, message):
    with pytest.raises(InputError, match=message):
        load(exodus(tmp_path / "a.e", SQUARES, kind, [TRIANGLES], sizes))


NETGEN = """# A comment
mesh3d
dimension
2
facedescriptors
1
1 0 0 1 1
surfaceelementsuv
2
 2 1 0 0 3 1 2 3 0 0 1 0 1 1
 3 2 0 0 3 1 3 4 0 0 1 1 0 1

{}
points
4
0 0 0
2 0 0
2 1 0
0 1 0
materials
2
1 air gap
2 1
bcnames
3
1\twall
2\t
3\twall
face_transparencies
1
2 1.0
endmesh
TextOutArchive
"""


@pytest.mark.parametrize(
    "segments",
    [
        "edgesegmentsgi2\n2\n1 0 1 2 -1 -1 1 0 1 0 1 1\n3 0 4 1 -1 -1 1 0 2 0 2 1",
        "edgesegmentsgi3\n2\n1 2 -1 -1 0 0.5 0\n4 1 -1 -1 0 1 2",
    ],
    ids=["older", "newer"],
)
def test_netgen_names(tmp_path, segments):
    text = NETGEN.format(segments)
    check(load_text(tmp_path, text), ({"air gap": 1, "1": 1, "2": 1}, {"wall": 3, "1": 2, "3": 1}))
    with pytest.raises(InputError, match="section 'polyelements'"):
        load_text(tmp_path, text.replace("face_transparencies", "polyelements"))
    with pytest.raises(InputError, match="truncated"):
        load_text(tmp_path, text.partition("materials")[0])


def mesh_function(dim, values):
    rows = "".join(f'<entity index="{k}" value="{value}"/>' for k, value in enumerate(values))
    head = f'<mesh_function type="uint" dim="{dim}" size="{len(values)}">'
    return f"<dolfin>{head}{rows}</mesh_function></dolfin>"


@pytest.fixture
def fenics_square(tmp_path):
    """The unit square in 8 × 8 squares, numbered at random, and its edges as each cell has them."""
    rng = np.random.default_rng(1)
    number = rng.permutation(81).reshape(9, 9)
    points = np.empty((81, 2))
    points[number] = np.stack(np.indices((9, 9)), axis=-1) / 8
    a, b, c, d = number[:-1, :-1], number[1:, :-1], number[1:, 1:], number[:-1, 1:]
    cells = rng.permutation(np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3))
    meshio.write(tmp_path / "a.xml", meshio.Mesh(points, [("triangle", cells)]))
    edges = [edge for cell in cells.tolist() for edge in list(combinations(sorted(cell), 2))[::-1]]
    return points, cells, edges


@pytest.mark.parametrize("x", [0, 0.25])
@pytest.mark.parametrize("order", [list, sorted], ids=["early", "late"])
def test_fenics_region_files_in_either_numbering(tmp_path, fenics_square, order, x):
    points, cells, edges = fenics_square
    marks = [5 * (points[edge, 0] == x).all() for edge in order(dict.fromkeys(edges))]
    regions = 1 + (points[cells, 0].mean(axis=1) > 0.75)
    (tmp_path / "a_facet_region.xml").write_text(mesh_function(1, marks))
    packed = gzip.compress(mesh_function(2, regions).encode())
    (tmp_path / "a_physical_region.xml.gz").write_bytes(packed)
    mesh = load(tmp_path / "a.xml")
    check(mesh, ({"1": 0.75, "2": 0.25}, {"5": 1, "0": 17 + 8 * 2**0.5}), 1)
    assert facet_centre(mesh, "5") == pytest.approx((x, 0.5))


def test_fenics_collections_inside_and_as_a_second_file(tmp_path, fenics_square):
    points, _, edges = fenics_square
    rows = "".join(
        f'<value cell_index="{k // 3}" local_entity="{k % 3}" value="4"/>'
        for k, edge in enumerate(edges)
        if (points[edge, 1] == 1).all()
    )
    markers = f'<mesh_value_collection type="uint" dim="1" size="8">{rows}</mesh_value_collection>'
    text = (tmp_path / "a.xml").read_text()
    mesh = load_text(tmp_path, text.replace("</mesh>", f"<domains>{markers}</domains></mesh>"))
    assert facet_centre(mesh, "4") == pytest.approx((0.5, 1))

    second = tmp_path / "sides.xml"
    second.write_text(f"<dolfin><mesh_function>{markers}</mesh_function></dolfin>")
    grouped, _ = load_mesh(MPI.COMM_SELF, tmp_path / "a.xml", facets=second, default_n={})
    assert (list(grouped.facets.values), len(grouped.facets.tags.indices)) == (["4"], 8)
    with pytest.raises(InputError, match="and no mesh"):
        load(second)


@pytest.mark.parametrize(
    ("marks", "message"),
    [([1, 2], "for 2 facets, and the mesh has 208"), (range(208), "either way")],
)
def test_fenics_region_files_that_do_not_fit(tmp_path, fenics_square, marks, message):
    (tmp_path / "a_facet_region.xml").write_text(mesh_function(1, marks))
    with pytest.raises(InputError, match=f"a_facet_region.xml.*{message}"):
        load(tmp_path / "a.xml")


def test_fenics_intervals(tmp_path):
    (tmp_path / "a_facet_region.xml").write_text(mesh_function(0, [0, 0, 3]))
    text = """<dolfin><mesh celltype="interval" dim="1"><vertices size="3">
    <vertex index="2" x="2"/><vertex index="0" x="0.5"/><vertex index="1" x="0"/></vertices>
    <cells size="2"><interval index="0" v0="2" v1="0"/><interval index="1" v0="0" v1="1"/></cells>
    </mesh></dolfin>"""
    mesh = load_text(tmp_path, text, "a.xml")
    check(mesh, ({}, {"0": 2, "3": 1}))
    assert facet_centre(mesh, "3") == pytest.approx([2])
    with pytest.raises(InputError, match="some of its vertices are missing"):
        load_text(tmp_path, text.replace('index="1" x', 'index="0" x'), "a.xml")
