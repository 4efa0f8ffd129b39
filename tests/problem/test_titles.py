"""What a table says of its time, its units and its missing values is honoured, refused or noted."""

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import create_unit_square
from tools import level_of
from ufl import dx

import app
from app import InputError
from app.problem.data.fields.field import read_field
from app.problem.data.readings import read_readings
from app.problem.data.series import load_series

SELF = MPI.COMM_SELF
IN_MM = "0,0,1\n1000,0,2\n0,1000,3\n1000,1000,4\n"
CORNERS = [[0, 0], [1, 0], [0, 1], [1, 1]]


def readings(text, dim=2, name=None, unit=None, time_unit=None):
    return read_readings((text.encode(), ""), dim, 1, name, unit, time_unit)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "a.csv").write_text(text)
        return tmp_path / "a.csv"

    return save


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("seconds,T\n0,7\n120,9\n", None),
        ("T,Dauer [min]\n7,0\n9,2\n", None),
        ("T,minutes\n7,0\n9,2\n", None),
        ("# T, seconds\n7,0\n9,120\n", None),
        ("timestamp,T,P\n0,20,7\n120,30,9\n", "P"),
        ("T,value\n0,7\n120,9\n", None),
        ("T,P\n0,7\n120,9\n", "P"),
        ("# t [min], P [W]\nt,P\n0,7\n2,9\n", None),
        ("t,P\n# min,W\n0,7\n2,9\n", None),
        ("# Units: min, W\n0,7\n2,9\n", None),
        ("# all times are in ms\n0,7\n120000,9\n", None),
        ("# exposure time [ms]: 20\nt,P\n0,7\n120,9\n", None),
        ("# -1 means no reading\nt,P\n0,7\n60,-1\n120,9\n", None),
    ],
)
def test_a_signal_finds_its_time(saved, text, name):
    (series,) = load_series(SELF, saved(text), name, "s")
    assert series.times == pytest.approx([0, 120])
    assert series.values.tolist() == [7, 9] and not series.doubts


@pytest.mark.parametrize(("header", "name"), [("Sekunden,T,", None), ("tau,T,P", "P")])
def test_a_signal_does_not_guess_that_t_is_the_time(saved, header, name):
    rows = "0,20,1\n5,25,2\n" if name else "0,20\n5,25\n"
    with pytest.raises(InputError, match=r"'T' may be the time or a temperature.*times t"):
        load_series(SELF, saved(f"{header}\n{rows}"), name, None)


def test_a_log_tells_the_time_from_a_temperature():
    rows = "1,0.5,20,7\n2,0.5,30,8\n3,0.5,40,9\n"
    for header in ("timestamp,x,T,P", "Elapsed (s),x,T,P", "T,x,c,P"):
        assert readings(f"{header}\n{rows}", 1, "P").values.times.tolist() == [1, 2, 3]
    with pytest.raises(InputError, match="'T' may be the time or a temperature, beside 'tau'"):
        readings(f"tau,x,T,P\n{rows}", 1, "P")
    assert readings("x,T,P\n0,20,7\n1,30,8\n", 1, "P").values.tolist() == [[7], [8]]
    assert readings("x,age [s]\n0,7\n1,8\n", 1).values.tolist() == [[7], [8]]
    with pytest.raises(InputError, match=r"repeats the point.*name the column of the times t"):
        readings("x,T,P\n0,20,1\n1,23,2\n0,21,3\n1,27,4\n", 1, "P")


def test_a_uniform_temperature_is_no_instant_of_a_field(saved):
    path = saved("x,y,T,P\n0,0,20,1\n1,0,20,2\n0,1,20,3\n1,1,20,4\n")
    with pytest.raises(InputError, match=r"'T', 'P'. Choose with name="):
        read_field(create_unit_square(SELF, 1, 1), path)


@pytest.mark.parametrize(
    "head",
    [
        "# Units: mm, mm, K\nx,y,T",
        "# units = mm, K\nx,y,T",
        "# Units: [mm] [mm] [m]\nx,y,w",
        "# x [mm], y [mm], w [m]\nx,y,w",
        "# X and Y are given in millimetres; w in m\nx,y,w",
        '# x:units = "mm"\n# y:units = "mm"\nx,y,T',
        "x,y,T\n# mm,mm,K",
        "# x y T\n# mm mm K",
        "# mm mm K",
        "mm,mm,K\nx,y,T",
        "# All dimensions in mm.\nx,y,T",
        "# Einheit: mm\nx,y,T",
        "Position [mm],,Temp\nx,y,T",
        "# Units: m\n# coordinates (mm)\nx,y,w",
        "# dimensions in cm\nx [mm],y [mm],T",
        "# a plate 2 cm thick, speed in m/s\n# positions in space\n# lengths in mm\nx,y,T",
    ],
)
def test_a_stated_unit_is_honoured(head):
    found = readings(f"{head}\n{IN_MM}", unit="m")
    assert found.points == pytest.approx(np.array(CORNERS)) and not found.notes


def test_a_unit_may_stand_below_the_rows():
    assert readings(f"x,y,T\n{IN_MM}# Units: mm\n", unit="m").points.max() == pytest.approx(1)


@pytest.mark.parametrize(
    "title",
    ["plate: 20 mm", "w in mm", "Units: mm/s", "second run, min and max", "Position [mm]: 12"],
)
def test_other_words_leave_the_coordinates_alone(title):
    found = readings(f"# {title}\nx,y,w\n{IN_MM}", unit="m")
    assert found.points.max() == 1000 and not found.notes


@pytest.mark.parametrize("head", ["# In situ\nx,T", "# y in mm\nx,y", "# h,T", "# Na: 5\nx,c"])
def test_a_word_or_a_name_is_no_unit_or_marker(head):
    assert readings(f"{head}\n0,5\n2,6\n", 1, unit="m").points.tolist() == [[0], [2]]


@pytest.mark.parametrize(
    "head", ["# cm,cm,K\nx [mm],y [mm],T", "# lengths in cm\n# positions in mm\nx,y,T"]
)
def test_units_that_contradict_each_other_are_refused(head):
    with pytest.raises(InputError, match=r"line \d .*'cm'"):
        readings(f"{head}\n{IN_MM}", unit="m")


@pytest.mark.parametrize(
    ("title", "note"),
    [
        ("surveyed in millimetres", "names the unit millimetres"),
        ("Units: 0.1 mm", "names the unit mm"),
        ("Raster [cm]", "names the unit cm"),
        ("readings below -50 are invalid", "speaks of missing values"),
    ],
)
def test_what_is_not_understood_is_noted(title, note):
    found = readings(f"# {title}\nx,y,T\n{IN_MM}", unit="m")
    assert found.points.max() == 1000
    assert f"line 1 {note}" in found.notes[0]


def test_a_run_has_the_notes_of_all_its_files(tmp_path):
    texts = {
        "field": "# surveyed in cm\nx,f\n0,1\n1,2\n",
        "signal": "# logged in ms\nt,g\n0,1\n1,2\n",
        "log": "# logged in minutes\nt,x,c\n1,0.5,1\n",
    }
    for name, text in texts.items():
        (tmp_path / name).write_text(text)

    def define(domain):
        u, y, time = domain.function("u", degree=0), domain.function("y"), domain.time(1.0, 1)
        load = u + domain.field(tmp_path / "field") * domain.signal(tmp_path / "signal")
        equation = (y - time.previous(y) - load) * domain.test_function(y) * dx
        sensors = app.Sensors.read(y, tmp_path / "log")
        return app.Problem(
            u, u**2 * dx, K=0.5, state=y, equation=equation, time=time, sensors=sensors
        )

    with level_of(define, comm=SELF, dim=1, n=4) as made:
        notes = " ".join(made.discretisation.notes())
    for name, unit in zip(texts, ("cm", "ms", "minutes"), strict=True):
        assert f"In {name}, line 1 names the unit {unit}," in notes


@pytest.mark.parametrize(
    ("title", "marker"),
    [
        ("missing values: -9999", "-9999"),
        ("Missing data: -1", "-1"),
        ("missing values are coded as -8", "-8"),
        ("-7 = no data", "-7"),
        ("T:_FillValue = -1.5f ;", "-1.5"),
        ("Fehlwert: -99,9", "-99.9"),
        ("no data: -1, -2", "-2"),
        ("we wrote 999.9 wherever a reading was missing", "999.9"),
        ("fill value 9.96921e+36", "9.969209968e36"),
        ("NODATA: 0", "0"),
    ],
)
def test_a_stated_marker_is_no_value(title, marker):
    found = readings(f"# {title}\nx,T\n0,5\n0.5,{marker}\n1,6\n", 1)
    assert found.values.tolist() == [[5], [6]] and not found.notes


@pytest.mark.parametrize(
    "title", ["number of missing values: 0", "P:_FillValue = 0", "missing values: 3"]
)
def test_a_count_or_another_columns_marker_removes_nothing(title):
    assert readings(f"# {title}\nx,T,P\n0,5,1\n1,0,1\n", 1, "T").values.tolist() == [[5], [0]]


def test_a_number_that_may_be_a_count_or_a_marker_is_refused():
    with pytest.raises(InputError, match=r"line 1: 0 may be .* line 4 has it. Write `# NODATA: 0`"):
        readings("# missing values: 0\nx,T\n0,5\n1,0\n", 1)
