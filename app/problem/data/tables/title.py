"""What a table's title and comments say about it: its units, and its markers of a missing value."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import islice

from app.problem.data.tables.lines import COMMENT
from app.problem.data.tables.markers import read_markers
from app.problem.data.tables.stated_units import with_units
from app.problem.data.tables.table import Table

_COMMENT_LINE = re.compile(r"\n[ \t\"]*[#%!/][^\n]*")
_COMMENTS = 2000  # among and below the rows, that are read
_LONGEST = 2000  # characters of a line that are read


def with_title(table: Table, text: str) -> Table:
    """`text` is that of the whole table."""
    remarks = {}
    for number, line in _lines(table, text):
        comment = COMMENT.match(line)
        remarks[number] = line[comment.end() if comment else 0 :][:_LONGEST].strip(" \r")
    markers, unread = read_markers(remarks, table.names, table.mark)
    return with_units(replace(table, markers=markers, unread=unread), remarks)


def _lines(table: Table, text: str) -> Iterator[tuple[int, str]]:
    """All lines above the first row, and the comments below it, with their numbers."""
    number = int(table.lines[0])
    *title, rows = text.split("\n", number - 1)
    yield from enumerate(title, 1)
    seen = set(title)
    end = 0
    for found in islice(_COMMENT_LINE.finditer(rows), _COMMENTS):
        number += rows.count("\n", end, found.end())
        line = found[0][1:]
        end = found.end()
        # Files that were joined repeat their title and their header.
        if COMMENT.match(line) and line not in seen:
            yield number, line
