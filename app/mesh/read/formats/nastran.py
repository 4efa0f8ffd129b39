"""Nastran bulk data.

meshio and gmsh pass over coordinate systems, includes, sets and the elements that they do not know.
"""

import re
from collections.abc import Iterator
from itertools import groupby
from pathlib import Path

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.rows import find_values
from app.mesh.plain import Block, Members, RawMesh, by_label, merge
from app.mesh.read.coordinates import axes, from_cylindrical, from_spherical
from app.mesh.read.formats.nastran_cards import REMEDY, Cards, read_cards
from app.mesh.wording import counted, not_applied

# The cards of each shape, and the fields that hold the corners. meshio writes solids of second
# order with an underscore.
_ELEMENTS = {
    "CROD|CBAR|CBEAM3?|CTUBE|CBEND": ("line", range(2, 4)),
    "CONROD": ("line", range(1, 3)),
    "CTRIA[36RX]|CTRAX[36]|CPLST[NS][36]": ("triangle", range(2, 5)),
    "CTRIAX6": ("triangle", range(2, 8, 2)),
    "CQUAD[489R]?|CQUADX[48]?|CSHEAR|CPLST[NS][48]": ("quad", range(2, 6)),
    "CTETRA_?": ("tetra", range(2, 6)),
    "CPYRA[M_]?|CPYR": ("pyramid", range(2, 7)),
    "CPENTA_?": ("wedge", range(2, 8)),
    "CHEXA_?": ("hexahedron", range(2, 10)),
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
_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+])|D")


def read(path: Path) -> RawMesh:
    cards, notes = read_cards(path)
    for name in filter(re.compile(r"(GRID|C|SPC|SET)\w* .*").fullmatch, cards):
        raise InputError(f"the fields of its card '{name}' are not in columns. Put commas between")
    if "GRID" not in cards:
        raise InputError("it has no GRID. Give the file that holds or includes the nodes")
    numbers = np.array([fields[0] for fields in cards["GRID"]], dtype=np.int64)
    points = _places(numbers, cards)
    if len(np.unique(np.column_stack([numbers, points]), axis=0)) > len(np.unique(numbers)):
        raise InputError("two of its GRID cards have the same number. Renumber one of the parts")
    tables = [
        (shape, np.array([row for _, row in run], dtype=np.int64))
        for shape, run in groupby(_elements(cards, notes), key=lambda element: element[0])
    ]
    notes += not_applied(filter(_LINKS.fullmatch, cards))
    sets = list(_sets(cards, notes))
    blocks = []
    for shape, table in tables:
        nodes = find_values(table[:, 2:], numbers, last=True)
        if (nodes < 0).any():
            raise ValueError(f"it lacks the GRID {table[:, 2:][nodes < 0][0]}")
        groups = {name: rows for name, rows in by_label(table[:, 1]).items() if name != "0"}
        groups |= _members(sets, "ELEM", table[:, 0]) | _members(sets, "PROP", table[:, 1])
        blocks.append(Block(shape, nodes, groups))
    return RawMesh(points, blocks, _members(sets, "GRID", numbers), notes)


def _reals(fields: list[str]) -> list[float]:
    """A blank is zero, and 1.5-3 is 1.5E-3."""
    return [float(_BARE_EXPONENT.sub("E", field) or 0) for field in fields]


def _places(numbers: Ints, cards: Cards) -> Floats:
    """The places of the GRID cards, whose coordinate systems may each be given in another."""
    points = np.array([_reals(fields[2:5]) for fields in cards["GRID"]])
    default = next((fields[1] for fields in cards.get("GRDSET", [])), "") or "0"
    systems = np.array([fields[1] or default for fields in cards["GRID"]], dtype=np.int64)
    definitions = {}
    for kind in "RCS":
        for fields in cards.get(f"CORD2{kind}", []):
            definitions[int(fields[0])] = kind, fields[1] or "0", fields[2:11]
        for fields in cards.get(f"CORD1{kind}", []):
            for half in (fields[:4], fields[4:8]):
                definitions |= {int(half[0]): (kind, "", half[1:])} if any(half) else {}

    def placed(stated: Floats, system: int, pending: tuple[int, ...] = ()) -> Floats:
        if system == 0:
            return stated
        if system not in definitions or system in pending:
            raise ValueError(f"it does not define the coordinate system {system}")
        kind, reference, fields = definitions[system]
        pending = (*pending, system)
        if reference:
            origin, on_z, in_xz = placed(
                np.reshape(_reals(fields), (3, 3)), int(reference), pending
            )
        else:
            rows = find_values(np.array(fields, dtype=np.int64), numbers)
            if (rows < 0).any():
                raise ValueError(f"it lacks a GRID of the coordinate system {system}")
            origin, on_z, in_xz = (placed(points[row], systems[row], pending) for row in rows)
        if kind == "C":
            stated = from_cylindrical(stated)
        elif kind == "S":
            radius, from_pole, azimuth = stated.T
            stated = from_spherical(radius, azimuth, 90 - from_pole)
        return origin + stated @ axes(on_z - origin, in_xz - origin)[[1, 2, 0]]

    basic = points.copy()
    for system in np.unique(systems):
        basic[systems == system] = placed(points[systems == system], system)
    return basic


def _elements(cards: Cards, notes: list[str]) -> Iterator[tuple[str, list[int]]]:
    """The shape of each; and its number, its property and its corners."""
    curved = 0
    for name, found in cards.items():
        layout = next((v for names, v in _ELEMENTS.items() if re.fullmatch(names, name)), None)
        if layout is None:
            harmless = _NO_EXTENT.fullmatch(name) or _LINKS.fullmatch(name)
            if _CHANGES_MESH.fullmatch(name) and not harmless:
                raise InputError(f"its {name} cards are not supported. {REMEDY}")
            continue
        shape, places = layout
        for fields in found:
            group = 0 if name == "CONROD" else int(fields[1] or 0)
            yield shape, [int(fields[0]), group, *(int(fields[place]) for place in places)]
            curved += bool(_CURVED.fullmatch(name) and fields[places[-1] + 1])
    notes += counted("took the corners of", curved, "higher-order element")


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
