"""Fluent's profiles and report files. Its ASCII export is a table as any other."""

import re

import numpy as np

from app.core.errors import InputError
from app.problem.data.tables.table import Table, table_of

_PROFILE = re.compile(
    r"\(\s*\(\s*(\S+)\s+(?:(point|line|mesh|radial|axial|transient)\s+)?[\d\s]+\)"
)
_COLUMN = re.compile(r"\(\s*([^\s()]+)([^()]*)\)")
_REPORT_HEADER = re.compile(r"(?m)^\(((?:\"[^\"\n]*\" *)+)\) *$")
_REPORT_TITLE = 1000  # characters


def is_profile(head: str) -> bool:
    return bool(_PROFILE.match(head.lstrip()))


def read_profile(text: str) -> Table:
    """As in `((wall point 2) (x 0 1) (y 0 0) (temperature 300 310))`."""
    first, *others = _PROFILE.finditer(text)
    if others:
        raise InputError(f"it has {len(others) + 1} profiles. Write the one that you need alone")
    found = list(_COLUMN.finditer(text, first.end()))
    columns = [column[2].split() for column in found]
    if len({len(column) for column in columns}) != 1 or text.count("(") != text.count(")"):
        raise InputError("it is a truncated or damaged Fluent profile. Write it again")
    start = text.count("\n", 0, found[0].start(2)) + 1
    counts = [len(line.split()) for line in found[0][2].split("\n")]
    lines = start + np.arange(len(counts)).repeat(counts)
    cells = [cell for row in zip(*columns, strict=True) for cell in row]
    return table_of([column[1] for column in found], start, cells, lines)


def with_plain_header(text: str) -> str:
    """A report file has its header in brackets, below two lines that look like headers."""
    found = _REPORT_HEADER.search(text[:_REPORT_TITLE])
    if found is None:
        return text
    return "\n" * text.count("\n", 0, found.start()) + found[1] + text[found.end() :]
