"""The layout of a field file: a VTK unstructured grid whose arrays are appended raw.

Each array is one run of bytes at a known place, so a rank can write or read just its own part.
"""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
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


@dataclass(frozen=True)
class Array:
    section: str
    name: str
    dtype: np.dtype
    size: int
    components: int = 1


def frame(nodes: int, cells: int, arrays: list[Array]) -> tuple[dict[int, bytes], list[int]]:
    """All that surrounds the arrays, by position in the file, and the position of each array."""
    piece = ElementTree.Element("Piece", NumberOfPoints=str(nodes), NumberOfCells=str(cells))
    sections: dict[str, ElementTree.Element] = {}
    lengths = {}
    end = 0
    for array in arrays:
        if array.section not in sections:
            shown = {"Scalars": array.name} if array.section.endswith("Data") else {}
            sections[array.section] = ElementTree.SubElement(piece, array.section, shown)
        if array.components == 3 and array.section.endswith("Data"):
            sections[array.section].attrib.setdefault("Vectors", array.name)
        ElementTree.SubElement(
            sections[array.section],
            "DataArray",
            Name=array.name,
            type=_NAMES[array.dtype.str],
            NumberOfComponents=str(array.components),
            format="appended",
            offset=str(end),
        )
        lengths[end] = array.size * array.dtype.itemsize
        end += _LENGTH + lengths[end]
    ElementTree.indent(piece)
    head = (
        b'<?xml version="1.0"?>\n<VTKFile type="UnstructuredGrid" version="1.0" '
        b'byte_order="LittleEndian" header_type="UInt64">\n<UnstructuredGrid>\n'
        + ElementTree.tostring(piece)
        + b"\n</UnstructuredGrid>\n"
        + _OPENING
    )
    pieces = {len(head) + at: length.to_bytes(_LENGTH, "little") for at, length in lengths.items()}
    starts = [at + _LENGTH for at in pieces]
    return {0: head, **pieces, len(head) + end: _CLOSING}, starts


class Mapped:
    """A field file whose arrays are mapped rather than loaded.

    Attributes:
        cells, facets: the corners of the mesh's cells, and of the facets that follow them.
        names: those of the point and cell arrays, in the order in which they were written.
    """

    def __init__(self, path: Path) -> None:
        self._path = path
        with self._reading():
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
        with self._reading():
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
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except (OSError, ValueError, LookupError, ElementTree.ParseError) as error:
            raise InputError(
                f"cannot read the field file {self._path}: {error}. Solve again."
            ) from error


def role_of(name: str) -> str:
    """Which member of a result an array belongs to."""
    return name.partition("_")[0]
