"""The units of length and time that a table states outside its header."""

import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from itertools import takewhile

from app.problem.data.tables.lines import BLANKS, SEPARATORS, filled, split
from app.problem.data.tables.names import (
    axis_of,
    is_coordinate,
    is_surely_time,
    name_and_unit,
    plain,
)
from app.problem.data.tables.numerals import is_number
from app.problem.data.tables.table import Table
from app.problem.data.units import metres, seconds
from app.problem.data.wording import LineError

type Size = Callable[[str], float | None]
type Stated = list[tuple[int, str]]
"""Units with their lines."""

_UNITS = r"(?:units?|einheit(?:en)?|unités?)"
_GAP = r"[\s:=,;|\"'\[({]+"
# A whole word, no part of m/s or m^2. Before a number it is that number's, and `in` is a word.
_UNIT = (
    r"(?!in +[^\W\d])([^\W\d_]+)(?![\w/^*·-]|\.\w| *[/*·]| [a-z]+\^?-\d)"
    r"(?![\])}\s:=,;|\"]+[-+]?\.?\d)"
)
_LINK = (
    rf"(?:[ _:.]*{_UNITS})?(?: (?:is|are|sind|given|measured|expressed))*"
    r"(?: in +[\[(]?|[\s\"]*[:=\[({][\s\"'\[(]*|[_/])"
)
_LENGTH_UNIT = re.compile(
    r"(?i)(?:^\W*|auxdata [\w.]*?)(?:length[ _]?units?|längeneinheit|unité de longueur)"
    rf"{_GAP}([^\s,;|\"'\])]+)"
)
_LENGTHS = (
    r"(?:lengths|coord(?:inate)?s?|positions?|locations?|dimensions?|distances|spatial|xyz?"
    r"|koordinaten|abmessungen|maße|längen|coordonnées)"
)
_TIMES = r"(?:times?|timestamps?|zeit(?:en)?|temps)"
_LABEL = re.compile(rf"(?i)^\W*(?:(?:all|column|si) )?{_UNITS}(?: of length| are| in)*{_GAP}")
_MENTION = re.compile(rf"(?i)(?<![\w/^*·.-]){_UNIT}|(?<=\d)([^\W\d_]+)\b(?![/^])")
_QUANTITY = re.compile(r"\d\s*[\[(]?$")
_SCALE = re.compile(rf"(?i)(?:\bin|{_UNITS}(?: of)?)\W+[\d.,e^+-]+\s*$")
_ANNOUNCED = re.compile(rf"(?i)(?:\b(?:in|{_UNITS})\s+|[:=\[({{,;\t\"]\s*|^)$")
_CERTAIN = re.compile(r"(?i)[nuµμmck]m|ms|.*met(?:er|re)s|microns|inches|feet|.*seconds|minutes")


def with_units(table: Table, remarks: dict[int, str]) -> Table:
    """A column's own unit comes first, then that of all coordinates, then that of the table."""
    units = list(table.units)
    own = []
    others = []
    for line, text in remarks.items():
        if line == table.header_line:
            continue
        if row := _row_of_units(table, text):
            given = dict(enumerate(row))
        else:
            given = dict(_by_name(table, text))
            others.append((line, text))
        for column, unit in given.items():
            units[column] = _agreed(table, column, units[column], unit, line)
            if axis_of(table.names[column]) == 0:  # y and z may be values
                own.append((line, unit))
    loose = [(line, unit) for line, text in others for unit in _listed(text)]

    fixed = [(n, found[1]) for n, text in remarks.items() if (found := _LENGTH_UNIT.search(text))]
    length = time = ""
    if not _has_all(table, units, metres):
        length = _only(fixed or _said(table, metres, others), metres)
        length = length or _if_alike(own, metres) or _if_alike(loose, metres)
    if not _has_all(table, units, seconds):
        time = _only(_said(table, seconds, others), seconds) or _if_alike(loose, seconds)
    taken = {_size(unit) for unit in units}
    mentions = [
        (line, unit)
        for line, text in others
        for unit in _mentions(text)
        if _size(unit) not in taken
    ]
    return replace(table, units=units, length_unit=length, time_unit=time, mentions=mentions)


def _size(unit: str) -> float | None:
    return metres(unit) or seconds(unit)


def _kind(name: str) -> Size | None:
    if is_coordinate(name):
        return metres
    return seconds if is_surely_time(name, "") else None


def _has_all(table: Table, units: list[str], kind: Size) -> bool:
    found = [unit for name, unit in zip(table.names, units, strict=True) if _kind(name) is kind]
    return bool(found) and all(found)


def _row_of_units(table: Table, text: str) -> list[str]:
    """A unit for each column, as in `cm, cm, K`, if those of the coordinates and the time fit."""
    is_marked = bool(_LABEL.match(text) or re.match(r"[\[(]", text))
    text = _LABEL.sub("", text)
    kinds = [_kind(name) for name in table.names]
    for separator in SEPARATORS:
        cells = [cell.strip(" \t\"'[](){}") for cell in filled(split(text, separator))]
        if len(cells) != len(kinds) or any(re.search(r"[\s,;:=]", cell) for cell in cells):
            continue
        cells = ["" if cell == "-" or is_number(cell) else cell for cell in cells]
        pairs = [(kind, cell) for kind, cell in zip(kinds, cells, strict=True) if kind and cell]
        if not all(kind(cell) for kind, cell in pairs):
            continue
        # Without a header, the time and the coordinates come first.
        found = [cell for _, cell in pairs] or list(takewhile(_size, cells))
        # Between blanks, or without a header, `in`, `min` or `h` may be a word or a name.
        is_sure = is_marked or (pairs and separator != BLANKS) or len(found) > 1
        is_phrase = separator == BLANKS and "in" in cells[:-1] and _size(cells[-1])
        if found and not is_phrase and (is_sure or _CERTAIN.fullmatch(found[0])):
            return cells
    return []


def _by_name(table: Table, text: str) -> Iterator[tuple[int, str]]:
    """The columns that a line gives a length or a time, as in `x [cm]` or `x and y in cm`."""
    names = [re.escape(name) for name in table.names if name]
    if not names:
        return
    name = rf"(?<![\w/])(?:{'|'.join(names)})"
    for found in re.finditer(rf"(?i)({name}(?:(?:, ?| and | ){name})*){_LINK}{_UNIT}", text):
        listed = re.split(r",\s*| and ", found[1]) + found[1].replace(",", " ").split()
        for column, own in enumerate(table.names):
            kind = _kind(own)
            is_meant = own in listed or (kind is metres and plain(own) in map(plain, listed))
            if is_meant and any(size(found[2]) for size in ([kind] if kind else [metres, seconds])):
                yield column, found[2]


def _agreed(table: Table, column: int, old: str, new: str, line: int) -> str:
    kind = _kind(table.names[column])
    if kind and old and new and kind(old) != kind(new):
        raise LineError(
            f"line {line} gives {table.names[column]!r} the unit {new!r}, and another line "
            f"{old!r}. Remove the one that is wrong"
        )
    return old or new


def _said(table: Table, size: Size, remarks: Stated) -> Stated:
    """From words such as `all dimensions in cm`, or `x [cm]` where no column has that name."""
    subject, letters = (_LENGTHS, "[xy]") if size is metres else (_TIMES, "(?-i:t)")
    if size is metres and "x" in map(plain, table.names):
        letters = "x"
    pattern = (
        rf"(?i)\b(?:{subject}(?:{_LINK}|[ _]?{_UNITS}{_GAP})|{letters}(?: in | ?[\[(])){_UNIT}"
    )
    found = [(line, unit) for line, text in remarks for unit in re.findall(pattern, text)]
    return [(line, unit) for line, unit in found if size(unit)]


def _listed(text: str) -> list[str]:
    """The units of a line such as `Units: cm, K`, without those that it gives to a name."""
    label = _LABEL.match(text)
    cells = re.split(r"[,;|\t]", text[label.end() :]) if label else []
    words = [name_and_unit(cell)[0].strip(" .\"'[](){}") for cell in cells]
    return [word for cell in words for word in _words(cell)]


def _words(cell: str) -> list[str]:
    """`mm K` is a list, and `0.1 mm` or `depth in mm` is none."""
    words = cell.split()
    is_list = words and _size(words[0]) and "in" not in words[1:]
    return words if is_list else []


def _only(stated: Stated, size: Size) -> str:
    for line, unit in stated[1:]:
        if size(unit) != size(stated[0][1]):
            raise LineError(
                f"line {line} states the unit {unit!r}, and line {stated[0][0]} "
                f"{stated[0][1]!r}. Give each column its unit in the header, and remove these"
            )
    return stated[0][1] if stated else ""


def _if_alike(stated: Stated, size: Size) -> str:
    units = {size(unit): unit for _, unit in stated if size(unit)}
    return "".join(units.values()) if len(units) == 1 else ""


def _mentions(text: str) -> Iterator[str]:
    """Each unit of length or time in a line, but for that of a quantity such as `20 mm`."""
    for found in _MENTION.finditer(text):
        unit = found[1] or found[2]
        before = text[: found.start()]
        if not _size(unit) or (len(unit) == 1 and unit.isupper()):
            continue
        if _QUANTITY.search(before):
            if _SCALE.search(before):
                yield unit
        elif _CERTAIN.fullmatch(unit) or _ANNOUNCED.search(before):
            yield unit
