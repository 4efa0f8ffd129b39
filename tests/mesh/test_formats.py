"""Each reader, on small files of the rectangle 2 × 1 with the traits of other programs' files."""

import codecs
import gzip
import unicodedata

from mpi4py import MPI

import gmsh
import meshio
import numpy as np
import pytest
from dolfinx import fem, io
from dolfinx import mesh as dmesh
from mesh_files import check, load, load_text

from app.core.errors import InputError
from app.mesh.read.formats.vtk import read_grid

POINTS = np.array([(0, 0, 0), (1, 0, 0), (2, 0, 0), (0, 1, 0), (1, 1, 0), (2, 1, 0)], dtype=float)
CELLS = [("line", [[0, 3]]), ("quad", [[0, 1, 4, 3]]), ("triangle", [[1, 2, 5], [1, 5, 4]])]
LABELS = [[7], [1], [2, 2]]
NUMBERED = ({"1": 1, "2": 1}, {"7": 1})

# Gaps in the node numbers, a tagged point on no cell, one entity for several groups, a cell in two
# groups and one in none, and a number that recurs in another dimension.
MSH2 = """$MeshFormat
2.2 0 8
$EndMeshFormat
$PhysicalNames
2
1 1 "côté gauche"
2 1 "steel"
$EndPhysicalNames
$Nodes
7
10 0 0 0
20 1 0 0
30 2 0 0
40 0 1 0
50 1 1 0
60 2 1 0
99 5 5 0
$EndNodes
$Elements
6
1 15 2 4 1 99
2 1 2 1 1 10 40
3 3 2 1 1 10 20 50 40
4 2 2 1 1 20 30 60
5 2 2 2 1 20 30 60
6 2 2 0 1 20 60 50
$EndElements
"""
ABAQUS = """*Heading
** A comment
*Part, name=Unused
*Node
1, 9., 9.
*End Part
*Part, name=Plate
*Node
10, 0., 0.
20, 1., 0.
30, 2.D0, 0.
*NODE, NSET=top
40, 0., 1.
** Another
50, 1., 1.
60, 2., 1.
*Element, type=CPE3
5, 20, 30,
 60
7, 20, 60, 50
*Element, type=CPS4R, elset=Steel
3, 10, 20, 50, 40
*Elset, elset=odd, generate
3, 5, 2
*Elset, elset=both
STEEL, 7
*End Part
*Assembly, name=Assembly
*Instance, name=Plate-1, part=Plate
*End Instance
*Node
10, 8., 8., 8.
*Nset, nset=reference
10, 20
*Nset, nset="côté gauche", instance=Plate-1
10, 40,
*End Assembly
"""
MEDIT = """MeshVersionFormatted 1
# A comment
Dimension
2
Vertices 6
0 0 0  1 0 0  2 0 0  0 1 0  1 1 0  2 1 0
RequiredEdges 1 1
Edges 1 1 4 7
Quadrilaterals
1
1 2 5 4 1
Triangles
2
2 3 6 2
2 6 5 2
End
"""
REFERRING = """<?xml version="1.0"?><!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" [<!ENTITY n "4">]>
<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain>
<DataItem Name="cells" NumberType="Int" Dimensions="2 3">1 2 3 1 3 4</DataItem>
<Geometry Type="XY"><DataItem ItemType="HyperSlab">
  <DataItem Dimensions="3 2">0 1  1 1  &n; 2</DataItem>
  <DataItem Dimensions="&n; 3">9 0 0  9 2 0  9 2 1  9 0 1</DataItem>
</DataItem></Geometry>
<Grid><Geometry Reference="/Xdmf/Domain/Geometry[1]"/>
  <Topology Type="Polygon" BaseOffset="1">
    <DataItem Reference="XML">/Xdmf/Domain/DataItem[@Name="cells"]</DataItem></Topology>
  <Set Name="lower" SetType="Cell"><DataItem NumberType="Int" Dimensions="1">0</DataItem></Set>
  <Set Name="top" SetType="Node"><DataItem NumberType="Int" Dimensions="2">2 3</DataItem></Set>
  <Set Name="rim" SetType="Edge"/>
</Grid></Domain></Xdmf>
"""
OF_PART = {"Steel": 1, "odd": 1.5, "both": 1.5}
TEXTS = {
    ".msh": (MSH2, ({"steel": 1.5, "1": 1.5, "2": 0.5}, {"côté gauche": 1, "1": 1})),
    ".inp": (
        ABAQUS,
        (
            OF_PART | {f"Plate-1.{k}": v for k, v in OF_PART.items()},
            {"top": 2, "Plate-1.top": 2, "côté gauche": 1},
        ),
    ),
    ".mesh": (MEDIT, NUMBERED),
}


def write(path, array="MaterialIDs", **options):
    meshio.write(path, meshio.Mesh(POINTS, CELLS, cell_data={array: LABELS}), **options)
    return path


def from_windows(path, content):
    """The same text with another name, line end and byte-order mark."""
    path = path.with_name(f"mön $(maillage) 1{path.suffix.upper()}")
    path.write_bytes(codecs.BOM_UTF8 + content.replace(b"\n", b"\r\n"))
    return path


@pytest.mark.parametrize("suffix", TEXTS)
def test_text_formats_however_they_were_saved(tmp_path, suffix):
    text, groups = TEXTS[suffix]
    path = tmp_path / f"a{suffix}"
    path.write_text(text, encoding="utf-8")
    check(load(path), groups)
    check(load(from_windows(path, unicodedata.normalize("NFD", text).encode())), groups)


@pytest.mark.parametrize(("encoding", "noted"), [("utf-16", False), ("cp1252", True)])
def test_other_encodings(tmp_path, encoding, noted):
    (tmp_path / "a.inp").write_text(ABAQUS, encoding=encoding)
    mesh = load(tmp_path / "a.inp")
    check(mesh, TEXTS[".inp"][1])
    assert ("Windows-1252" in mesh.note) == noted


def test_a_stray_byte_leaves_the_names_alone(tmp_path):
    (tmp_path / "a.inp").write_bytes(b"** 20 \xb0C\n" + ABAQUS.encode())
    check(load(tmp_path / "a.inp"), TEXTS[".inp"][1])


@pytest.mark.parametrize(("version", "binary"), [(2.2, True), (4.1, False), (4.1, True)])
def test_second_order_gmsh_files(tmp_path, version, binary):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.model.occ.addBox(0, 0, 0, 2, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(3, [1], 1, "solid")
        gmsh.model.addPhysicalGroup(2, [1, 2], 1, "ends")
        gmsh.model.addPhysicalGroup(2, [2, 3], 5, "1")
        options = {"MshFileVersion": version, "Binary": binary, "ElementOrder": 2, "MeshSizeMin": 1}
        gmsh.option.setNumber("General.Terminal", 0)
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(tmp_path / "a.msh"))
    finally:
        gmsh.finalize()
    mesh = load(tmp_path / "a.msh")
    check(mesh, ({"solid": 2, "1": 2}, {"ends": 2, "1": 3, "5": 3}))
    assert mesh.note == f"took the corners of {len(mesh.cells)} higher-order cells"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {}),
        ("a.vtk", {"binary": True}),
        ("a.xdmf", {"compression": "gzip"}),
        ("a.xdmf", {"data_format": "Binary"}),
        ("a.meshb", {}),
    ],
)
def test_binary_formats(tmp_path, name, options):
    check(load(write(tmp_path / name, **options)), NUMBERED)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("a.vtu", {"binary": False}),
        ("a.vtk", {"binary": False}),
        ("a.xdmf", {"data_format": "XML"}),
    ],
)
def test_markup_from_windows(tmp_path, name, options):
    path = write(tmp_path / name, array="anything", **options)
    check(load(from_windows(path, path.read_bytes())), NUMBERED)


def test_a_structured_vtk_grid(tmp_path):
    (tmp_path / "a.vtk").write_text(
        "# vtk DataFile Version 3.0\nvoxels\nASCII\nDATASET STRUCTURED_POINTS\n"
        "DIMENSIONS 3 2 2\nORIGIN 0 0 0\nSPACING 1 1 1\n"
    )
    check(load(tmp_path / "a.vtk"), ({}, {}))


def test_pieces_of_a_vtu_file_are_joined(tmp_path):
    piece = """<Piece NumberOfPoints="3" NumberOfCells="1"><Points>
    <DataArray type="Float64" NumberOfComponents="3" format="ascii">0 0 0 2 1 0 {}</DataArray>
    </Points><Cells><DataArray type="Int32" Name="connectivity" format="ascii">0 1 2</DataArray>
    <DataArray type="Int32" Name="offsets" format="ascii">3</DataArray>
    <DataArray type="UInt8" Name="types" format="ascii">5</DataArray></Cells></Piece>"""
    (tmp_path / "a.vtu").write_text(
        '<VTKFile type="UnstructuredGrid"><UnstructuredGrid>'
        f"{piece.format('2 0 0')}{piece.format('0 1 0')}</UnstructuredGrid></VTKFile>"
    )
    mesh = load(tmp_path / "a.vtu")
    check(mesh, ({}, {}))
    assert len(mesh.points) == 4


@pytest.mark.parametrize("encoding", ["HDF5", "ASCII"])
def test_xdmf_with_tags_from_dolfinx(tmp_path, encoding):
    mesh = dmesh.create_rectangle(MPI.COMM_SELF, [(0, 0), (2, 1)], (2, 2))
    mesh.topology.create_connectivity(1, 2)
    with io.XDMFFile(mesh.comm, tmp_path / "a.xdmf", "w", io.XDMFFile.Encoding[encoding]) as file:
        file.write_mesh(mesh)
        for dim, limit in ((2, 1.01), (1, 0.01)):
            entities = dmesh.locate_entities(mesh, dim, lambda x, limit=limit: x[0] < limit)
            tags = dmesh.meshtags(mesh, dim, entities, 10 + dim)
            tags.name = f"labels {dim}"
            file.write_meshtags(tags, mesh.geometry)
        function = fem.Function(fem.functionspace(mesh, ("DG", 0)), name="material")
        function.x.array[:] = 12
        for time in (0.0, 1.0):
            file.write_function(function, time)
    loaded = load(tmp_path / "a.xdmf")
    check(loaded, ({"12": 1}, {"11": 1}))
    assert loaded.note == ""


def test_abaqus_includes_and_placement(tmp_path):
    placed = ABAQUS.replace("*End Instance", "1, 0, 0\n0, 0, 0, 0, 0, 1, 90\n*End Instance")
    (tmp_path / "the plate.inp").write_text(placed, encoding="utf-8")
    (tmp_path / "a.inp").write_text('*INCLUDE, INPUT="the plate.inp"')
    points = load(tmp_path / "a.inp").points
    assert points == pytest.approx(np.column_stack([-POINTS[:, 1], POINTS[:, 0] + 1]))


@pytest.mark.parametrize(
    "name", ["a.vtu", "a.vtk", "a.xdmf", "a.meshb", "a.msh", "a.inp", "a.mesh"]
)
def test_truncated_files_are_refused(tmp_path, capfd, name):
    path = tmp_path / name
    content = TEXTS[path.suffix][0].encode() if path.suffix in TEXTS else write(path).read_bytes()
    path.write_bytes(content[: len(content) * 2 // 3])
    capfd.readouterr()
    with pytest.raises(InputError, match="truncated"):
        load(path)
    assert capfd.readouterr() == ("", "")


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("a.msh", "", "empty"),
        ("a.msh", "Point(1) = {0, 0, 0}; // $EndElements", "not that of a mesh"),
        ("a.msh", MSH2.partition("$Elements")[0], "holds no cells"),
        ("a.msh", MSH2.replace("20 60 50", "20 60 51"), "damaged"),
        ("a.vtk", "hello", "not that of a mesh"),
        ("a.xdmf", "<Xdmf/>", "no grid"),
        ("a.xdmf", REFERRING.replace('"cells"]', '"gone"]'), "refers to .*gone"),
        ("a.xdmf", REFERRING.replace("HyperSlab", "Function"), "type Function"),
        ("a.xdmf", REFERRING.replace('Type="Polygon"', 'Type="Polyline"'), "polyline_3"),
        ("a.xdmf", REFERRING.replace("BaseOffset", "Order"), "Order"),
        ("a.xdmf", '<Xdmf><Grid Reference="/Xdmf/Grid"/></Xdmf>', "circle"),
        ("a.mesh", MEDIT.replace("RequiredEdges", "Polygons"), "its Polygons"),
        ("a.mesh", MEDIT.replace("Triangles", "TrianglesP2"), "its TrianglesP2"),
        ("a.mesh", MEDIT.replace("1 2 5 4 1", "1 2 5 4 3 3 6 6 1"), "of second order"),
    ],
    ids=lambda value: value[:20],
)
def test_other_files_are_refused(tmp_path, name, text, message):
    (tmp_path / name).write_text(text, encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load(tmp_path / name)


def test_xdmf_names_its_missing_data_file(tmp_path):
    path = write(tmp_path / "a.xdmf")
    path.with_suffix(".h5").unlink()
    with pytest.raises(InputError, match=r"a\.h5' is missing"):
        load(path)


@pytest.mark.parametrize(("text", "name"), [(MSH2, "a.txt"), (MEDIT, "a.msh"), (ABAQUS, "a.gz")])
def test_the_content_chooses_the_reader(tmp_path, text, name):
    pack = gzip.compress if name == "a.gz" else bytes
    (tmp_path / name).write_bytes(pack(text.encode()))
    check(load(tmp_path / name), dict(TEXTS.values())[text])


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("MFEM mesh v1.0\n\ndimension\n2\n", "MFEM"),
        ('(0 "GAMBIT to Fluent File")\n(2 2)\n', "Fluent"),
        ("*KEYWORD\n*NODE\n1 0 0 0\n", "LS-DYNA"),
        ("% A comment\nNDIME= 2\n", "SU2"),
        ("4 2 4\n0 0 1\n", "FreeFEM"),
        ("$NOD\n1\n", "MSH 1"),
        ("/PREP7\nNBLOCK,6,SOLID\n", "ANSYS CDB"),
        ("version https://git-lfs.example/spec/v1\n", "Git LFS pointer"),
        ('<VTKFile type="Collection"></VTKFile>', "VTK collection"),
    ],
)
def test_an_intact_file_of_another_format_is_named(tmp_path, text, name):
    with pytest.raises(InputError, match=f"^it is in the {name} format, which is not read"):
        load_text(tmp_path, text, "a.msh")


@pytest.mark.parametrize(("name", "kind"), [("a.msh", "ansys"), ("a.ply", "ply"), ("a.off", "off")])
def test_meshios_other_formats_are_not_called_damaged(tmp_path, name, kind):
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, CELLS[2:]), kind)
    with pytest.raises(InputError, match="which is not read"):
        load(tmp_path / name)


@pytest.mark.parametrize(("version", "binary"), [(2.2, False), (2.2, True), (4.1, False)])
def test_partitions_leave_the_groups_alone(tmp_path, version, binary):
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        gmsh.model.occ.addRectangle(0, 0, 0, 2, 1)
        gmsh.model.occ.synchronize()
        gmsh.model.addPhysicalGroup(2, [1], 1, "plate")
        gmsh.model.addPhysicalGroup(1, [4], 1, "left")
        options = {"MshFileVersion": version, "Binary": binary, "SaveAll": version > 4}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(2)
        gmsh.option.setNumber("Mesh.PartitionCreateGhostCells", 1)
        gmsh.model.mesh.partition(3)
        gmsh.write(str(tmp_path / "a.msh"))
        gmsh.option.setNumber("Mesh.PartitionSplitMeshFiles", 1)
        gmsh.write(str(tmp_path / "piece.msh"))
    finally:
        gmsh.finalize()
    mesh = load(tmp_path / "a.msh")
    check(mesh, ({"plate": 2, "1": 2}, {"left": 1, "1": 1}))
    assert not mesh.note
    if version > 4:
        piece = load(tmp_path / "piece_1.msh")
        assert "only 1 of its 3 partitions" in piece.note
        assert len(piece.cells) == pytest.approx(len(mesh.cells) / 3, rel=0.1)


@pytest.mark.parametrize("name", ["a.xdmf", "a.meshb"])
def test_negative_tags_are_groups(tmp_path, name):
    tags = {"cell_tags": [[-8], [-6], [0, 0]]}
    meshio.write(tmp_path / name, meshio.Mesh(POINTS, CELLS, cell_data=tags))
    check(load(tmp_path / name), ({"-6": 1, "0": 1}, {"-8": 1}))


def test_rival_arrays_are_named(tmp_path):
    meshio.write(
        tmp_path / "a.xdmf", meshio.Mesh(POINTS, CELLS, cell_data={"p": LABELS, "q": LABELS})
    )
    mesh = load(tmp_path / "a.xdmf")
    check(mesh, ({}, {}))
    assert "no groups from the arrays p, q" in mesh.note


def test_xdmf_references_slabs_and_sets(tmp_path):
    mesh = load_text(tmp_path, REFERRING)
    check(mesh, ({"lower": 1}, {"top": 2}))
    assert mesh.note == "left out its Set 'rim'"


def test_xdmf_that_includes_a_mesh_from_another_folder(tmp_path):
    (tmp_path / "sub").mkdir()
    write(tmp_path / "sub" / "a.xdmf")
    text = """<Xdmf xmlns:xi="http://www.w3.org/2001/XInclude"><Domain><Grid>
    <xi:include href="sub/a.xdmf"
      xpointer="xpointer(//Grid[1]/*[self::Topology or self::Geometry])"/>
    <Attribute Name="region" Center="Cell"><DataItem Dimensions="4">3 4 5 4</DataItem></Attribute>
    </Grid></Domain></Xdmf>"""
    check(load_text(tmp_path, text), ({"4": 1.5, "5": 0.5}, {"3": 1}))


def test_parallel_vtu_with_a_hidden_cell(tmp_path):
    for k in range(2):
        data = {
            "vtkGhostType": [np.array([0, 32 * k], np.uint8)],
            "region": [np.full(2, k, np.int32)],
        }
        piece = meshio.Mesh(POINTS - (1 - k, 0, 0), CELLS[2:], cell_data=data)
        meshio.write(tmp_path / f"é {k}.vtu", piece)
    mesh = load_text(
        tmp_path,
        """<VTKFile type="PUnstructuredGrid"><PUnstructuredGrid><PCellData>
        <PDataArray type="UInt8" Name="vtkGhostType"/><PDataArray type="Int32" Name="region"/>
        </PCellData><PPoints><PDataArray type="Float64" NumberOfComponents="3"/></PPoints>
        <Piece Source="é 0.vtu"/><Piece Source="é 1.vtu"/></PUnstructuredGrid></VTKFile>""",
    )
    check(mesh, ({"0": 1, "1": 0.5}, {}), 1.5)
    assert len(mesh.points) == 6


def test_a_vtk_grid_has_its_arrays(tmp_path):
    meshio.write(tmp_path / "a.vtu", meshio.Mesh(POINTS, CELLS, {"p": POINTS}, {"c": LABELS}))
    grid = read_grid(tmp_path / "a.vtu")
    assert np.array_equal(grid["point_arrays"]["p"], grid["points"])
    assert grid["cell_arrays"]["c"].tolist() == [7, 1, 2, 2]
