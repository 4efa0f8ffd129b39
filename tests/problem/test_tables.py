"""A table means the same in every ordinary spelling, and a doubtful one is refused by its line."""

import os

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square

from app import InputError
from app.problem.data.fields.field import read_field
from app.problem.data.tables import table

ROWS = "0,0,1.5\n0.5,0,1250.25\n1,0,-2.125\n0,1,0.001\n0.5,1,12000\n1,1,3.75\n"
CLEAN = "x,y,value\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
MATRIX = ",0,0.5,1\n0,1.5,1250.25,-2.125\n1,0.001,12000,3.75\n"


def each_line(pattern, text=CLEAN):
    return "".join(pattern.format(*line.split(",")) + "\n" for line in text.splitlines())


SPELLINGS = {
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16": CLEAN.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
    "utf-16 without a mark": CLEAN.encode("utf-16-le"),
    "code page": ("Prüfstand\nx,y,θ [°C]\n".replace("θ", "T") + ROWS).encode("cp1252"),
    "old line ends": CLEAN.replace("\n", "\r"),
    "decimal commas": GERMAN,
    "decimal commas between blanks": GERMAN.replace(";", "  "),
    "quoted decimal commas": '"' + GERMAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "thousands points": GERMAN.replace("1250", "1.250").replace("12000", "12.000"),
    "thousands blanks": GERMAN.replace("1250", "1\xa0250").replace("12000", "12\u202f000"),
    "thousands commas": CLEAN.replace("12000", '"12,000"'),
    "signs and exponents": CLEAN.replace("-2", "−2").replace("0.001", "+1.0D-03"),
    "title": "Run 7, plate 2,,\nPoints,3,2\nx: from 0 to 1\n,,\n" + CLEAN,
    "title with a quotation mark": 'The 3" plate\n' + CLEAN,
    "separator line": "sep=;\n" + GERMAN,
    "comments": "# x in metres\n" + CLEAN.replace("\n1,0", " # noisy\n# again\n\n,,\n1,0"),
    "header in a comment": "% Model: a\n% x  y  heat flux (W/m^2)\n" + ROWS.replace(",", " "),
    "header otherwise separated": "# x y value\n" + ROWS,
    "header over two lines": '"x\n[m]","y\n[m]",value\n' + ROWS,
    "header repeated": CLEAN + CLEAN,
    "no header": ROWS,
    "title and no header": "Measured in 2024\n" + ROWS,
    "capitals": "X , Y , T\n" + ROWS,
    "units": "x [m] y (m) value [K]\n" + ROWS.replace(",", " "),
    "units as suffixes": "pos_x/m,Y in m,value\n" + ROWS,
    "units in a row": "x,y,value\n[m],[m],[K]\n" + ROWS,
    "other order": each_line("{2},{1},{0}"),
    "trailing separators": each_line("{0};{1};{2};;"),
    "bars": each_line("| {0} | {1} | {2} |").replace("\n", "\n|---|---|---|\n", 1),
    "aligned by tabs": CLEAN.replace(",", "\t").replace("\n1\t", "\n1\t\t"),
    "row numbers": ",x,y,f\n" + "".join(f"{i},{row}\n" for i, row in enumerate(ROWS.split())),
    "remarks": "x,y,f,remark\n" + each_line('{0},{1},{2},"fine, 1 of 2"', ROWS),
    "constant z and t": "t,x,y,z,f\n" + each_line("2,{0},{1},0,{2}", ROWS),
    "another plane": "x,y,z,f\n" + each_line("{0},7,{1},{2}", ROWS),
    "z as the value": "x,y,z\n" + ROWS,
    "paraview": '"f","Points:0","Points:1","Points:2"\n' + each_line("{2},{0},{1},0", ROWS),
    "matrix": MATRIX,
    "matrix with a title": "Heat map\ny\\x [m]" + MATRIX.replace(",", ";").replace(".", ","),
    "matrix between blanks": MATRIX.replace(",", " "),
    "matrix turned": "x,1,0\n0,0.001,1.5\n0.5,12000,1250.25\n1,3.75,-2.125\n",
}


@pytest.fixture(scope="module")
def mesh():
    return create_unit_square(MPI.COMM_SELF, 2, 1)


@pytest.fixture
def read(mesh, tmp_path):
    def in_file_order(content, *arguments, **options):
        path = tmp_path / "data.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        field = read_field(mesh, path, *arguments, **options)[0]
        points = field.function_space.tabulate_dof_coordinates().round(9)
        return field.x.array.reshape(6, -1)[np.lexsort(points.T)].squeeze()

    return in_file_order


VALUES = [1.5, 1250.25, -2.125, 0.001, 12000, 3.75]


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings(read, spelling):
    assert read(SPELLINGS[spelling]) == pytest.approx(VALUES, rel=1e-12)


FAULTS = [
    ("", "the file is empty"),
    ("x,y,value\n", "no rows of numbers"),
    (b"PK\x03\x04abc", "Save the table as CSV"),
    (b"\x89HDF\r\n\x1a\n\0\0", "not text"),
    (CLEAN.replace("1.5", "about 1.5"), "line 2: column 'value' has 'about 1.5'"),
    (CLEAN.replace("1.5", "1_5"), "line 2: .* not a finite number"),
    (CLEAN.replace("1.5", "10²"), "line 2: .* not a finite number"),
    (CLEAN.replace("1.5", "1e999"), "line 2: .* not a finite number"),
    (CLEAN.replace("3.75", "inf"), "line 7: .* not a finite number"),
    (CLEAN.replace("3.75", "NaN"), r"line 7 has no value for the point \(1, 1\)"),
    (CLEAN.replace(",3.75", ""), "line 7 has no value"),
    (CLEAN.replace("\n0,0", "\n#N/A,0"), "line 2: column 'x' has no value"),
    (CLEAN.replace("\n0,0", "\n#DIV/0!,0"), "line 2: column 'x' has '#DIV/0!'"),
    (CLEAN.replace("\n0,0", '\n"0,0'), "line 2: a quotation mark"),
    (CLEAN.replace("3.75", "3,75"), "line 7 has 4 cells.* semicolons"),
    (CLEAN + "Total,,13253\n", "line 8: a row 'Total' is no point"),
    ("x,y,T,p\n" + each_line("{0},{1},20 °C,{2}", ROWS), "'T', 'p'. Choose"),
    ("y\\x" + MATRIX.replace("\n1,", "\none,"), "line 3: column 1 has 'one'"),
    (CLEAN + "\n1,0,5\n", "line 9 repeats the point of line 4"),
    ("o" + ROWS[1:], "line 1: column 1 has 'o'"),
    (ROWS.replace(",", " ").replace(" 1.5", ""), "line 1 has 2 cells"),
    (GERMAN.replace("3,75", "3.75"), "line 7: .* decimal mark is ','"),
    ("x;y;f\n0;0;950\n1;0;1.200\n0;1;3\n1;1;4\n", "line 3: '1.200' may have three decimals"),
    ("x\ty\tf\n0\t0\t950\n1\t0\t1,200\n0\t1\t3\n1\t1\t4\n", "line 3: '1,200' may have"),
    ("a,b,c\n" + ROWS, "line 1: the header has 'a', 'b', 'c'"),
    ("x,y\n0,0\n1,1\n", "no column of values"),
    ("x,y,a,b\n" + each_line("{0},{1},{2},1", ROWS), "'a', 'b'. Choose with name="),
    ("x,y,X,f\n" + each_line("{0},{1},{2},1", ROWS), "'x', 'X' could each be"),
    ("x,y,z,value\n" + each_line("{0},{1},{2},1", ROWS), "'z', 'value'. Choose"),
    ("x,y,ux [mm],uy [m]\n" + each_line("{0},{1},{2},1", ROWS), "components are in different"),
    (each_line("{0},{1},0,{2}", ROWS), "Add a header"),
    ("1,2,3,4,5\n" * 5, "5 columns and no header"),
    ("x [m],y [mm],f\n" + ROWS, "line 1: the coordinates are in different units"),
    ("x,y_cm,f\n" + ROWS, "different units, no unit and 'cm'"),
    ("x [cm],y [cm],f\n" + each_line("{0}e2,{1}e2,{2}", ROWS), "span 100 cm and the domain 1"),
    ("x,y,f\n" + each_line("{0}e3,{1}e3,{2}", ROWS), "units seem to differ"),
    (MATRIX.replace("12000", "?"), "line 3: column 3 has '\\?'"),
    (MATRIX.replace("12000", ""), r"line 3 has no value for the point \(0.5, 1\)"),
]


@pytest.mark.parametrize(("content", "message"), FAULTS, ids=[message for _, message in FAULTS])
def test_faults(read, content, message):
    with pytest.raises(InputError, match=rf"data\.csv.*{message}"):
        read(content)


def test_coordinates_are_converted_to_the_unit_of_the_mesh(read):
    text = "x [mm],y [cm],f\n" + each_line("{0}e3,{1}e2,{2}", ROWS)
    assert read(text, unit="m") == pytest.approx(VALUES)
    with pytest.raises(InputError, match="unit is the mesh's unit of length"):
        read(text, unit="K")


def test_columns_are_chosen_by_name(read):
    text = "x,y,p [Pa],U_y,U_x\n" + each_line("{0},{1},{2},2,1", ROWS)
    assert read(text, "P") == pytest.approx(VALUES) == read(text, "p [Pa]")
    assert read(text, "u") == pytest.approx(np.tile([1, 2], (6, 1)))
    assert read(text, ["U_y", "p"]) == pytest.approx(np.column_stack([[2] * 6, VALUES]))
    with pytest.raises(InputError, match=r"no column of values 'q'\. Choose from 'p', 'U_y'"):
        read(text, "q")


def test_limits(read, mesh, tmp_path):
    with pytest.raises(InputError, match=r"4,202,500 rows, and the limit is 4,200,000\. Thin out"):
        read("ncols 2050\nnrows 2050\n")
    header = ",".join(["x", "y", *(f"c{index}" for index in range(2999))])
    with pytest.raises(InputError, match=r"30,010,000 cells.*limit is 30,000,000\. Thin out"):
        read(header + "\n0,0,1" * 10_000)
    os.truncate(tmp_path / "data.csv", table.MAX_BYTES + 1)
    with pytest.raises(InputError, match=r"limit of 250 MB\. Thin out"):
        read_field(mesh, tmp_path / "data.csv")
