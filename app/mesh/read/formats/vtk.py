"""VTK's grids, in XML or the legacy format, read by VTK."""

import os
import re
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from xml.sax.saxutils import quoteattr, unescape

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.mesh.child import in_child, scratch_copy
from app.mesh.plain import Block, RawMesh, restricted
from app.mesh.read.includes import beside
from app.mesh.read.labels import cell_groups
from app.mesh.text import contents, decode, without_declaration
from app.mesh.wording import NO_CELLS, counted

# VTK's numbers of the linear, quadratic and Lagrange cells.
_TYPES = {
    "vertex": (1, 2),
    "line": (3, 21, 35, 68),
    "triangle": (5, 22, 34, 69),
    "quad": (8, 9, 23, 28, 30, 70),
    "tetra": (10, 24, 71),
    "hexahedron": (11, 12, 25, 29, 33, 72),
    "wedge": (13, 26, 31, 32, 73),
    "pyramid": (14, 27, 37),
}
_SHAPES = {kind: shape for shape, kinds in _TYPES.items() for kind in kinds}
_SHORT_POLYGONS = {(4, 2): "line", (7, 3): "triangle", (7, 4): "quad"}
# Pixels and voxels number their corners row by row.
_REORDER = {8: [0, 1, 3, 2], 11: [0, 1, 3, 2, 4, 5, 7, 6]}
_EMPTY = 0
# The bits of a ghost array for a cell that is blanked, or replaced by finer ones.
_HIDDEN = 32 | 8
_XML_KIND = re.compile(
    rb"<VTKFile[^>]*\stype\s*=\s*.(P?(?:PolyData|ImageData|(?:Uns|S)tructuredGrid|RectilinearGrid))"
)


def read(path: Path) -> RawMesh:
    grid = read_grid(path)
    notes = []
    if grid["pieces"] > 1:
        # Each piece has its own copy of the nodes that it shares.
        grid["points"], joined = np.unique(grid["points"], axis=0, return_inverse=True)
        grid["connectivity"] = joined.ravel()[grid["connectivity"]]
        notes.append(f"joined {grid['pieces']} pieces")
    count = len(grid["types"])
    if len(grid["offsets"]) != count + 1:
        raise ValueError("some cells have no type")
    groups = cell_groups(grid["cell_arrays"], count, notes)
    blocks = [Block(s, nodes, restricted(groups, rows)) for s, nodes, rows in cells_by_shape(grid)]
    hidden = count - sum(len(block.nodes) for block in blocks)
    notes += counted("left out", hidden, "hidden or empty cell")
    return RawMesh(grid["points"], blocks, notes=notes)


def cells_by_shape(grid: dict) -> Iterator[tuple[str, Ints, Ints]]:
    """Each shape among the cells that are shown, with their nodes and their rows in the file."""
    types = grid["types"]
    offsets = grid["offsets"]
    shown = (grid["cell_arrays"].get("vtkGhostType", 0) & _HIDDEN == 0) & (types != _EMPTY)
    kinds = np.where(shown, types + 256 * np.diff(offsets), _EMPTY)
    for both in np.unique(kinds[shown]).tolist():
        size, kind = divmod(both, 256)
        shape = _SHAPES.get(kind) or _SHORT_POLYGONS.get((kind, size))
        if shape is None:
            raise InputError(
                f"its cells of VTK type {kind} are not supported. Convert them to triangles or "
                "tetrahedra, as ParaView's Tetrahedralize filter does"
            )
        rows = np.flatnonzero(kinds == both)
        places = offsets[rows, None] + _REORDER.get(kind, np.arange(size))
        yield shape, grid["connectivity"][places], rows


def read_grid(path: Path) -> dict:
    """The points and cells in the file's order, with `point_arrays` and `cell_arrays` by name."""
    content = contents(path)
    if content.lstrip().startswith(b"#"):
        kind = ""
        if re.search(rb"(?i)[\r\n]ASCII\s", content[:1000]):
            content = decode(content)[0].lstrip().encode()
    else:
        if not (found := _XML_KIND.search(content)):
            raise InputError("its kind of VTK data is not supported. Save it as VTU")
        if b"</VTKFile>" not in content:
            raise ValueError("it has no </VTKFile>")
        kind = found[1].decode()
        content = without_declaration(content)
    if re.match("P[A-Z]", kind):
        content = re.sub(rb"""(\sSource\s*=\s*)(["'])(.*?)\2""", partial(_source, path), content)
    with scratch_copy(content, "mesh") as copy:
        grid = in_child("with_vtk", "read", str(copy), kind)
    if not grid:
        raise InputError(NO_CELLS)
    return grid


def _source(path: Path, found: re.Match[bytes]) -> bytes:
    """The name of a piece, as it is found from a copy of the file that lists it."""
    name = unescape(found[3].decode())
    piece = beside([path.absolute().parent], name, f"its piece '{name}'")
    return found[1] + os.fsencode(quoteattr(str(piece)))
