"""Nastran bulk data. meshio reads the nodes and elements, from cards put into one plain layout.

On its own it passes over coordinate systems, includes, sets and the elements that it does not know,
and so does gmsh.
"""

import re
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.mesh.plain import Members, RawMesh
from app.mesh.read.labels import by_label
from app.mesh.read.nastran_cards import REMEDY, Cards, read_cards
from app.mesh.read.nastran_systems import in_basic_system, real
from app.mesh.read.through_meshio import blocks_of, read_with_meshio
from app.mesh.repair.groups import merge
from app.mesh.wording import not_applied

# The cards of each shape: the one that meshio is given, and the fields that hold the corners.
# meshio itself writes solids of second order with an underscore.
_ELEMENTS = {
    "CROD|CBAR|CBEAM3?|CTUBE|CBEND": ("CROD", range(2, 4)),
    "CONROD": ("CROD", range(1, 3)),
    "CTRIA[36RX]|CTRAX[36]|CPLST[NS][36]": ("CTRIA3", range(2, 5)),
    "CTRIAX6": ("CTRIA3", range(2, 8, 2)),
    "CQUAD[489R]?|CQUADX[48]?|CSHEAR|CPLST[NS][48]": ("CQUAD4", range(2, 6)),
    "CTETRA_?": ("CTETRA", range(2, 6)),
    "CPYRA[M_]?|CPYR": ("CPYRA", range(2, 7)),
    "CPENTA_?": ("CPENTA", range(2, 8)),
    "CHEXA_?": ("CHEXA", range(2, 10)),
}
_CURVED = re.compile("C(TETRA|PYR|PENTA|HEXA).*|CTRIAX|CQUADX?|C.*[689]")
# Most cards that start with C are elements. These have no extent, or are none.
_NO_EXTENT = re.compile(
    "C(ELAS|DAMP|MASS|ONM|BUSH|GAP|VISC|WELD|FAST|SEAM|AERO|HBDY|ONV|ORD[12][RCS]$|SET|LOAD|REEP"
    "|ONTACT|BARAO|AMPBLL|MSMETH|ONTPRM).*"
)
_LINKS = re.compile(
    r"MPC(AX|D|Y)?|RBE\d\w*|RBAR1?|RROD|RJOINT|RTRPLT1?|RSPLINE|RSSCON|CY(JOIN|AX|SYM|SUP)|PERBC"
    "|TIE|BGSET"
)
_CHANGES_MESH = re.compile("C.*|EGRID|GRID[A-Z]+|GMCORD|SE(BULK|LOC|MPLN)|INST[A-Z]*|RELOC")


def read(path: Path) -> RawMesh:
    cards, notes = read_cards(path)
    for name in filter(re.compile(r"(GRID|C|SPC|SET)\w* .*").fullmatch, cards):
        raise InputError(f"the fields of its card '{name}' are not in columns. Put commas between")
    if "GRID" not in cards:
        raise InputError("it has no GRID. Give the file that holds or includes the nodes")
    nodes = [f"GRID,{grid[0]},,{','.join(map(real, grid[2:5]))}" for grid in _padded(cards["GRID"])]
    tidy = "\n".join(["BEGIN BULK", *nodes, *_elements(cards, notes), "ENDDATA\n"])
    try:
        mesh, _ = read_with_meshio(meshio.nastran.read, tidy.encode(), "bdf")
    except KeyError as error:
        raise ValueError(f"it lacks the GRID {error}") from None
    points = in_basic_system(mesh.points, mesh.points_id, cards)
    _refuse_repeats(mesh.points_id, points)

    notes += not_applied(filter(_LINKS.fullmatch, cards))
    sets = list(_sets(cards, notes))
    blocks = []
    for k, block in enumerate(blocks_of(mesh)):
        properties = mesh.cell_data["nastran:ref"][k]
        groups = {name: rows for name, rows in by_label(properties).items() if name != "0"}
        listed = _members(sets, "ELEM", mesh.cells_id[k]) | _members(sets, "PROP", properties)
        blocks.append(replace(block, groups=groups | listed))
    return RawMesh(points, blocks, _members(sets, "GRID", mesh.points_id), notes)


def _padded(cards: list[list[str]]) -> Iterator[list[str]]:
    return (fields + [""] * 8 for fields in cards)


def _elements(cards: Cards, notes: list[str]) -> Iterator[str]:
    curved = 0
    for name, found in cards.items():
        layout = next((v for names, v in _ELEMENTS.items() if re.fullmatch(names, name)), None)
        if layout is None:
            harmless = _NO_EXTENT.fullmatch(name) or _LINKS.fullmatch(name)
            if _CHANGES_MESH.fullmatch(name) and not harmless:
                raise InputError(f"its {name} cards are not supported. {REMEDY}")
            continue
        plain, places = layout
        for fields in _padded(found):
            corners = [str(int(fields[place])) for place in places]
            group = "" if name == "CONROD" else fields[1]
            yield ",".join([plain, fields[0], group or "0", *corners])
            curved += bool(_CURVED.fullmatch(name) and fields[places.stop - places.step + 1])
    if curved:
        notes.append(f"took the corners of {curved} higher-order element{'s' * (curved > 1)}")


def _refuse_repeats(numbers: Ints, points: Floats) -> None:
    if len(np.unique(np.column_stack([numbers, points]), axis=0)) > len(np.unique(numbers)):
        raise InputError("two of its GRID cards have the same number. Renumber one of the parts")


def _sets(cards: Cards, notes: list[str]) -> Iterator[tuple[str, str, Ints]]:
    """The name, what it lists, and rows of the first and last number of each range."""
    for fields in cards.get("SPC1", []):
        yield f"spc{fields[0]}", "GRID", _ranges(fields[2:])
    for fields in cards.get("SPC", []):
        yield f"spc{fields[0]}", "GRID", _ranges(fields[1:5:3])
    left_out = [fields[0] for fields in cards.get("SET1", [])]
    for name, start in (("SET3", 2), ("SET", 8)):
        for fields in cards.get(name, []):
            plain = all(re.fullmatch(r"\d*|THRU", field) for field in fields[start:])
            listed = name == "SET3" or fields[2] in ("", "LIST")
            if plain and listed and fields[1][:4] in ("GRID", "ELEM", "PROP"):
                yield f"set{fields[0]}", fields[1][:4], _ranges(fields[start:])
            else:
                left_out.append(fields[0])
    if left_out:
        notes.append(f"left out the sets {', '.join(left_out)}: only a SET3 says what it lists")


def _ranges(fields: list[str]) -> Ints:
    entries = re.sub(r" THRU ", ":", " ".join(filter(None, fields))).split()
    ends = [(entry.split(":") * 2)[:2] for entry in entries]
    return np.array(ends, dtype=np.int64).reshape(-1, 2)


def _members(sets: list[tuple[str, str, Ints]], kind: str, numbers: Ints) -> Members:
    ranges = merge((name, ends) for name, listed, ends in sets if listed == kind)
    found = {}
    for name, ends in ranges.items():
        first, last = np.sort(ends, axis=0).T
        inside = np.searchsorted(first, numbers, "right") > np.searchsorted(last, numbers)
        if inside.any():
            found[name] = np.flatnonzero(inside)
    return found
