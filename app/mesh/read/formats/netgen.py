"""Netgen's meshes. meshio reads the nodes and elements.

It stops at the sections of newer versions, and loses names that recur or hold a blank.
"""

import io
import re
from dataclasses import replace
from pathlib import Path

import meshio
import numpy as np

from app.core.errors import InputError
from app.mesh.plain import RawMesh, with_names
from app.mesh.read.through_meshio import read_with_meshio
from app.mesh.text import contents, decode, numbers
from app.mesh.wording import PERIODIC, not_applied

_SECTION = re.compile(r"(?m)^[ \t]*([a-z]\w+)[ \t]*\n")
_NEEDED = re.compile(
    "dimension|points|(point|volume)elements|surfaceelements(gi|uv)?|edgesegments(gi2?)?"
)
_NAMES = ("materials", "bcnames", "cd2names")
_NO_MATTER = re.compile(
    r"mesh3d|geomtype|materials|(bc|cd\d)names|(face|edge)(descriptors|_\w+)|identification\w+"
    r"|singular_\w+|curvedelements"
)
_THIN_LAYERS = (3, 4)  # the kinds of links that only guide the mesher


def read(path: Path) -> RawMesh:
    content, ended, _ = contents(path).partition(b"endmesh")
    if not ended:
        raise ValueError("it has no endmesh")
    text, notes = decode(content)
    parts = _SECTION.split(re.sub(r"(?m)^[ \t]*(#.*)?\n", "", _without_link_names(text)))
    sections = dict(zip(parts[1::2], parts[2::2], strict=True))
    sections.setdefault("dimension", "3\n")
    if "edgesegmentsgi3" in sections:
        sections["edgesegments"] = _older_segments(sections.pop("edgesegmentsgi3"))
    for name in sections:
        if not _NEEDED.fullmatch(name) and not _NO_MATTER.fullmatch(name):
            raise InputError(
                f"its section '{name}' is not supported. Export it in Netgen's 'Gmsh2 Format'"
            )

    needed = sorted(filter(_NEEDED.fullmatch, sections))
    tidy = "".join(["mesh3d\n", *(f"{name}\n{sections[name]}" for name in needed)])
    content = tidy.replace("\t", " ").encode()
    mesh, _ = read_with_meshio(meshio.netgen.read, content, "vol", "netgen:index")
    dim = int(sections["dimension"])
    names = {dim - lower: _names(sections.get(name, "")) for lower, name in enumerate(_NAMES)}
    blocks = [replace(b, groups=with_names(b.groups, names.get(b.dim, {}))) for b in mesh.blocks]
    notes += not_applied([PERIODIC] if _is_periodic(sections) else [])
    return RawMesh(mesh.points, blocks, notes=notes)


def _without_link_names(text: str) -> str:
    """Each has a line of its own, and would pass for the start of a section."""
    if not (found := re.search(r"(?m)^[ \t]*identificationnames\s+(\d+).*\n", text)):
        return text
    return text[: found.start()] + text[found.end() :].split("\n", int(found[1]))[-1]


def _is_periodic(sections: dict[str, str]) -> bool:
    """After its count, `identifications` has rows of two nodes and the number of their link."""
    links = numbers(sections.get("identifications", "0"), np.int64)[3::3]
    kinds = numbers(sections.get("identificationtypes", "0"), np.int64)[1:]
    return not np.isin(links, 1 + np.flatnonzero(np.isin(kinds, _THIN_LAYERS))).all()


def _older_segments(body: str) -> str:
    """A line now has the two nodes first and its index, from 0, last."""
    count, _, rows = body.partition("\n")
    table = numbers(rows, float).reshape(int(count), 7)
    text = io.StringIO()
    np.savetxt(text, np.column_stack([table[:, 6] + 1, table[:, :2]]), "%d 0 %d %d")
    return f"{count}\n{text.getvalue()}"


def _names(body: str) -> dict[str, list[str]]:
    found = re.findall(r"(?m)^[ \t]*(\d+)[ \t]+(\S.*)", body)
    return {str(int(number)): [name.strip()] for number, name in found}
