"""Tell the kinds of geometry apart, from each other and from meshes."""

import re
from pathlib import Path

from app.core.errors import InputError
from app.mesh.text import decode, without_mark

SCRIPT = "gmsh script"
KINDS = {
    ".geo": SCRIPT,
    ".geo_unrolled": SCRIPT,
    ".step": "STEP",
    ".stp": "STEP",
    ".brep": "BREP",
    ".brp": "BREP",
    ".iges": "IGES",
    ".igs": "IGES",
    ".stl": "STL",
}
# A script has no mark, and must have none: a file that passes for data is never run.
_STARTS = {
    "STEP": r"\s*(/\*.*?\*/\s*)*ISO-10303-21\s*;",
    "BREP": r"\s*(DBRep_DrawableShape\s+)?CASCADE Topology V",
    "IGES": r"[^\n]{72}S[ 0]{6}1",
    "STL": r"(?i)\s*solid\b[^\n]*\s+facet\s",
}
_ENDS = {
    "STEP": r"END-ISO-10303-21",
    "BREP": r"\*\s+[-+ie]\d+ +\d+[\s0]*\Z",
    "IGES": r"T[ 0]{6}1\s*\Z",
}
_MESH_START = re.compile(
    r"(?i)\s*(\$MeshFormat|\$Comments|<\?xml|<VTKFile|<Xdmf|# vtk|\*(Heading|Node)"
    r"|MeshVersionFormatted|.HDF\n|CDF[\x01\x02\x05])"
)
_HEAD_BYTES = 4096
STL_HEADER = 84
STL_RECORD = 50


def kind_of(path: Path) -> str | None:
    """By its content, or failing that by its extension. None if the file is no geometry."""
    by_name = KINDS.get(path.suffix.lower())
    try:
        if not path.is_file():
            return by_name
        with path.open("rb") as file:
            head = file.read(_HEAD_BYTES)
    except OSError:
        return by_name
    # The header of a binary STL file is free text, often "solid": only its length gives it away.
    count = int.from_bytes(head[STL_HEADER - 4 : STL_HEADER], "little")
    if count and path.stat().st_size == STL_HEADER + STL_RECORD * count:
        return "STL"
    text = decode(head)[0]
    for kind, start in _STARTS.items():
        if re.match(start, text, re.S):
            return kind
    return None if _MESH_START.match(text) else by_name


def cad_text(content: bytes, kind: str) -> bytes:
    """As OpenCASCADE can read it. That would take a part of a file for the whole, or crash."""
    if b"Open CASCADE Topology V" in content[:100]:
        raise InputError("it is a binary BREP file, which gmsh cannot read. Export it as text")
    if kind == "IGES":
        # Its columns count bytes, so nothing is decoded.
        text = "\n".join(line.decode("latin-1") for line in without_mark(content).splitlines())
        text = re.sub(r"\n\s*\n", "\n", text.strip("\x1a\n")).rstrip() + "\n"
    else:
        text = decode(content)[0].lstrip()
    if not re.match(_STARTS[kind], text, re.S) or not re.search(_ENDS[kind], text):
        raise InputError(f"it is truncated or not in the {kind} format. Export or copy it again")
    return text.encode("latin-1" if kind == "IGES" else "utf-8")
