"""Abaqus's keywords for nodes, elements and sets, against places worked out by hand."""

import numpy as np
import pytest
from mesh_files import check, facet_centre, load_text

from app.core.errors import InputError
from app.mesh.read.read import read

ROOT = np.sqrt(0.5)
# The rectangle 3 × 2 of unit squares. The node at (x, y) is 1 + x + 10 y, as is its element.
GRID = """*NODE
1, 0, 0
4, 3, 0
21, 0, 2
24, 3, 2
*NGEN, NSET=bottom
1, 4
*NGEN, NSET=top
21, 24, 1
*NFILL
bottom, top, 2, 10
*ELEMENT, TYPE=CPS4
1, 1, 2, 12, 11
*ELGEN, ELSET=all
1, 3, 1, 1, 2, 10, 10
"""
GROUPS = ({"all": 6}, {"bottom": 3, "top": 3})


def points(folder, text):
    (folder / "a.inp").write_text(text)
    return read(folder / "a.inp").points


@pytest.mark.parametrize(
    ("text", "last"),
    [
        ("*NODE, SYSTEM=C\n1, 2, 90, 5", [(0, 2, 5)]),
        ("*Node, sys = s\n1, 2, 90, 30", [(0, 3**0.5, 1)]),
        ("*NODE\n1,,2.\n2, 1\n3, 1, 2, 3, 0, 0, 1", [(0, 2, 0), (1, 0, 0), (1, 2, 3)]),
        ("*SYSTEM\n1, 2, 3\n*NODE\n1, 1, 1\n*SYSTEM\n*NODE\n2, 1, 1", [(2, 3, 3), (1, 1, 0)]),
        ("*SYSTEM\n1, 0, 0, 1, 5, 9\n*NODE\n1, 1, 2, 3", [(-1, 1, 3)]),
        ("*SYSTEM\n0, 0, 0, 0, 2, 0\n0, 1, 7\n*NODE, SYSTEM=C\n1, 2, 90, 3", [(3, 0, 2)]),
        ("*NODE\n1, 1\n3, 0, 1\n*NGEN, LINE=C\n1, 3", [(ROOT, ROOT, 0)]),
        ("*NODE\n1, 3\n3, 1\n9, 2\n*NGEN, LINE=C\n1, 3, 1, 9, , , , 0, 0, -1", [(2, -1, 0)]),
        (
            "*NODE\n1, -2\n9, 2\n*NGEN, LINE=P, SYSTEM=C\n1, 9, 2, , 4, 90",
            [(-1, 3, 0), (0, 4, 0), (1, 3, 0)],
        ),
        (
            "*NODE, NSET=a\n1, 0\n*NODE, NSET=b\n4, 7\n*NFILL, BIAS=0.5\na, b, 3, 1",
            [(1, 0, 0), (3, 0, 0)],
        ),
        (
            "*NODE, NSET=a\n1, 0\n*NODE, NSET=b\n5, 6\n*NFILL, BIAS=2, TWO STEP\na, b, 4, 1",
            [(2, 0, 0), (4, 0, 0), (5, 0, 0)],
        ),
        (
            "*NODE\n1, 0\n2, 2\n7, 2, 2\n8, 0, 2\n*NSET, NSET=a\n2, 1\n*NSET, NSET=b, UNSORTED\n"
            "8, 7\n*NFILL\na, b, 2, 2",
            [(0, 1, 0), (2, 1, 0)],
        ),
    ],
)
def test_nodes(tmp_path, text, last):
    assert points(tmp_path, text)[-len(last) :] == pytest.approx(np.array(last))


@pytest.mark.parametrize(
    ("how", "copies"),
    [
        ("SHIFT\n1, 1, 1", [(2, 3, 4)]),
        ("SHIFT,\nMULTIPLE=2\n1, 0, 0\n0, 0, 0, 0, 0, 1, 90", [(-2, 2, 3), (-2, -2, 3)]),
        ("REFLECT=POINT\n1, 0, 0", [(1, -2, -3)]),
        ("REFLECT=LINE\n0, 0, 0, 0, 0, 4", [(-1, -2, 3)]),
        ("REFLECT=MIRROR\n5, 0, 0, 5, 1, 0\n5, 0, 1", [(9, 2, 3)]),
        ("POLE\n, 1, 1, 1", [(1, 3, 5)]),
    ],
)
def test_copied_nodes(tmp_path, how, copies):
    text = f"*NODE, NSET=a\n1, 1, 2, 3\n*NCOPY, OLD SET=a, CHANGE NUMBER=10, {how}"
    assert points(tmp_path, text)[1:] == pytest.approx(np.array(copies))


def test_generated_and_copied_elements(tmp_path):
    check(load_text(tmp_path, GRID), GROUPS, 6)
    copied = """*NSET, NSET=nodes, GEN
1, 24
*NCOPY, OLD SET=nodes, CHANGE NUMBER=100, REFLECT=POINT
-1, 0, 0
*ELCOPY, OLD SET=all, NEW SET=twin, ELEMENT SHIFT=100, SHIFT NODES=100
"""
    mesh = load_text(tmp_path, GRID + copied)
    check(mesh, ({"all": 6, "twin": 6}, GROUPS[1] | {"nodes": 10}), 12)
    assert mesh.points.min(axis=0) == pytest.approx((-5, -2))


def test_a_beams_third_node_only_orients_it(tmp_path):
    text = "*NODE\n1,0\n2,1\n3,2\n4,3\n9,0,5\n*ELEMENT,TYPE=B31\n1,1,2,9\n2,2,3,9\n3,3,4,9\n"
    check(load_text(tmp_path, text), ({}, {}), 3)


def test_node_sets_away_from_the_boundary(tmp_path):
    sets = """*ELSET, ELSET=corner
1
*NSET, NSET=held, ELSET=corner
*NSET, NSET=middle, GENERATE
11, 14
*NSET, NSET=mixed
1, 2, 12
*NSET, NSET=broken
top, nowhere
"""
    mesh = load_text(tmp_path, GRID + sets)
    check(mesh, (GROUPS[0] | {"corner": 1}, GROUPS[1] | {"held": 4, "middle": 3, "mixed": 1}), 6)
    assert "inner or lone nodes of the node sets mixed;" in mesh.note
    assert "left out the group broken, as it refers to the unknown set nowhere" in mesh.note


def test_surfaces_in_the_plane(tmp_path):
    surfaces = """*SURFACE, NAME=right
3, S2
13, S2
*SURFACE, NAME=rim, TYPE=ELEMENT
all,
*SURFACE, NAME=top, TYPE=NODE
21, 1.
22, 1.
*SURFACE, NAME=both, COMBINE=UNION
right, rim
*TIE, NAME=glue
right, rim
"""
    mesh = load_text(tmp_path, GRID + surfaces)
    check(mesh, (GROUPS[0], GROUPS[1] | {"right": 2, "rim": 10, "top_surface": 1}), 6)
    assert facet_centre(mesh, "right") == pytest.approx((3, 1))
    assert "*SURFACE with COMBINE" in mesh.note
    assert "did not apply its *TIE" in mesh.note


@pytest.mark.parametrize(
    ("kind", "corners", "faces"),
    [
        ("C3D4", "000 100 010 001", "123 124 234 134"),
        ("C3D6", "000 100 010 001 101 011", "123 456 1245 2356 1346"),
        ("C3D8", "000 100 110 010 001 101 111 011", "1234 5678 1256 2367 3478 1458"),
    ],
)
def test_the_faces_of_solids(tmp_path, kind, corners, faces):
    nodes = "".join(f"{k}, {', '.join(p)}\n" for k, p in enumerate(corners.split(), 1))
    row = ",\n".join(map(str, range(1, len(corners.split()) + 1)))
    surfaces = "".join(f"*SURFACE, NAME=f{k}\n1, S{k}\n" for k in range(1, len(faces.split()) + 1))
    mesh = load_text(tmp_path, f"*NODE\n{nodes}*ELEMENT, TYPE={kind}\n1, {row}\n{surfaces}")
    for k, face in enumerate(faces.split(), 1):
        expected = mesh.points[[int(node) - 1 for node in face]].mean(axis=0)
        assert facet_centre(mesh, f"f{k}") == pytest.approx(expected)


def test_an_assemblys_set_hides_a_parts(tmp_path):
    text = f"""*PART, NAME=p\n{GRID}*END PART
*ASSEMBLY
*INSTANCE, NAME=one, PART=p
*END INSTANCE
*NSET, NSET=TOP, INSTANCE=one
1, 11
*NSET, NSET=all
one.bottom, ONE.14
*END ASSEMBLY
"""
    facets = {"TOP": 1, "one.top": 3, "bottom": 3, "one.bottom": 3, "all": 4}
    check(load_text(tmp_path, text), ({"all": 6, "one.all": 6}, facets), 6)


def test_instances_are_placed_and_named_apart(tmp_path):
    text = f"""*PART, NAME=p\n{GRID}*END PART
*PART, NAME=empty
*END PART
*ASSEMBLY
*INSTANCE, NAME=a, PART=p
10, 0
0, 0, 0, 0, 0, 1, 90
*END INSTANCE
*INSTANCE, NAME="b 2", PART=empty
0, -7, 0
{GRID}*END INSTANCE
*ELSET, ELSET=first
a.1, "b 2".1
*SURFACE, NAME=left
"b 2".1, S4
*END ASSEMBLY
"""
    mesh = load_text(tmp_path, text)
    facets = {f"{one}.{side}": 3 for one in ("a", "b 2") for side in ("top", "bottom")}
    check(mesh, ({"a.all": 6, "b 2.all": 6, "first": 2}, facets | {"left": 1}), 12)
    assert facet_centre(mesh, "a.top") == pytest.approx((-2, 11.5))
    assert facet_centre(mesh, "left") == pytest.approx((0, -6.5))


@pytest.mark.parametrize(
    ("text", "facets"),
    [
        (GRID + "*STEP\n*MODEL CHANGE, ACTIVATE\n*Model Change, add\nall\n*END STEP", {}),
        (GRID + "*ELEMENT, TYPE=JOINTC\n99, 1, 2", {}),
        (GRID.replace("CPS4", "CPS4, OFFSET=0").replace("*NODE", "*NODE, UNSORTED"), {}),
        ("** a remark\n" * 100_000 + GRID, {}),
        ("*SURFACE, NAME=tops\nall, S3\n" + GRID, {"tops": 6}),
        (GRID + "*SURFACE, NAME=skin\n,", {"skin": 10}),
    ],
    ids=["model change", "joint", "parameters", "remarks", "early surface", "whole surface"],
)
def test_what_leaves_the_mesh_as_it_is(tmp_path, text, facets):
    check(load_text(tmp_path, text), (GROUPS[0], GROUPS[1] | facets), 6)


def test_names_may_start_with_the_assemblys(tmp_path):
    text = f"""*PART, NAME=p\n{GRID}*END PART
*ASSEMBLY, NAME=Rig
*INSTANCE, NAME=a, PART=p
*END INSTANCE
*END ASSEMBLY
*NSET, NSET=held
Rig.a.bottom, RIG.a.11
"""
    facets = {"top": 3, "a.top": 3, "bottom": 3, "a.bottom": 3, "held": 4}
    check(load_text(tmp_path, text), ({"all": 6, "a.all": 6}, facets), 6)


def test_includes_are_found_from_either_file(tmp_path):
    (tmp_path / "sub").mkdir()
    head, _, tail = GRID.removeprefix("*NODE\n").partition("*NGEN")
    (tmp_path / "sub" / "nodes.txt").write_text(head)
    (tmp_path / "sub" / "rest.inp").write_text(f"*NGEN{tail}")
    (tmp_path / "sub" / "a.inp").write_text("*NODE, INPUT=sub\\nodes.txt\n*Include,\n inp=rest.inp")
    check(load_text(tmp_path, "*INCLUDE, INPUT=sub/a.inp,"), GROUPS, 6)


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ("*NMAP, NSET=top, TYPE=SCALE", r"its \*NMAP is not supported"),
        ("*Imperfection, file=a", r"\*IMPERFECTION"),
        ("*Model Change, remove\nall", r"\*MODEL CHANGE"),
        ("*SYMMETRIC MODEL GENERATION, REVOLVE", "SYMMETRIC MODEL GENERATION"),
        ("*NFILL, SINGULAR=1\nbottom, top, 2, 10", r"\*NFILL with SINGULAR"),
        ("*NODE, SYSTEM=T\n9, 1", "with SYSTEM=T"),
        ("*NODE\n9, <width>", "PARAMETER <width>"),
        ("*SYSTEM\n1, 1\n*NCOPY, OLD SET=top, CHANGE NUMBER=9, SHIFT\n1", r"under a \*SYSTEM"),
        ("*NGEN, LINE=C\n4, 24, 10", "no one arc"),
        ("*NGEN\n1, 24, 10", "cannot get from 1 to 24"),
        ("*INSTANCE, INSTANCE=a, LIBRARY=b\n*END INSTANCE", r"\*INSTANCE with"),
        ("*SYSTEM\n1\n*INSTANCE, PART=a\n*END INSTANCE", r"\*SYSTEM outside the parts"),
        ("*Model Change\nall", r"\*MODEL CHANGE"),
        ("*ELEMENT, TYPE=COH2D4, OFFSET=10\n99, 1, 2", "nodes that OFFSET generates"),
        ("*ELEMENT, TYPE=U1\n9, 1", "type U1"),
        ("*ELEMENT, TYPE=CPS3\n7, 1, 2, 12, 8\n2, 3, 13", "does not have 3 nodes"),
        ("*NODE\n9, one", "not numbers"),
        ("*INCLUDE, INPUT=mesh", "includes itself"),
        ("*INCLUDE, INPUT=gone.inp", "'gone.inp' that it includes is missing"),
    ],
)
def test_the_rest_is_refused_by_name(tmp_path, more, message):
    with pytest.raises(InputError, match=message):
        load_text(tmp_path, GRID + more)
