"""Legacy FEniCS's XML meshes, with the markers inside them and in the files beside them.

meshio reads the mesh. It knows no intervals, and takes every marker for a cell's.
"""

import re
from pathlib import Path
from xml.etree.ElementTree import fromstring

import meshio
import numpy as np

from app.core.errors import InputError
from app.mesh.plain import Block, RawMesh
from app.mesh.read.dolfin_markers import columns, with_markers
from app.mesh.read.through_meshio import blocks_of, read_with_meshio
from app.mesh.text import contents, without_declaration

_COMPANIONS = ("physical_region", "facet_region")
_MARKERS = re.compile(rb"<domains>.*</domains>", re.S)
_DATA = re.compile(rb"<data>.*</data>", re.S)


def read(path: Path) -> RawMesh:
    content = without_declaration(contents(path))
    if not holds_mesh(path):
        raise InputError("it holds FEniCS's markers or values and no mesh. Give the mesh's file")
    mesh = _mesh(_DATA.sub(b"", _MARKERS.sub(b"", content)))
    for inside in _MARKERS.finditer(content):
        mesh = with_markers(mesh, inside[0])
    if _DATA.search(content):
        mesh.notes.append("left out the arrays in its <data>")
    stem = re.sub(r"(?i)(\.xml)?(\.gz)?$", "", path.name)
    for name in _COMPANIONS:
        files = (path.with_name(f"{stem}_{name}.xml{packed}") for packed in ("", ".gz"))
        if companion := next(filter(Path.is_file, files), None):
            try:
                mesh = with_markers(mesh, contents(companion))
            except (ValueError, SyntaxError, LookupError) as error:
                raise InputError(
                    f"the file '{companion.name}' beside it cannot be used. Move it away, or mend "
                    f"this: {error}"
                ) from error
            mesh.notes.append(f"took groups from {companion.name}")
    return mesh


def holds_mesh(path: Path) -> bool:
    return re.search(rb"<mesh\s", contents(path, 2**16)) is not None


def _mesh(content: bytes) -> RawMesh:
    head = re.search(rb"<mesh\s[^>]*>", content)
    sizes = fromstring(head[0] + b"</mesh>").attrib if head else {}
    if sizes["celltype"] not in ("interval", "triangle", "tetrahedron"):
        raise InputError(
            f"its cells of the type {sizes['celltype']} are not supported. Save it as XDMF"
        )
    # meshio leaves what is not listed uninitialised.
    for whole, part in ((b"vertices", b"vertex"), (b"cells", sizes["celltype"].encode())):
        stated = re.search(rb"<%s\s+size\s*=\s*.(\d+)" % whole, content)
        if not stated or int(stated[1]) != len(re.findall(rb"<%s\s" % part, content)):
            raise ValueError(f"some of its {whole.decode()} are missing")
    if sizes["celltype"] == "interval":
        root = fromstring(content)
        points = columns(root, "vertex", ["index", *"xyz"[: int(sizes["dim"])]]).astype(float)
        cells = columns(root, "interval", ["index", "v0", "v1"]).astype(np.int64)
        lines = Block("line", cells[np.argsort(cells[:, 0]), 1:])
        return RawMesh(points[np.argsort(points[:, 0]), 1:], [lines])
    mesh, _ = read_with_meshio(meshio.dolfin.read, content, "xml")
    return RawMesh(mesh.points, blocks_of(mesh))
