"""The nodes of Tecplot's ASCII files. meshio reads only zones of elements, and no grids."""

import math
import re
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Ints
from app.core.errors import InputError
from app.problem.data.tables.names import axis_of, is_surely_time, name_and_unit, with_leading_axes
from app.problem.data.tables.table import Table, check_size, table_of
from app.problem.data.wording import NO_ROWS, LineError

_START = re.compile(r"(?im)^[ \t]*(?:title\s*=.*\s)?variables\s*=")
_NUMBERS = re.compile(r"(?i)\s*(?:[-+.\d]|(?:nan|inf)\b)")
_TOKEN = re.compile(r"\"(?:\\.|[^\"\\])*\"|'[^']*'|\([^)]*\)|\[[^\]]*\]|=|[^\s,=\"]+")
_RECORDS = (
    *("TITLE", "VARIABLES", "ZONE", "FILETYPE", "TEXT", "GEOMETRY", "CUSTOMLABELS"),
    *("DATASETAUXDATA", "VARAUXDATA"),
)
_UNREAD = {
    "CELLCENTERED": "values at the centres of cells",
    "VARSHARELIST": "variables that it shares with another zone",
    "PASSIVEVARLIST": "passive variables",
}


@dataclass
class _Record:
    """A keyword, the words after it, and the rows of numbers below them with their lines."""

    kind: str
    line: int
    words: list[str] = field(default_factory=list)
    rows: list[list[str]] = field(default_factory=list)
    lines: list[int] = field(default_factory=list)

    def setting(self, *keys: str) -> str:
        for key, sign, value in zip(self.words, self.words[1:], self.words[2:], strict=False):
            if sign == "=" and key.upper() in keys:
                return value.strip("\"'").upper()
        return ""

    def count(self, *keys: str) -> int:
        text = self.setting(*keys) or "0"
        if not text.isdecimal():
            raise LineError(f"line {self.line}: {keys[0]} is {text!r}. Give a whole number")
        return int(text)


def is_tecplot(head: str) -> bool:
    return bool(_START.search(head))


def read(text: str) -> Table:
    """The nodes of all zones. Zones at different times get a column t."""
    records = list(_records(text))
    headers = [record for record in records if record.kind == "VARIABLES"]
    names = _names(headers[0].words) if headers else []
    if not names or any(_names(header.words) != names for header in headers):
        raise InputError("its VARIABLES are missing, or change within it. Give one list of them")
    drawings = ("TEXT", "GEOMETRY")
    zones = [record for record in records if record.rows and record.kind not in drawings]
    if not zones:
        raise InputError(NO_ROWS)

    times = [zone.setting("SOLUTIONTIME") for zone in zones]
    timed = len(set(times)) > 1 and not any(is_surely_time(*name_and_unit(name)) for name in names)
    cells = []
    lines = []
    for zone, time in zip(zones, times, strict=True):
        rows, own_lines = _nodes(zone, len(names))
        cells += [cell for row in rows for cell in ([*row, time] if timed else row)]
        lines.append(own_lines)
    directions = sum(zones[0].count(key) > 1 for key in "IJK")
    if directions > 1 and all(axis_of(name_and_unit(name)[0]) is None for name in names):
        names = with_leading_axes(names, directions)
    return table_of(
        [*names, "t"] if timed else names, headers[0].line, cells, np.concatenate(lines)
    )


def _records(text: str) -> Iterator[_Record]:
    record = _Record("TITLE", 1)
    for number, line in enumerate(text.split("\n"), 1):
        if not line.strip() or line.lstrip().startswith("#"):
            continue
        if _NUMBERS.match(line) and record.words[-1:] != ["="]:
            record.rows.append(_cells(line))
            record.lines.append(number)
            continue
        for word in _TOKEN.findall(line):
            if word.upper() in _RECORDS:
                yield record
                record = _Record(word.upper(), number)
            elif record.rows:
                raise LineError(
                    f"line {number}: {word[:40]!r} is neither a number nor a keyword of Tecplot. "
                    "Correct it, or start the line with # to leave it out"
                )
            else:
                record.words.append(word)
    yield record


def _cells(line: str) -> list[str]:
    cells = line.partition("#")[0].replace(",", " ").split()
    if "*" not in line:
        return cells
    expanded = []
    for cell in cells:
        count, star, value = cell.partition("*")
        repeats = int(count) if star and count.isdecimal() else None
        check_size(repeats or 0, 1)
        expanded += [cell] if repeats is None else [value] * repeats
    return expanded


def _names(words: list[str]) -> list[str]:
    names: list[str] = []
    for word in words:
        if names and word[0] in "([":
            names[-1] += f" {word}"
        elif word != "=":
            names.append(word.strip("\"'"))
    return names


def _nodes(zone: _Record, width: int) -> tuple[list[tuple[str, ...]], Ints]:
    """A row of cells for each node, and the line on which it starts."""
    where = f"line {zone.line}: the zone"
    stated = " ".join(word for word in zone.words if word[0] != '"').upper()
    for word, what in _UNREAD.items():
        if word in stated:
            raise LineError(
                f"{where} has {what}. Write it with all values at its nodes, in the format POINT"
            )
    packing = zone.setting("DATAPACKING", "F")
    has_elements = packing.startswith("FE") or zone.setting("ZONETYPE").startswith("FE")
    cells = [cell for row in zone.rows for cell in row]
    if has_elements:
        count = zone.count("N", "NODES", "I")
    elif any(zone.count(key) for key in "IJK"):
        count = math.prod(zone.count(key) or 1 for key in "IJK")
    else:
        count = -(-len(cells) // width)
    # The nodes of the elements follow the values.
    if len(cells) < count * width or (len(cells) > count * width and not has_elements):
        raise LineError(
            f"{where} has {len(cells)} numbers, and {count} points with {width} variables need "
            f"{count * width}. Export it again, or correct its size"
        )
    if not packing and any(len(row) != width for row in zone.rows[:count]):
        raise LineError(
            f"{where} has no row of {width} numbers for each point. If they are in another "
            "order, say so after ZONE, with DATAPACKING=POINT or DATAPACKING=BLOCK"
        )
    lines = np.repeat(zone.lines, [len(row) for row in zone.rows])
    if packing.endswith("BLOCK"):
        columns = [cells[index * count : (index + 1) * count] for index in range(width)]
        return list(zip(*columns, strict=True)), lines[:count]
    columns = [cells[index : count * width : width] for index in range(width)]
    return list(zip(*columns, strict=True)), lines[: count * width : width]
