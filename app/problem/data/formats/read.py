"""Choose a table's reader by its content, and take what its title states."""

import re
from dataclasses import replace
from pathlib import Path

from app.problem.data import table as limits
from app.problem.data.files import read_bytes
from app.problem.data.formats import comsol, esri, fluent, tecplot, workbook
from app.problem.data.formats.foreign import refuse_foreign
from app.problem.data.formats.packed import unpacked
from app.problem.data.lines import as_text
from app.problem.data.numerals import is_number, parse
from app.problem.data.table import Table, read_delimited
from app.problem.data.units import metres

_HEAD = 1 << 16  # characters in which a format and a title are looked for
_GAP = r"[\s:=,;|\"'\[(]+"
_WORD = r"([^\s,;|\"'\])]+)"
_LENGTH = r"(?:lengths?|coordinates?|positions?|spatial|xyz?|x(?:,| and)? ?y(?:(?:,| and)? ?z)?)"
_NOT_A_NAME = r"(?<![\w-])"
_LENGTH_UNIT = re.compile(rf"(?im)^\W*(?:\w*auxdata [\w.]*?)?length[ _]?units?{_GAP}{_WORD}")
_MAYBE_LENGTH_UNIT = re.compile(
    rf"(?im)(?:{_NOT_A_NAME}{_LENGTH}(?:[ _]?units?| (?:are )?in)|^\W*units?(?: of length)?)"
    rf"{_GAP}{_WORD}(?![,;|\t ]*\w+[,;|\t])"
)
_NO_DATA = re.compile(
    rf"(?im)^\W*(?:no[ _-]?data(?:[ _]?value)?|(?:missing|fill)[ _]?value|_fillvalue){_GAP}"
    r"([^\s;|\"']*\d)"
)
_FIRST_ROW = re.compile(r"(?m)^[ \t\"]*[-+]?\.?\d[^\s,;|]*[ \t,;|\"]+[-+]?\.?\d")


def table_bytes(path: Path) -> tuple[bytes, str]:
    """All that a table is read from: its content, unpacked, and any unit from a file beside it."""
    content = unpacked(read_bytes(path, limits.MAX_BYTES))
    return content, esri.projection_unit(path, content)


def read_table(content: bytes, length_unit: str = "", over_time: bool = False) -> Table:
    """With `over_time`, a header is known by its time as well as by its coordinates."""
    separator = None
    if workbook.is_workbook(content):
        text, separator = workbook.as_text(content)
    else:
        refuse_foreign(content)
        text = as_text(content)
    head = text[:_HEAD]
    if esri.is_grid(head):
        return replace(esri.read(text), length_unit=length_unit)
    if fluent.is_profile(head):
        return fluent.read_profile(text)
    if tecplot.is_tecplot(head):
        table = tecplot.read(text)
    elif comsol.is_comsol(head):
        table = read_delimited(comsol.with_plain_header(text, separator), separator)
    else:
        table = read_delimited(fluent.with_plain_header(text), separator, over_time)
    title = _FIRST_ROW.split(head, maxsplit=1)[0]
    return replace(table, length_unit=_length_unit(title), no_data=_no_data(title, table.mark))


def _length_unit(title: str) -> str:
    """A line such as `% Length unit: mm`. One in looser words must name a length to count."""
    if found := _LENGTH_UNIT.search(title):
        return found[1]
    words = (word.rstrip(".") for word in _MAYBE_LENGTH_UNIT.findall(title))
    return next(filter(metres, words), "")


def _no_data(title: str, mark: str) -> float | None:
    found = _NO_DATA.search(title)
    if found is None or not is_number(found[1]):
        return None
    return float(parse([found[1]], "." if "." in found[1] else mark)[0])
