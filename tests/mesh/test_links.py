"""Links between nodes are named, and decks are read as their solvers read them."""

import h5py
import meshio
import numpy as np
import pytest
from mesh_files import check, facet_centre, load, load_text
from test_formats import MEDIT, MSH2
from test_other_programs import NETGEN, SQUARES, TRIANGLES, unv

from app.core.errors import InputError
from app.mesh.generate.geometry import mesh_geometry
from app.mesh.read.read import read

BULK = """BEGIN BULK
GRID,1,,0.,0.
GRID,2,,2.,0.
GRID,3,,2.,1.
GRID,4,,0.,1.
CQUAD4,1,1,1,2,3,4
{}
"""
NODES = "*NODE\n1, 0, 0\n2, 2, 0\n3, 2, 1\n4, 0, 1\n5, 7, 7\n"
DECK = NODES + "*ELEMENT, TYPE=CPS4\n1, 1, 2, 3, 4\n"
LINKED = "identifications\n1\n1 2 2\nidentificationtypes\n2\n 2 {}\nidentificationnames\n2\n{}\n"


def marked(line, mark):
    return f"{line:72}{mark}"


@pytest.mark.parametrize(
    ("text", "links"),
    [
        (MSH2 + "$Periodic\n1\n1 1 1\n1\n10 40\n$EndPeriodic\n", "periodic links"),
        (NETGEN.format(LINKED.format(2, "points\nmy link")), "periodic links"),
        (NETGEN.format(LINKED.format(3, "unused\nlayer")), None),
        (MEDIT.replace("RequiredEdges", "PeriodicEdges"), "periodic links"),
        (MEDIT, None),
        (DECK + "*EQUA\n2\n1, 1, 1., 2, 1, -1.\n*Rigid Body, NSET=a\n", "*EQUA, *RIGID BODY"),
        (DECK + "*CYCLIC SYMMETRY MODEL, N=12\n", "*CYCLIC SYMMETRY MODEL"),
        (DECK + "*CONTACT PAIR, TIED\na, b\n", "*CONTACT PAIR"),
        (DECK + "*CONTACT PAIR\na, b\n*TIME POINTS\n", None),
        (BULK.format("MPC,1,1,1,1.,2,1,-1.\nRBE2,7,1,123,4\nCYJOIN,1,C,1"), "CYJOIN, MPC, RBE2"),
        (unv((3, 122, 1, 1, 7, 2), (1, 3)), "rigid elements"),
        (unv((3, 161, 1, 1, 7, 1), (1,)), None),
    ],
    ids=range(12),
)
def test_links_are_named(tmp_path, text, links):
    note = load_text(tmp_path, text).note
    assert f"did not apply its {links}," in note if links else "apply" not in note


def test_the_equivalences_of_a_med_file_are_named(tmp_path):
    meshio.write_points_cells(tmp_path / "a.med", SQUARES, [("triangle", TRIANGLES)])
    assert load(tmp_path / "a.med").note == ""
    with h5py.File(tmp_path / "a.med", "r+") as file:
        file.create_group("EQS/mesh/sides")
    assert "did not apply its equivalences" in load(tmp_path / "a.med").note


def test_a_periodic_script_is_noted_also_from_the_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path))
    (tmp_path / "a.geo").write_text(
        'SetFactory("OpenCASCADE"); Rectangle(1) = {0, 0, 0, 2, 1};'
        "Periodic Curve{2} = {4} Translate{2, 0, 0};"
    )
    for _ in range(2):
        assert "did not apply its periodic links" in mesh_geometry(tmp_path / "a.geo", 0.5).note


BOTTOM, TOP = marked("SPC1    1       1       1", "+A"), "SPC1    2       1       3       4"


@pytest.mark.parametrize(
    "lines",
    [
        [BOTTOM, TOP, "+A      2"],
        ["+A      2", TOP, BOTTOM],
        [marked("SPC1    1       1       1", " A"), TOP, "+A", "        2"],
        ["+B,2", "SPC1,1,1,1,,,,,,+A", "SPC1,2,1,3,,,,,,+C", "+A,,,,,,,,,+B", "+C,4"],
        [BOTTOM, "+A      2", marked("SPC1    2       1       3", "+A"), "+A      4"],
        ["SPC1    1       1       1", "+A      2", TOP],
    ],
)
def test_a_nastran_continuation_finds_its_card(tmp_path, lines):
    mesh = load_text(tmp_path, BULK.format("\n".join([*lines, "ENDDATA"])))
    check(mesh, ({"1": 2}, {"spc1": 2, "spc2": 2}))
    assert facet_centre(mesh, "spc1") == pytest.approx((1, 0))


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ([BOTTOM, marked(TOP, "+A"), "MAT1,1", "+A      2"], "exactly one card"),
        ([BOTTOM, "        3", TOP, "+A      2"], "exactly one card"),
        ([TOP, BOTTOM], "truncated .* lacks its continuation"),
    ],
)
def test_a_nastran_continuation_is_not_guessed(tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, BULK.format("\n".join(lines)))


def test_a_nastran_deck_needs_no_end(tmp_path):
    mesh = load_text(tmp_path, "SOL 101\nCEND\n" + BULK.format("PSHELL,1,1,.1"))
    check(mesh, ({"1": 2}, {}))
    assert "no ENDDATA" in mesh.note


@pytest.mark.parametrize(
    "lines",
    [
        "1, 1, 2, 3, 5, 5, 5\n2, 1, 3, 4, 5, 5, 5",
        "1, 1, 2, 3, 0,\n2, 1, 3, 4,",
        "1, 1, 2, 3, 99, 99, 99, 99\n2, 1, 3, 4",
        "1, 1, 2,\n3, 5\n2, 1, 3, 4",
    ],
)
def test_surplus_nodes_are_left_out_as_in_calculix(tmp_path, lines):
    mesh = load_text(tmp_path, f"{NODES}*ELEMENT, TYPE=CPS3, ELSET=all\n{lines}\n")
    check(mesh, ({"all": 2}, {}))
    assert "surplus nodes of its CPS3" in mesh.note


@pytest.mark.parametrize("lines", ["1, 1, 2\n2, 1, 3, 4", "1, 1, 2, 3, 5,\n5, 1, 2, 4"])
def test_lines_that_make_no_whole_elements_are_still_refused(tmp_path, lines):
    with pytest.raises(InputError, match="does not have 3 nodes"):
        load_text(tmp_path, f"{NODES}*ELEMENT, TYPE=CPS3\n{lines}\n")


def test_a_beam_may_have_a_node_that_orients_it(tmp_path):
    (tmp_path / "a.inp").write_text(f"{NODES}*ELEMENT, TYPE=B31\n1, 1, 2, 5\n2, 2, 3\n")
    raw = read(tmp_path / "a.inp")
    assert np.array_equal(raw.blocks[0].nodes, [(0, 1), (1, 2)])
    assert raw.notes == []
