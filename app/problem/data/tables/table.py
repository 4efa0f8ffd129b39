"""A table of delimited text: its title is passed, its header read, and its cells made numbers."""

import re
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.problem.data.files import check_count
from app.problem.data.tables import numerals
from app.problem.data.tables.lines import (
    BLANKS,
    COMMENT,
    SEPARATORS,
    filled,
    find_separator,
    read_lines,
    sample,
    split,
)
from app.problem.data.tables.markers import Marker
from app.problem.data.tables.names import axis_of, is_time, name_and_unit, suggests_time
from app.problem.data.tables.numerals import is_missing, is_number
from app.problem.data.wording import NO_ROWS, LineError

MAX_BYTES = 250_000_000
MAX_ROWS = 4_200_000  # a grid of 2049 × 2049 fits
MAX_CELLS = 30_000_000
_BLOCK = 1 << 18  # cells held as text at a time
_TITLE = 2000  # lines in which the header is looked for
_SUMMARY = re.compile(r"(?i)\s*((grand |sub)?totals?|sum|summe|mean|average):?\s*")


@dataclass(frozen=True)
class Table:
    """Without a header, `names` and `units` are empty strings and `header_line` is 0.

    Attributes:
        cell: the text in a row and a column.
        length_unit: that of the coordinates, where the file states it apart from their names.
        time_unit: likewise.
        mentions: units of length or time that the file names, with their lines. It is not known
            what they are of.
        markers: the numbers that the file writes for a missing value.
        unread: the lines that speak of missing values in words that are not understood.
        pixels: whether the points are the centres of a raster's pixels.
    """

    names: list[str]
    units: list[str]
    header_line: int
    numbers: Floats  # as `numerals.parse` gives them
    lines: Ints
    cell: Callable[[int, int], str]
    mark: str
    length_unit: str = ""
    time_unit: str = ""
    mentions: list[tuple[int, str]] = field(default_factory=list)
    markers: list[Marker] = field(default_factory=list)
    unread: list[int] = field(default_factory=list)
    pixels: bool = False

    def take(self, columns: Sequence[int], rows: Ints | None = None, gaps: bool = False) -> Floats:
        """These columns, in these rows or in all. With `gaps`, a missing value is NaN."""
        rows = np.arange(len(self.lines)) if rows is None else rows
        numbers = self.numbers[np.ix_(rows, columns)]
        faulty = np.isinf(numbers) if gaps else ~np.isfinite(numbers)
        if faulty.any():
            row, index = np.argwhere(faulty)[0]
            raise self.fault(rows[row], columns[index])
        return numbers

    def values(self, columns: Sequence[int], rows: Ints) -> Floats:
        """As `take` with gaps, of which the file's own markers are some."""
        numbers = self.take(columns, rows, gaps=True)
        for marker in self.markers:
            marked = marker.marks(numbers, [self.names[column] for column in columns])
            if marker.doubt and marked.any():
                raise LineError(
                    f"line {marker.doubt}: {marker.number:g} may be the number of missing values "
                    f"or their marker, and line {self.lines[rows[marked.any(axis=1).argmax()]]} "
                    f"has it. Write `# NODATA: {marker.number:g}` for a marker, or remove the line"
                )
            numbers[marked] = np.nan
        return numbers

    def fault(self, row: int, column: int) -> LineError:
        cell = self.cell(row, column)
        name = self.names[column]
        where = f"line {self.lines[row]}: column {repr(name) if name else column + 1}"
        if is_missing(cell) or np.isfinite(self.numbers[row, column]):
            return LineError(f"{where} has no value. Fill it in, or remove the row")
        if np.isfinite(numerals.parse([cell], "," if self.mark == "." else ".")[0]):
            return LineError(
                f"{where} has {cell!r}, but the table's decimal mark is {self.mark!r}. "
                "Write all numbers alike"
            )
        return LineError(
            f"{where} has {cell[:40]!r}, which is not a finite number. "
            "Correct it, or start the line with # to leave it out"
        )


def check_size(rows: int, width: int) -> None:
    check_count(rows, MAX_ROWS, "rows")
    check_count(rows * width, MAX_CELLS, "cells")


def table_of(header: list[str], header_line: int, cells: list[str], lines: Ints) -> Table:
    """From the cells of a program's own format, row after row."""
    width = len(header)
    check_size(len(lines), width)
    if not len(lines):
        raise InputError(NO_ROWS)
    names, units = map(list, zip(*map(name_and_unit, header), strict=True))
    numbers = numerals.parse(cells, ".").reshape(-1, width)

    def cell(row: int, column: int) -> str:
        return cells[row * width + column]

    return Table(names, units, header_line, numbers, lines, cell, ".")


def read_delimited(content: str, separator: str | None = None, over_time: bool = False) -> Table:
    """With `over_time`, a header is known by its time as well as by its coordinates."""
    numbers = []
    texts = []
    for number, text in read_lines(content):
        numbers.append(number)
        texts.append(text)
        if len(texts) > MAX_ROWS + _TITLE:
            raise InputError(f"it has more than the limit of {MAX_ROWS:,} rows. Thin out the data")
    is_comment = [bool(COMMENT.match(text)) for text in texts]
    typical = sample([text for text, skip in zip(texts, is_comment, strict=True) if not skip])
    separator = find_separator(typical, separator)
    rows = [filled(split(text, separator)) for text in typical]
    width = Counter(len(row) for row in rows if any(map(is_number, row))).most_common(1)[0][0]

    start, header = _find_header(texts, is_comment, separator, width, over_time)
    heading = texts[start - 1] if header else None
    # Files that were joined repeat their header.
    body = [i for i in range(start, len(texts)) if not is_comment[i] and texts[i] != heading]
    names = [name_and_unit(c)[0] for c in header]
    units = [name_and_unit(c)[1] for c in header]
    if header and body and (below := _units_row(split(texts[body[0]], separator), units)):
        units = below
        body = body[1:]
    if not body:
        raise InputError(NO_ROWS)
    lines = np.array(numbers)[body]
    texts = [texts[i] for i in body]
    for line, text in zip(lines[-5:], texts[-5:], strict=True):
        if word := next(filter(_SUMMARY.fullmatch, split(text, separator)), None):
            raise LineError(f"line {line}: a row {word.strip()!r} is no point. Remove it")
    if not header:
        width = max(len(filled(split(text, separator))) for text in texts[:2])
        names = units = [""] * width
    check_size(len(texts), len(names))
    # Between blanks, the empty corner of a matrix leaves no trace.
    if not header and separator == BLANKS and len(split(texts[0], separator)) == width - 1 > 2:
        texts[0] = f'"" {texts[0]}'

    marked = (pair for pair in zip(lines, texts, strict=True) if re.search("[.,]", pair[1]))
    mark = numerals.decimal_mark(((n, split(text, separator)) for n, text in marked), separator)
    values = _numbers(lines, texts, separator, mark, len(names))
    header_line = numbers[start - 1] if header else 0

    def cell(row: int, column: int) -> str:
        return "".join(split(texts[row], separator)[column : column + 1]).strip()

    return Table(names, units, header_line, values, lines, cell, mark)


def _find_header(
    texts: list[str], is_comment: list[bool], separator: str, width: int, over_time: bool
) -> tuple[int, list[str]]:
    """The first line after the header and the title, and the header's cells if there is one."""
    named = None
    other = None
    first_data = None
    for index, text in enumerate(texts[:_TITLE]):
        if header := _naming_axes(text, separator, width, over_time):
            if not (is_comment[index] and named and not is_comment[named[0] - 1]):
                named = index + 1, header
            continue
        if is_comment[index]:
            if over_time and (header := _suggesting_time(text, separator, width)):
                other = other or (index + 1, header)
            continue
        cells = split(text, separator)
        count = sum(map(is_number, cells))
        used = len(filled(cells))
        only_numbers = count > 0 and all(is_number(cell) or is_missing(cell) for cell in cells)
        if first_data is None:
            # A faulty first row must be reported, not taken for a title.
            if (count and used >= width) or (only_numbers and len(cells) > 1):
                first_data = index
            elif not count and used >= width:
                other = index + 1, filled(cells)
        if only_numbers and used >= width:
            break
    if named is None and first_data is None:
        raise InputError(f"it has no table in its first {_TITLE} lines. Shorten its title")
    return named or other or (first_data or 0, [])


def _naming_axes(text: str, separator: str, width: int, over_time: bool) -> list[str]:
    """The cells of a line that names a coordinate or the time, even in a comment."""
    comment = COMMENT.match(text)
    bare = text[comment.end() :] if comment else text
    if comment:
        bare = re.sub(r"(?i)^\s*(columns?|fields|variables)\s*[:=]", "", bare)
    own = filled(split(bare, separator))
    if comment and len(own) > 1 and not own[0].strip():
        own[0] = "#"  # the heading of a column of row numbers
    # A header that was typed may be separated otherwise than the numbers.
    others = [filled(split(bare, other)) for other in reversed(SEPARATORS)]
    others.append(re.split(r"\s{2,}|\t", bare.strip()))
    full = [cells for cells in (own, *others) if len(cells) == width]
    for cells in full + ([own] if len(own) > 1 else []):
        axes = {axis_of(name_and_unit(cell)[0]) for cell in cells} - {None}
        has_time = over_time and any(is_time(*name_and_unit(cell)) for cell in cells)
        named = axes or (has_time and len(cells) == width)
        sure = len(cells) == width or not comment or len(axes) > 1
        if named and sure and (len(axes) > 1 or not any(map(is_number, cells))):
            return cells
    return []


def _suggesting_time(comment: str, separator: str, width: int) -> list[str]:
    """The cells of a comment such as `# power, seconds`. Between blanks it could be a phrase."""
    cells = filled(split(COMMENT.sub("", comment, count=1), separator))
    names = [name_and_unit(cell) for cell in cells]
    is_header = len(cells) == width and separator != BLANKS and not any(map(is_number, cells))
    return cells if is_header and any(suggests_time(*name) for name in names) else []


def _units_row(cells: list[str], units: list[str]) -> list[str]:
    """The units of the columns, if this row below the header gives them."""
    cells = [cell.strip().strip("[]()").strip() for cell in filled(cells)]
    cells = ["" if cell == "-" else cell for cell in cells]
    if len(cells) > len(units) or any(
        is_number(cell) or cell.startswith("#") or (cell and is_missing(cell)) for cell in cells
    ):
        return []
    cells += [""] * (len(units) - len(cells))
    return [unit or cell for unit, cell in zip(units, cells, strict=True)]


def _numbers(lines: Ints, texts: list[str], separator: str, mark: str, width: int) -> Floats:
    numbers = np.empty((len(texts), width))
    step = _BLOCK // width + 1
    for start in range(0, len(texts), step):
        cells: list[str] = []
        for index, text in enumerate(texts[start : start + step], start):
            row = split(text, separator)
            cells += row if len(row) == width else _to_width(row, width, separator, lines[index])
        for column in range(width):
            numbers[start : start + step, column] = numerals.parse(cells[column::width], mark)
    return numbers


def _to_width(row: list[str], width: int, separator: str, line: int) -> list[str]:
    """Empty cells at the end may be left off, but between blanks any could be the missing one."""
    row = filled(row)
    if len(row) > width or (separator == BLANKS and len(row) < width):
        remedy = "Give each row one for each column"
        if separator == "," and len(row) > width:
            remedy += "; with decimal commas, separate them by semicolons"
        raise LineError(f"line {line} has {len(row)} cells, and the table {width}. {remedy}")
    return row + [""] * (width - len(row))
