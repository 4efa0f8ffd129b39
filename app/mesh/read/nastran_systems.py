"""Nastran's coordinate systems, each of which may be given in another."""

import re

import numpy as np

from app.core.arrays import Floats, Ints
from app.mesh.read.coordinates import axes, from_cylindrical, from_spherical
from app.mesh.read.nastran_cards import Cards
from app.mesh.rows import find_values

_BARE_EXPONENT = re.compile(r"(?<=[\d.])(?=[-+])|D")


def real(field: str) -> str:
    """As Python writes it. A blank is zero, and 1.5-3 is 1.5E-3."""
    return _BARE_EXPONENT.sub("E", field) or "0"


def in_basic_system(points: Floats, numbers: Ints, cards: Cards) -> Floats:
    """The places of the GRID cards, from the coordinates that they state."""
    default = next((fields[1] for fields in cards.get("GRDSET", [])), "") or "0"
    systems = np.array([fields[1] or default for fields in cards["GRID"]], dtype=np.int64)
    definitions = {}
    for kind in "RCS":
        for fields in cards.get(f"CORD2{kind}", []):
            definitions[int(fields[0])] = kind, fields[1] or "0", (fields + [""] * 8)[2:11]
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
            three = np.array([real(field) for field in fields], dtype=float).reshape(3, 3)
            origin, on_z, in_xz = placed(three, int(reference), pending)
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
