"""An Excel workbook, read by openpyxl. Row n of its sheet becomes line n of a text."""

import io
import warnings
from collections.abc import Iterator
from contextlib import closing
from typing import Any

from app.core.errors import InputError
from app.problem.data.files import check_bytes
from app.problem.data.formats.foreign import zip_members
from app.problem.data.tables.lines import filled
from app.problem.data.tables.numerals import is_number
from app.problem.data.tables.table import MAX_BYTES
from app.problem.data.wording import quoted

type Rows = list[list[str]]

_MARKUP = 4  # a sheet's XML may be so many times as large as a table of text


def is_workbook(content: bytes) -> bool:
    if not content.startswith(b"PK\x03\x04"):
        return False
    return any(member.filename == "xl/workbook.xml" for member in zip_members(content))


def as_text(content: bytes) -> tuple[str, str | None]:
    """The one sheet that has rows of numbers, and the separator of its cells."""
    size = sum(member.file_size for member in zip_members(content))
    check_bytes(size, _MARKUP * MAX_BYTES)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and other things that are not read
            rows = _the_table(content)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # openpyxl answers a damaged file with errors of every kind
        raise InputError(f"it is a damaged workbook ({error}). Save it again, or as CSV") from None
    margin = min(next(i for i, cell in enumerate(row) if cell) for row in rows if row)
    rows = [row[margin:] for row in rows]
    if max(map(len, rows)) == 1:
        # Lines of text that the spreadsheet did not split when it opened them.
        return "\n".join("".join(row) for row in rows), None
    return "\n".join("\t".join(row).replace('"', "'") for row in rows), "\t"


def _the_table(content: bytes) -> Rows:
    with _opened(content, data_only=True) as book:
        shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
        sheets = {sheet.title: _rows(sheet) for sheet in shown}
    used = [title for title, rows in sheets.items() if any(rows)]
    if not used:
        raise InputError("its sheets are empty or hidden. Save it again, with the table shown")
    tables = [title for title in used if any(map(_has_numbers, sheets[title]))] or used[:1]
    if len(tables) > 1:
        raise InputError(
            f"it has tables on the sheets {quoted(tables)}. Hide or delete all but one of them"
        )
    rows = sheets[tables[0]]
    if len({len(row) for row in rows if row}) > 1 or any("" in row for row in rows):
        _refuse_formulas_without_values(content, tables[0])
    return rows


def _opened(content: bytes, data_only: bool) -> "closing[Any]":
    import openpyxl  # slow to load

    return closing(openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=data_only))


def _cells(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state a wrong size, which would cut the table
    return iter(sheet.iter_rows())


def _rows(sheet: Any) -> Rows:
    return [filled([_text(cell.value) for cell in row]) for row in _cells(sheet)]


def _text(value: object) -> str:
    return "" if value is None else " ".join(str(value).split())


def _has_numbers(row: list[str]) -> bool:
    return sum(map(is_number, row)) >= 2


def _refuse_formulas_without_values(content: bytes, title: str) -> None:
    """A script writes formulas without their results, and these would pass for gaps."""
    with _opened(content, data_only=True) as values, _opened(content, data_only=False) as formulas:
        for rows in zip(_cells(values[title]), _cells(formulas[title]), strict=True):
            for result, cell in zip(*rows, strict=True):
                if cell.data_type == "f" and result.value is None and result.data_type == "n":
                    raise InputError(
                        f"cell {cell.coordinate} has a formula, but not its result. Open the "
                        "workbook in a spreadsheet program, and save it again"
                    )
