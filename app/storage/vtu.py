"""The layout of a field file: a VTK unstructured grid whose arrays are appended raw.

Each array is one run of bytes at a known place, so a rank can write or read just its own part.
"""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from xml.etree import ElementTree

import numpy as np
from numpy.typing import NDArray

from app.core.errors import InputError

CELL_TYPES = {1: 1, 2: 3, 3: 5, 4: 10}  # VTK's code for the simplex with so many corners

_TYPES = {"Float64": "<f8", "Int64": "<i8", "Int32": "<i4", "UInt8": "|u1"}
_NAMES = {code: name for name, code in _TYPES.items()}
_LENGTH = 8  # the bytes before each array that hold its length
_OPENING = b'<AppendedData encoding="raw">\n_'
_CLOSING = b"\n</AppendedData>\n</VTKFile>\n"

type Parts = list[tuple[int, bytes | memoryview]]  # of a file, each after its position


class Rows(NamedTuple):
    """This rank's `values` begin at the row `first` of `total`."""

    values: NDArray
    first: int
    total: int


def lay_out(
    nodes: int, cells: int, arrays: list[tuple[str, str, list[Rows]]]
) -> tuple[Parts, Parts]:
    """All that surrounds the arrays, and this rank's rows of them. An array has a name, a section
    of the file, and blocks that follow each other."""
    piece = ElementTree.Element("Piece", NumberOfPoints=str(nodes), NumberOfCells=str(cells))
    lengths: Parts = []
    own: Parts = []
    end = 0
    for name, tag, blocks in arrays:
        components = 1 if tag == "Cells" else math.prod(blocks[0].values.shape[1:])
        if (section := piece.find(tag)) is None:
            section = ElementTree.SubElement(piece, tag)
        if tag.endswith("Data"):
            section.attrib.setdefault("Scalars", name)
            if components == 3:
                section.attrib.setdefault("Vectors", name)
        ElementTree.SubElement(
            section,
            "DataArray",
            Name=name,
            type=_NAMES[blocks[0].values.dtype.str],
            NumberOfComponents=str(components),
            format="appended",
            offset=str(end),
        )
        start = end = end + _LENGTH
        for values, first, total in blocks:
            size = math.prod(values.shape[1:]) * values.itemsize
            if values.size:
                own.append((end + first * size, values.ravel().data.cast("B")))
            end += total * size
        lengths.append((start - _LENGTH, (end - start).to_bytes(_LENGTH, "little")))
    ElementTree.indent(piece)
    head = (
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        b'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        + ElementTree.tostring(piece)
        + b"\n</UnstructuredGrid>\n"
        + _OPENING
    )
    frame = [(len(head) + at, data) for at, data in [*lengths, (end, _CLOSING)]]
    return [(0, head), *frame], [(len(head) + at, data) for at, data in own]


class Mapped:
    """A field file whose arrays are mapped rather than loaded.

    Attributes:
        cells, facets: the corners of the mesh's cells, and of the facets that follow them.
        names: those of the point and cell arrays, in the order in which they were written.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with reading(path):
            raw = np.asarray(np.memmap(path, np.uint8, "r"))
            head, opening, _ = raw[: 1 << 20].tobytes().partition(_OPENING)
            if not opening or raw[-len(_CLOSING) :].tobytes() != _CLOSING:
                raise ValueError("it is cut short, or another program wrote it")
            self._data = raw[len(head) + len(opening) :]
            tree = ElementTree.fromstring(head + b"</VTKFile>")
            self._entries = {
                (section.tag, entry.attrib["Name"]): entry
                for section in tree.iterfind(".//Piece/*")
                for entry in section
            }
            order = sorted(self._entries, key=lambda key: int(self._entries[key].attrib["offset"]))
            self.names = [name for section, name in order if section.endswith("Data")]
            self.nodes = self._array("Points", "Points").reshape(-1, 3)
            types = self._array("Cells", "types")
            corners = self._array("Cells", "connectivity")
            count = np.count_nonzero(types == types[0])
            width = self._array("Cells", "offsets")[0]
            if width not in CELL_TYPES or corners.min() < 0 or corners.max() >= len(self.nodes):
                raise ValueError("its cells are damaged")
            self.cells = corners[: count * int(width)].reshape(count, width)
            self.facets = corners[self.cells.size :].reshape(len(types) - count, width - 1)

    def values(self, name: str) -> tuple[NDArray, bool]:
        """A row for each point, or for each cell and facet; and whether it is the latter."""
        with reading(self._path):
            on_cells = ("CellData", name) in self._entries
            rows = len(self.cells) + len(self.facets) if on_cells else len(self.nodes)
            values = self._array("CellData" if on_cells else "PointData", name)
            return values.reshape(rows, -1), on_cells

    def _array(self, section: str, name: str) -> NDArray:
        if (entry := self._entries.get((section, name))) is None:
            raise ValueError(f"it has no array '{name}'")
        start = int(entry.attrib["offset"]) + _LENGTH
        length = int.from_bytes(self._data[start - _LENGTH : start].tobytes(), "little")
        return self._data[start : start + length].view(_TYPES[entry.attrib["type"]])


@contextmanager
def reading(path: Path) -> Iterator[None]:
    """Report the errors in the block as faults of this field file."""
    try:
        yield
    except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
        raise InputError(f"cannot read the field file {path}: {error}. Solve again.") from error


def role_of(name: str) -> str:
    """Which member of a result an array belongs to."""
    return name.partition("_")[0]
