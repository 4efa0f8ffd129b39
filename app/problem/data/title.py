"""What the lines above a table say about it: its units, and its marker of a missing value."""

import re
from collections.abc import Callable
from dataclasses import replace

from app.problem.data.numerals import is_number, parse
from app.problem.data.table import Table
from app.problem.data.units import metres, seconds

_FIRST_ROW = re.compile(r"(?m)^[ \t\"]*[-+]?\.?\d[^\s,;|]*[ \t,;|\"]+[-+]?\.?\d")
_START = r"(?im)^[^\w\n]*"
_GAP = r"[ \t:=,;|\"'\[(]+"
# One word, which does not begin a row of units for several columns.
_UNIT = rf"{_GAP}([^\s,;|\"'\])]+)(?![,;|\t ]*\w+[,;|\t])"
_LENGTH_UNIT = re.compile(
    rf"{_START}(?:\w*auxdata [\w.]*?)?(?:length[ _]?units?|längeneinheit|unité de longueur){_UNIT}"
)
_AXES = r"(?:lengths|coordinates?|positions|spatial|x(?:,| and)? ?y(?:(?:,| and)? ?z)?)"
_LOOSE_LENGTH_UNIT = re.compile(
    rf"{_START}(?:.*\b{_AXES}(?:[ _]?units?| (?:are )?in)|units?(?: of length)?){_UNIT}"
)
_TIME_UNIT = re.compile(rf"{_START}(?:.*\btimes?(?:[ _]?units?| (?:is |are )?in)){_UNIT}")
_NO_DATA = re.compile(
    rf"{_START}(?:no[ _-]?data(?:[ _]?value)?|(?:missing|_?fill)[ _]?value){_GAP}([^\s;|\"']*\d)"
)


def with_title(table: Table, head: str) -> Table:
    """`head` is the beginning of the table's text."""
    title = _FIRST_ROW.split(head, maxsplit=1)[0]
    stated = _LENGTH_UNIT.search(title)
    return replace(
        table,
        length_unit=stated[1] if stated else _known(_LOOSE_LENGTH_UNIT, metres, title),
        time_unit=_known(_TIME_UNIT, seconds, title),
        no_data=_no_data(title, table.mark),
    )


def _known(pattern: re.Pattern[str], size: Callable[[str], float | None], title: str) -> str:
    """Words such as `Units: mm` count only if they name a unit of the right kind."""
    return next(filter(size, (word.rstrip(".") for word in pattern.findall(title))), "")


def _no_data(title: str, mark: str) -> float | None:
    found = _NO_DATA.search(title)
    if found is None or not is_number(found[1]):
        return None
    return float(parse([found[1]], "." if "." in found[1] else mark)[0])
