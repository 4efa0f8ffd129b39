"""The triangles of an STL file, text or binary."""

import re

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.mesh.generate.geometry_kinds import STL_HEADER, STL_RECORD
from app.mesh.text import decode, numbers

_RECORD = np.dtype([("normal", "<f4", 3), ("corners", "<f4", (3, 3)), ("spare", "<u2")])
_SOLID = re.compile(r"(?im)^[ \t]*solid\b(.*)")


def read_stl(content: bytes) -> tuple[Floats, Ints, list[str]]:
    """The corners of each triangle, the `solid` that it is in, and the names of those.

    gmsh and meshio would both take the start of a truncated file for the whole.
    """
    if not content:
        raise InputError("the file is empty. Export or copy it again")
    try:
        names, parts = _binary(content) or _text(decode(content)[0])
    except ValueError as error:
        raise InputError(
            f"it is truncated, damaged or not in the STL format ({error}). Export or copy it again"
        ) from None
    corners = np.concatenate(parts)
    if not len(corners):
        raise InputError("it holds no triangles. Export it again")
    if not np.isfinite(corners).all():
        raise InputError("some coordinates of its triangles are not finite. Export it again")
    return corners, np.repeat(np.arange(len(parts)), [len(part) for part in parts]), names


def _binary(content: bytes) -> tuple[list[str], list[Floats]] | None:
    # Some programs leave the count at zero, and some pad the file.
    count = int.from_bytes(content[STL_HEADER - 4 : STL_HEADER], "little")
    room, rest = divmod(len(content) - STL_HEADER, STL_RECORD)
    if room < 0 or not (count == room or count == rest == 0):
        return None
    return [""], [np.frombuffer(content, _RECORD, room, STL_HEADER)["corners"].astype(float)]


def _text(text: str) -> tuple[list[str], list[Floats]]:
    _, *solids = _SOLID.split(text)
    if not solids or "\0" in text.rstrip("\0\n"):
        raise ValueError("it neither starts with solid, nor has the length of a binary file")
    parts = []
    for body in solids[1::2]:
        body, end, _ = body.lower().replace("end solid", "endsolid").partition("endsolid")
        if not end:
            raise ValueError("a solid has no endsolid")
        rows = re.findall(r"vertex\s+(\S+\s+\S+\s+\S+)", body)
        # The format has no commas but those that a locale makes of decimal points.
        values = numbers(" ".join(rows).replace(",", "."), float) if rows else np.empty(0)
        if len(values) != 9 * body.count("endfacet"):
            raise ValueError("a facet does not have three vertices")
        parts.append(values.reshape(-1, 3, 3))
    return [name.strip().strip('"') for name in solids[::2]], parts
