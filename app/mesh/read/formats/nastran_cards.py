"""Split Nastran bulk data into cards, whether their fields are small, large or free."""

import re
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

from app.core.errors import InputError
from app.mesh.read.includes import Includes

type Cards = dict[str, list[list[str]]]
"""By name, the fields that follow it in each card, and then a line of blank ones."""

REMEDY = "Import the file into a preprocessor, and write the plain mesh"

_COMMENT = re.compile(r"(?m)\$.*|^(#|//).*")
_INCLUDE = re.compile(r"""(?im)^[ \t]*include[ \t,]*(?P<name>'[^']*'|"[^"]*"|[^\s'"]+).*\n""")
_BEGIN = re.compile(r"(?m)^[ \t]*BEGIN\b(.*)\n")
_END = re.compile(r"(?m)^[ \t]*ENDDATA")


class _Line(NamedTuple):
    """The name or continuation mark, a full line of data, and the mark at the end."""

    head: str
    fields: list[str]
    tail: str

    @property
    def starts_card(self) -> bool:
        return self.head[:1].isalpha()

    @property
    def mark(self) -> str:
        return self.head[1:].strip()

    @property
    def awaited(self) -> set[str]:
        """The first column of a mark does not count, and may have been left blank."""
        return {self.tail[1:].strip(), self.tail.lstrip("+* ")} - {""}


def read_cards(path: Path) -> tuple[Cards, list[str]]:
    """The cards, and a note if they may be incomplete."""
    text, *ended = _END.split(Includes(path, _COMMENT, _INCLUDE).text().upper(), maxsplit=1)
    parts = _BEGIN.split(text)
    for section in parts[1::2]:
        if section.strip() != "BULK":
            raise InputError(f"its BEGIN {section.strip()} is not supported. {REMEDY}")
    bulk = "".join(parts[2::2] or parts).expandtabs()
    lines = [_line(line.rstrip()) for line in bulk.split("\n") if line.strip()]
    if not ended and lines and lines[-1].tail.startswith(("+", "*")):
        marks = {line.mark for line in lines if not line.starts_card}
        if not lines[-1].awaited & marks:
            raise ValueError("its last card lacks its continuation")
    notes = [] if ended else ["found no ENDDATA, so the file may have been cut off"]
    return _cards(lines), notes


def _cards(lines: list[_Line]) -> Cards:
    cards: Cards = {}
    following = _continuations(lines)
    for row, line in enumerate(lines):
        if line.starts_card:
            fields = list(line.fields)
            while row in following:
                row = following[row]
                fields += lines[row].fields
            cards.setdefault(line.head.rstrip("* "), []).append(fields + [""] * 8)
    return cards


def _continuations(lines: list[_Line]) -> dict[int, int]:
    """The row that continues each row. One with a mark may stand anywhere, as in a sorted deck."""
    following = {}
    moved = []
    for row, line in enumerate(lines):
        if line.starts_card:
            continue
        if line.mark and (row == 0 or line.mark not in lines[row - 1].awaited):
            moved.append(row)
        else:
            following[row - 1] = row
    waiting = defaultdict(list)
    for row, line in enumerate(lines):
        for mark in line.awaited:
            waiting[mark].append(row)
    for row in moved:
        parents = waiting.get(lines[row].mark, [])
        if not parents and not (row and lines[row - 1].awaited):
            parents = [row - 1]  # Some programs leave out the mark at the end of a line.
        if len(parents) != 1 or parents[0] in following:
            raise InputError(
                f"its continuation {lines[row].head} does not belong to exactly one card. "
                "Put it right after its card, with the same mark at the end of that"
            )
        following[parents[0]] = row
    return following


def _line(line: str) -> _Line:
    free = "," in line[:72]
    head, *fields = line.split(",") if free else [line[:8]]
    if "=" in head:
        raise InputError(f"its replicated cards ('=') are not supported. {REMEDY}")
    count = 4 if "*" in head else 8
    if not free:
        width = 64 // count
        fields = [line[k : k + width] for k in range(8, 72, width)] + [line[72:80]]
    fields = [field.strip() for field in fields]
    # Free data may run on past the end of a line's fields.
    marked = len(fields) == count + 1 and not (free and fields[-1].isdigit())
    tail = fields.pop() if marked else ""
    return _Line(head.strip(), fields + [""] * (count - len(fields)), tail)
