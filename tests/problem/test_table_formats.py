"""Other programs' exports give the field that they hold, in their unit and with their gaps."""

import bz2
import gzip
import io
import lzma
import zipfile

from mpi4py import MPI

import numpy as np
import openpyxl
import pytest
import pyvista as pv
from dolfinx.mesh import create_rectangle, create_unit_square

from app import Domain, InputError, Sensors

X, Y = (a.ravel() for a in np.meshgrid(np.linspace(0, 1, 5), np.linspace(0, 1, 3)))
COUNT = len(X)


def truth(x, y):
    return 300 + 20 * x + 50 * y


T = truth(X, Y)


def rows(*columns, gap=" "):
    table = np.column_stack(np.broadcast_arrays(*columns))
    return "".join(gap.join(f"{number:.12g}" for number in row) + "\n" for row in table)


def wrapped(numbers, width=4):
    words = [f"{number:.12g}" for number in np.ravel(numbers)]
    return "".join(" ".join(words[i : i + width]) + "\n" for i in range(0, len(words), width))


def comsol(header, *values, unit="m", scale=1, gap="   "):
    facts = {"Model": "a.mph", "Version": "COMSOL 6.2.0.290", "Dimension": 2, "Nodes": COUNT}
    facts |= {"Expressions": len(values), "Description": "x, y", "Length unit": unit}
    joint = "," if gap == "," else ":        "
    title = "".join(f"% {key}{joint}{fact}\n" for key, fact in facts.items())
    return f"{title}% {header}\n" + rows(scale * X, scale * Y, *values, gap=gap)


def esri(header="xllcorner 0\nyllcorner 0\ncellsize 0.25\n", change=lambda pixels: pixels):
    x, y = np.meshgrid((np.arange(4) + 0.5) / 4, (np.arange(4)[::-1] + 0.5) / 4)
    return f"ncols 4\nnrows 4\n{header}" + wrapped(change(truth(x, y)))


def workbook(*sheets, hidden=()):
    book = openpyxl.Workbook()
    for cells in sheets:
        sheet = book.create_sheet(f"sheet {len(book.worksheets)}")
        for row in cells:
            sheet.append(row)
    for title in hidden:
        book[title].sheet_state = "hidden"
    book.save(file := io.BytesIO())
    return file.getvalue()


def archive(member):
    with zipfile.ZipFile(file := io.BytesIO(), "w") as opened:
        opened.writestr(member, CSV)
    return file.getvalue()


CSV = "x,y,T\n" + rows(X, Y, T, gap=",")
CELLS = [["x", "y", "T"], *np.column_stack([X, Y, T]).tolist()]
IN_MM = rows(1000 * X, 1000 * Y, T)
LONG = "ht.Qtot*2+comp1.a_long_name (W/m^3) @ t="
SERIES = comsol(f"x    y    {LONG}0 {LONG}10", 0, T)
TECPLOT = 'TITLE = "a zone"\nVARIABLES = "x", "y", "T"\n'
ZONE = "ZONE I=5, J=3, F=POINT\n"
POINTS = rows(X, Y, T)
PROFILE = "".join(f"({n}\n{wrapped(v, 1)})\n" for n, v in [("x", X), ("y", Y), ("temperature", T)])
METRES = {"unit": "m"}

EXPORTS = {
    "comsol": (comsol("x   y   T (K)", T), {}),
    "comsol in mm": (comsol("X   Y   T (K)", T, unit="mm", scale=1000), METRES),
    "comsol csv in µm": (comsol("x,y,f(x, y) (K)", T, unit="µm", scale=1e6, gap=","), METRES),
    "comsol r z": (comsol("r   z   T (K)", T), {}),
    "comsol cut plane": (comsol("cpl1x   cpl1y   Heat flux (W/m^2)", T), {}),
    "comsol by its whole name": (SERIES, {"name": f"{LONG}10"}),
    "comsol by its time": (SERIES, {"name": "t=10"}),
    "comsol long names": (comsol("x   y   p q (Pa) T of a (K)", 0, T), {"name": "T of a"}),
    "comsol sweep": (
        comsol("x   y   u @ 1: a=1 s, b=2 T (K) @ 1: a=1 s, b=2", 0, T),
        {"name": "T"},
    ),
    "comsol workbook": (
        workbook([line.split(",") for line in comsol("x,y,T", T, gap=",").splitlines()]),
        METRES,
    ),
    "comsol quoted": (
        '"'
        + comsol("x,y,T", T, unit="mm", scale=1000, gap=",")
        .replace(",", '","')
        .replace("\n", '"\n"')[:-1],
        METRES,
    ),
    "r z": ("z_mm,r_mm,T\n" + rows(1000 * Y, 1000 * X, T, gap=","), METRES),
    "unit in a comment": ("# Units: mm\n# x y T\n" + IN_MM, METRES),
    "unit in a title": ("Coordinates in mm.\n" + IN_MM.replace(" ", ";"), METRES),
    "another unit in a title": ("# Units: K\n# x y T\n" + POINTS, METRES),
    "fluent": (
        "cellnumber, x-coordinate, y-coordinate, temperature, x-coordinate, y-coordinate\n"
        + rows(np.arange(COUNT), X, Y, T, X + 1e-8, Y, gap=", "),
        {},
    ),
    "fluent profile": (f"((wall point {COUNT})\n{PROFILE})\n", {}),
    "tecplot": (TECPLOT + ZONE + POINTS, {}),
    "tecplot in one line": (
        'TITLE="a" VARIABLES="X mm", "Y mm", "T", "CHC" ZONE T="b" I=5, J=3, F=POINT\n'
        + rows(1000 * X, 1000 * Y, T, 1, gap=", "),
        METRES,
    ),
    "tecplot 360": (
        '# a remark\nVARIABLES = "CoordinateX"\n"CoordinateY"\n"T"\n'
        'DATASETAUXDATA LengthUnit="mm"\nZONE T="a"\n STRANDID=0, SOLUTIONTIME=0\n'
        " I=5, J=3, K=1, ZONETYPE=Ordered\n DATAPACKING=BLOCK\n DT=(SINGLE SINGLE SINGLE )\n"
        + wrapped(1000 * X)
        + "5*0 5*500 5*1000\n"
        + wrapped(T),
        METRES,
    ),
    "tecplot zones": (
        "variables = x (m) y (m) T\n"
        + "".join(f"zone i=5 j=2\n{rows(X[s], Y[s], T[s])}" for s in (slice(10), slice(5, 15))),
        {},
    ),
    "tecplot elements": (
        f"{TECPLOT}ZONE N={COUNT}, E=1, F=FEPOINT, ET=TRIANGLE\n{POINTS}1 2 6\n",
        {},
    ),
    "tecplot without axes": ('VARIABLES = "x/D" "y/D" "T"\n' + ZONE + POINTS, {}),
    "esri": (esri(), {}),
    "esri centres": (esri("XLLCENTER 0.125\nYLLCENTER 0.125\nDX 0.25\nDY 0.25\n"), {}),
    "esri with commas": (esri().replace(".", ","), {}),
    "gzip": (gzip.compress(CSV.encode()), {}),
    "bzip2": (bz2.compress(CSV.encode()), {}),
    "xz": (lzma.compress(esri().encode()), {}),
    "workbook": (workbook([["Read me"]], [["Plate"], [], *([None, *row] for row in CELLS)]), {}),
    "workbook with a hidden sheet": (workbook([[1, 2]], CELLS, hidden=["sheet 1"]), {}),
    "workbook of lines": (workbook([[line] for line in CSV.splitlines()]), {}),
    "workbook matrix": (
        workbook([[None, None, 0, 0.5, 1], [None, 0, 300, 310, 320], [None, 1, 350, 360, 370]]),
        {},
    ),
}


@pytest.fixture(scope="module")
def domain():
    return Domain(create_unit_square(MPI.COMM_SELF, 8, 8))


@pytest.fixture
def saved(tmp_path):
    def save(content, name="data.txt"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path / name

    return save


def errors(field):
    x, y, _ = field.function_space.tabulate_dof_coordinates().T
    return x, field.x.array - truth(x, y)


@pytest.mark.parametrize("kind", EXPORTS)
def test_an_export_gives_its_field_and_its_sensors(domain, saved, kind):
    content, options = EXPORTS[kind]
    assert errors(domain.field(saved(content), **options))[1] == pytest.approx(0, abs=1e-9)
    if "matrix" not in kind:
        sensors = Sensors.read(domain.function(), saved(content), **options)
        assert len(sensors.points) >= COUNT
        assert sensors.values[:, 0] == pytest.approx(truth(*sensors.points.T))


@pytest.mark.parametrize("header", ["y-velocity x-velocity", '"Velocity v" "Velocity u"'])
def test_components_as_fluent_and_piv_name_them(domain, saved, header):
    field = domain.field(saved(f"x y p {header}\n" + rows(X, Y, 0, 2, 1)), "velocity")
    assert field.x.array.reshape(-1, 2) == pytest.approx(np.tile([1, 2], (81, 1)))


VALID = X < 0.9
MASKED = {
    "paraview": '"T","vtkValidPointMask","Points:0","Points:1","Points:2"\n'
    + rows(T * VALID, VALID, X, Y, 0, gap=","),
    "vtk": "x,y,T,vtkValidPointMask\n"
    + rows(X, Y, T * VALID, VALID, gap=",").replace(",1\n", ",\1\n").replace(",0\n", ",\0\n"),
    "piv": 'VARIABLES = "x", "y", "T", "isValid"\n' + ZONE + rows(X, Y, T * VALID, VALID),
    "marker": "# NODATA_value: -999\nx y T\n" + rows(X, Y, np.where(VALID, T, -999)),
    "workbook": workbook(
        [["x", "y", "T", "valid"]]
        + [[x, y, t if x < 0.9 else "off", x < 0.9] for x, y, t in CELLS[1:]]
    ),
    "esri": esri(change=lambda pixels: np.where(np.arange(4) < 3, pixels, -9999)),
    "esri in single precision": esri(
        "xllcorner 0\nyllcorner 0\ncellsize 0.25\nNODATA_value -3.40282e+38\n",
        lambda pixels: np.where(np.arange(4) < 3, pixels, np.finfo(np.float32).min),
    ),
}


def check_gap(domain, path, name=None):
    with pytest.raises(InputError, match=r"no value for the point|no data for"):
        domain.field(path, name)
    field = domain.field(path, name, outside=-1)
    x, error = errors(field)
    assert error[x < 0.7] == pytest.approx(0, abs=1e-9)
    assert field.x.array[x > 0.8] == pytest.approx(-1)
    assert field.x.array[x < 0.8].min() > 299


@pytest.mark.parametrize("kind", MASKED)
def test_invalid_points_are_missing(domain, saved, kind):
    check_gap(domain, saved(MASKED[kind]))
    sensors = Sensors.read(domain.function(), saved(MASKED[kind]))
    assert sensors.values[:, 0] == pytest.approx(truth(*sensors.points.T))
    assert f"Left out: {4 if 'esri' in kind else 3} sensors" in sensors.schedule(None).notes[0]


@pytest.mark.parametrize("suffix", ["vti", "vtu.gz"])
def test_a_resampled_grid_keeps_its_gap(domain, tmp_path, suffix):
    source = pv.ImageData(dimensions=(2, 2, 1), spacing=(0.8, 1, 1))
    source["T"] = truth(*source.points.T[:2])
    grid = pv.ImageData(dimensions=(5, 3, 1), spacing=(0.25, 0.5, 1)).sample(source)
    if suffix == "vti":
        grid.save(tmp_path / "a.vti")
    else:
        # Without VTK's ghost arrays, only the mask tells.
        grid.point_data.pop("vtkGhostType", None)
        grid.cell_data.clear()
        grid.cast_to_unstructured_grid().save(tmp_path / "a.vtu")
        (tmp_path / "a.vtu.gz").write_bytes(gzip.compress((tmp_path / "a.vtu").read_bytes()))
    check_gap(domain, tmp_path / f"a.{suffix}", "T")


def test_a_raster_covers_its_outer_pixels_in_the_unit_of_its_projection(saved):
    corner = np.array([500_000.0, 4_000_000.0])
    mesh = create_rectangle(MPI.COMM_SELF, 0.3048 * np.add(corner, [[0, 0], [700, 1000]]), (4, 4))
    path = saved(esri("xllcorner 500000\nyllcorner 4000000\ncellsize 250\n"), "site.asc")
    saved('PROJCS["a",GEOGCS["b",UNIT["Degree",0.017]],UNIT["Foot",0.3048]]', "site.prj")
    field = Domain(mesh).field(path, unit="m")
    x, y = (field.function_space.tabulate_dof_coordinates()[:, :2] / 0.3048 - corner).T / 1000
    assert field.x.array == pytest.approx(truth(x, y))


def test_exports_in_time_are_logs(domain, saved):
    zones = "".join(f"{ZONE}SOLUTIONTIME={t}\n{rows(X, Y, t * T / 10)}" for t in (0, 10))
    for content in (SERIES, TECPLOT + zones):
        sensors = Sensors.read(domain.function(), saved(content))
        assert sensors.times.tolist() == [0, 10]
        assert sensors.values[..., 0] == pytest.approx(np.array([0 * T, T]))
    with pytest.raises(InputError, match="its points at 2 times"):
        domain.field(saved(TECPLOT + zones))


FAULTS = [
    (comsol("x   y   T", T, unit="mm", scale=1000), "span 1000 mm and the domain 1"),
    (SERIES, "a_long_name @ t=0', .*a_long_name @ t=10'. Choose"),
    (comsol("Grid", T), "data format Grid. Export it in the format Spreadsheet"),
    (comsol("Coordinates", T), "data format Sectionwise"),
    (TECPLOT + ZONE + POINTS[:-8], "line 3: the zone has 42 numbers, and 15 points"),
    (TECPLOT + ZONE + POINTS.replace("305", "*****"), r"line 5: column 'T' has '\*+'"),
    (TECPLOT + ZONE + POINTS + "end\n", "line 19: 'end' is neither"),
    (TECPLOT + "ZONE I=5, J=3\n" + wrapped([X, Y, T]), "DATAPACKING=BLOCK"),
    (TECPLOT + "ZONE I=5, VARLOCATION=([3]=CELLCENTERED)\n" + POINTS, "centres of cells"),
    (f"((wall point {COUNT})\n{PROFILE[:-9]}", "damaged Fluent profile"),
    (esri().rsplit(" ", 1)[0], "4 × 4 pixels, and has 15 values"),
    (esri("xllcorner 0\nyllcorner 0\n"), "ESRI grid without cellsize"),
    (gzip.compress(CSV.encode())[:-20], "truncated or damaged gzip"),
    (workbook(CELLS, CELLS), "sheets 'sheet 1', 'sheet 2'. Hide or delete"),
    (workbook([*CELLS, [2, 2, "=A2+1"]]), "cell C17 has a formula, but not its result"),
    (workbook([[], *CELLS, [2, 2, "#DIV/0!"]]), "line 18: column 'T' has '#DIV/0!'"),
    (workbook(CELLS)[:-100], "truncated workbook"),
    (archive("xl/workbook.xml"), "damaged workbook"),
    (archive("content.xml"), r"OpenDocument.*\.ods. Save the table as CSV or .xlsx"),
    (archive("data.csv"), "a zip archive. Unpack it"),
    (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1", "old format .xls"),
    (b"#!TDV112\x01\0\0\0", "binary Tecplot"),
    (b"II*\0\x08\0\0\0", "GeoTIFF.*gdal_translate"),
    ('{"x": [0, 1], "y": [0, 1]}', "it is JSON"),
    ("t,value\n0,0\n1,2\n", "a table over time.*domain.signal"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_what_cannot_be_read_is_named(domain, saved, content, message):
    with pytest.raises(InputError, match=message):
        domain.field(saved(content))
