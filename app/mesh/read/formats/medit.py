"""Medit files, text and binary, read by meshio. An element's reference is its group."""

import re
from collections.abc import Iterable
from dataclasses import replace
from pathlib import Path

import meshio

from app.core.errors import InputError
from app.mesh.plain import RawMesh
from app.mesh.read.formats import MEDIT_MARK
from app.mesh.read.through_meshio import read_with_meshio
from app.mesh.text import contents, decode
from app.mesh.wording import PERIODIC, not_applied

_SECTION = re.compile(r"(?<!\S)([A-Z][A-Za-z]{2}\w*)(?<!NaN)(?<!Inf)(?!\S)")
_SHAPES = "Edges|Triangles|Quadrilaterals|Tetrahedra|Prisms|Pyramids|Hexah?edra"
_NEEDED = re.compile(f"Dimension|Vertices|{_SHAPES}")
_OTHER_CELLS = re.compile(rf"({_SHAPES})[PQ]\d+|Polygons|(Poly|Penta)hedra|Quadrangles")
_LINKS = re.compile("Periodic|Equivalence")
_SERENDIPITY = {"Quadrilaterals": 8, "Pyramids": 13, "Prisms": 15, "Hexahedra": 20}
_BINARY_END = re.compile(rb"(\x36\0\0\0|\0\0\0\x36)(.{4}){0,2}\Z", re.S)


def read(path: Path) -> RawMesh:
    content = contents(path)
    binary = re.match(MEDIT_MARK, content)
    keywords: list[str] = []
    if not binary:
        text, keywords = _tidy(decode(content)[0])
        content = text.encode()
    elif not _BINARY_END.search(content[-12:]):
        raise ValueError("it has no End")
    extension = "meshb" if binary else "mesh"
    mesh, skipped = read_with_meshio(meshio.medit.read, content, extension, "medit:ref")
    keywords += re.findall(r"Gmf(\w+)", skipped)
    _refuse_other_cells(keywords)
    return replace(mesh, notes=not_applied(PERIODIC for word in keywords if _LINKS.match(word)))


def _tidy(text: str) -> tuple[str, list[str]]:
    """The sections that meshio knows, in its layout and in double precision, and all keywords."""
    parts = _SECTION.split(re.sub(r'#.*|"[^"]*"', "", text))
    _refuse_other_cells(parts[1::2])
    lines = ["MeshVersionFormatted 2"]
    for keyword, body in zip(parts[1::2], parts[2::2], strict=True):
        if keyword in _SERENDIPITY:
            # gmsh writes incomplete cells of second order under the keywords of the first.
            count, *values = body.split()
            if values and len(values) == int(count) * (_SERENDIPITY[keyword] + 1):
                raise InputError(
                    f"its {keyword} of second order are not supported. Save it with linear cells"
                )
        if _NEEDED.fullmatch(keyword):
            lines += [keyword, *body.split(maxsplit=1)]
    return "\n".join([*lines, "End\n"]), parts[1::2]


def _refuse_other_cells(keywords: Iterable[str]) -> None:
    for keyword in filter(_OTHER_CELLS.fullmatch, keywords):
        raise InputError(f"its {keyword} are not supported. Save it with first-order simplices")
