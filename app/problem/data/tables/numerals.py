"""Numbers as people and programs of any country write them."""

import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence

import numpy as np

from app.core.arrays import Floats
from app.problem.data.wording import LineError

_SIGNS = str.maketrans("−–＋－\xa0\u202f\u2009’．", "--+-   '.")
_MISSING = re.compile(r"(?i)|-+|[+-]?nan|#?n/?a|#nv|null|none")
_GROUPED = re.compile(r"[+-]?[1-9]\d{0,2}[.,]\d{3}")
_DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{2,4}\b|\d\d?:\d\d")
_EVIDENCE = 200  # numbers that vote on the decimal mark


def _pattern(mark: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group} ']\d{{3}})+)"
    return re.compile(rf"[+-]?(?:{whole}(?:[{mark}]\d*)?|[{mark}]\d+)(?:[eEdD][+-]?\d+)?")


_NUMBER = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {
    ".": str.maketrans("dD", "ee", ", '"),
    ",": str.maketrans("dD,", "ee.", ". '"),
}


def is_number(cell: str) -> bool:
    """With either decimal mark."""
    return bool(_marks(cell))


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(_tidy(cell)))


def has_date(text: str) -> bool:
    return bool(_DATE.search(text))


def date_fault(text: str) -> str:
    return (
        f"{text[:40]!r} has a date or a time of day. Give the time since the problem's start as a "
        "number, in a column t"
    )


def decimal_mark(rows: Iterable[tuple[int, list[str]]], separator: str) -> str:
    """The mark that most numbers of these numbered rows use. 1.234 alone does not tell."""
    votes: Counter[str] = Counter()
    doubtful = None
    for line, cells in rows:
        for cell in cells:
            if "." not in cell and "," not in cell:
                continue
            if len(marks := _marks(cell)) == 1:
                votes[marks[0]] += 1
            # Where points group thousands, semicolons separate the cells.
            elif _GROUPED.fullmatch(_tidy(cell)) and ("," in cell or separator == ";"):
                doubtful = doubtful or (line, cell.strip())
        if votes.total() >= _EVIDENCE:
            break
    if doubtful and not votes:
        line, cell = doubtful
        raise LineError(
            f"line {line}: {cell!r} may have three decimals or a thousands separator, and no other "
            f"number tells which. Write it as {cell}0 if these are decimals, or else save the "
            "table without thousands separators"
        )
    return "," if votes[","] > votes["."] else "."


def parse(cells: Sequence[str], mark: str) -> Floats:
    """The cells' values: NaN for one that is missing, and infinity for one that is no number."""
    joined = "\n".join(cells)
    if "_" not in joined and (mark == "." or "." not in joined):
        try:
            return np.array(cells if mark == "." else joined.replace(",", ".").split("\n"), float)
        except ValueError:
            pass
    values = {cell: _value(cell, mark) for cell in set(cells)}
    return np.array([values[cell] for cell in cells])


def rounding(coordinates: Floats, size: float) -> float:
    """How far printing, or single precision, may have moved a coordinate in a region of this size.

    Round numbers look like badly rounded ones, so this is never more than a sliver of the region.
    """
    sample = np.abs(coordinates[:: len(coordinates) // 2000 + 1]).ravel()
    largest = float(np.abs(coordinates).max())
    sample = sample[sample > 1e-12 * largest]
    if not len(sample):
        return 0.0
    # A format fixes either the decimals or the significant digits, and of those at least four.
    leading = sample / 10.0 ** np.floor(np.log10(sample))
    significant = min(_last_place(leading), 1e-3) * 10.0 ** (math.ceil(math.log10(largest)) - 1)
    printed = max(_last_place(sample), significant) / 2
    return min(printed + 1.2e-7 * largest, 2e-3 * size)


def _last_place(numbers: Floats) -> float:
    """The power of ten, at most one, of which these positive numbers are all multiples."""
    for decimals in range(12 - math.ceil(math.log10(numbers.max()))):
        if np.allclose(numbers.round(decimals), numbers, rtol=1e-14, atol=0):
            return 10.0**-decimals
    return 0.0


def _tidy(cell: str) -> str:
    return (cell if cell.isascii() else cell.translate(_SIGNS)).strip()


def _marks(cell: str) -> list[str]:
    cell = _tidy(cell)
    return [mark for mark, pattern in _NUMBER.items() if pattern.fullmatch(cell)]


def _value(cell: str, mark: str) -> float:
    cell = _tidy(cell)
    if _NUMBER[mark].fullmatch(cell):
        return float(cell.translate(_PLAIN[mark]))
    return math.nan if _MISSING.fullmatch(cell) else math.inf
