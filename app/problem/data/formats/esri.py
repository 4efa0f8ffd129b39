"""An ESRI ASCII grid: a few keys with their numbers, and then the pixels from the top row down."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from app.core.errors import InputError
from app.problem.data.files import read_bytes
from app.problem.data.tables import numerals
from app.problem.data.tables.markers import Marker
from app.problem.data.tables.table import Table, check_size

_KEYS = "ncols|nrows|[xy]llcorner|[xy]llcenter|cellsize|dx|dy|nodata_value"
_ENTRY = re.compile(rf"(?i)\s*({_KEYS})[ \t]+(\S+)")
_USUAL_NO_DATA = "-9999"  # the format's own default
_PROJECTION_UNIT = re.compile(r"(?i)UNIT\[\"([^\"]*)\"|^Units\s+(\w+)", re.MULTILINE)
_PROJECTION_BYTES = 1_000_000


def is_grid(head: str) -> bool:
    return {"ncols", "nrows"} <= _header(head)[0].keys()


def read(text: str) -> Table:
    """A row of x, y and the value for the centre of each pixel."""
    header, end = _header(text)
    first_line = text.count("\n", 0, end) + 1
    rows = [line.split() for line in text[end:].split("\n")]
    cells = [cell for row in rows for cell in row]
    lines = first_line + np.arange(len(rows)).repeat([len(row) for row in rows])
    mark = "," if "," in text and "." not in text[end:] else "."

    def number(*keys: str) -> float:
        key = next((key for key in keys if key in header), None)
        if key is None:
            raise InputError(f"it is an ESRI grid without {keys[0]}. Add that line to its header")
        (value,) = numerals.parse([header[key]], "," if "," in header[key] else ".")
        is_size = key in ("ncols", "nrows", "cellsize", "dx", "dy")
        if (key != "nodata_value" and not np.isfinite(value)) or (is_size and value <= 0):
            kind = "positive number" if is_size else "number"
            raise InputError(f"its {key} is {header[key]!r}. Give a {kind}")
        return float(value)

    def centres(axis: str, count: int) -> np.ndarray:
        first = 0.5 if f"{axis}llcorner" in header else 0.0
        origin = number(f"{axis}llcorner", f"{axis}llcenter")
        return origin + (first + np.arange(count)) * number("cellsize", f"d{axis}")

    width = int(number("ncols"))
    height = int(number("nrows"))
    check_size(width * height, 3)
    if len(cells) != width * height:
        raise InputError(
            f"it is an ESRI grid of {width} × {height} pixels, and has {len(cells)} values. "
            "Export or copy it again"
        )
    x, y = np.meshgrid(centres("x", width), centres("y", height)[::-1])
    numbers = np.column_stack([x.ravel(), y.ravel(), numerals.parse(cells, mark)])
    header.setdefault("nodata_value", _USUAL_NO_DATA)
    marker = number("nodata_value")
    if not np.isfinite(marker):
        numbers[np.array(cells) == header["nodata_value"], 2] = np.nan
    table = Table(["x", "y", "value"], [""] * 3, 1, numbers, lines, lambda row, _: cells[row], mark)
    return replace(table, markers=[Marker(marker)] if np.isfinite(marker) else [], pixels=True)


def projection_unit(path: Path, content: bytes) -> str:
    """The unit of length of a grid, if it has a file .prj beside it that states one."""
    stem = path.with_suffix("") if path.suffix.lower() in (".gz", ".bz2", ".xz") else path
    beside = stem.with_suffix(".prj")
    if not (beside.is_file() and is_grid(content[:1000].decode("utf-8-sig", errors="replace"))):
        return ""
    text = read_bytes(beside, _PROJECTION_BYTES).decode(errors="replace")
    # The angles of a projection come before its lengths, and heights after them.
    units = _PROJECTION_UNIT.findall(re.split(r"VERT_?CS|VERTCRS", text)[0])
    return "".join(units[-1]) if units else ""


def _header(text: str) -> tuple[dict[str, str], int]:
    """Its entries, and where it ends."""
    entries = {}
    end = 0
    while found := _ENTRY.match(text, end):
        entries[found[1].lower()] = found[2]
        end = found.end()
    return entries, end
