"""COMSOL's exports of data and tables, whose header is the last of their first comments."""

import csv
import io
import re

from app.core.errors import InputError
from app.problem.data.tables.lines import BLANKS, filled, find_separator, split
from app.problem.data.tables.names import with_leading_axes

_COMMENTS = re.compile(r"(?:[ \t]*\"?%.*\n|[ \t,;]*\n)+")
_FACT = re.compile(
    r"(?m)^[ \t\"]*% (Model|Version|Date|Table|Dimension|Nodes|Elements|Expressions|Description"
    r"|Length unit)\"?[:,;\t](.*)"
)
_OTHER_LAYOUT = re.compile(r"(?m)^[ \t\"]*% (Grid|Coordinates)[\s,;]*$")
_WIDE_GAP = r"\s{2,}|\t"
# A name that fills its column is followed by one blank only, and may hold blanks itself.
_GAPS = (
    _WIDE_GAP,
    rf"{_WIDE_GAP}| (?=\S+ \(\S*\) @ |[^\s(]\S* @ )",  # before the next `T (K) @ t=1`
    rf"{_WIDE_GAP}|(?<=\)) (?![(@])",  # after a unit
    rf"{_WIDE_GAP}| (?![(@])(?![^(]*\))",  # before anything but a unit
)
# Commas within an expression or a list of parameters are not always quoted.
_BARE_COMMA = r",(?! )(?![^(]*\))"


def is_comsol(head: str) -> bool:
    comments = _COMMENTS.match(head)
    facts = _facts(comments[0] if comments else "")
    return "COMSOL" in facts.get("Version", "") or {"Dimension", "Nodes"} <= facts.keys()


def with_plain_header(text: str, separator: str | None) -> str:
    """The same lines, with a header of quoted names in place of the comments."""
    comments = _COMMENTS.match(text)
    assert comments is not None
    if layout := _OTHER_LAYOUT.search(comments[0]):
        name = "Grid" if layout[1] == "Grid" else "Sectionwise"
        raise InputError(
            f"it is a COMSOL export in the data format {name}. Export it in the format Spreadsheet"
        )
    lines = comments[0].split("\n")[:-1]
    body = text[comments.end() :]
    last = max(index for index, line in enumerate(lines) if "%" in line)
    if _FACT.match(lines[last]):
        return text
    rows = body.split("\n", 20)[:20]
    separator = find_separator(rows, separator)
    width = max(len(filled(split(row, separator))) for row in rows)
    names = _names(re.sub(r"%\s*", "", lines[last], count=1).strip(), separator, width)

    facts = _facts(comments[0])
    dim, count = (re.sub(r"\D", "", facts.get(key, "")) for key in ("Dimension", "Expressions"))
    if dim and count and int(dim) + int(count) == width:
        names = with_leading_axes(names, int(dim))
    header = io.StringIO()
    csv.writer(header, delimiter=separator, quoting=csv.QUOTE_ALL).writerow(names)
    return "\n" * last + header.getvalue().rstrip() + "\n" * (len(lines) - last) + body


def _facts(comments: str) -> dict[str, str]:
    return dict(_FACT.findall(comments))


def _names(line: str, separator: str, width: int) -> list[str]:
    ways = [re.split(gap, line) for gap in (*_GAPS, _BARE_COMMA)]
    if separator != BLANKS:
        ways.insert(0, filled(split(line, separator)))
    for names in ways:
        if len(names) == width:
            return [name.strip().replace('"', "") for name in names]
    return [f"column {number}" for number in range(1, width + 1)]
