"""The numbers that a file writes for a missing value."""

import math
import re
from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Mask
from app.problem.data.tables.numerals import parse

_MISSING = (
    r"(?<![^\W_])(?:no[ _-]?(?:data|value|reading)|missing|fill[ _-]?val|invalid|undef(?:ined)?"
    r"|bad[ _-]?(?:val|data|flag)|blank(?:ed|ing)?[ _-]?val|not[ _](?:available|measured|valid)"
    r"|(?:nan|null|n/a|dummy|sentinel)\b|na(?=\W*(?:-\d|999))|fehlwert|fehlend|manquant)"
)
_FILLERS = r"(?:(?:val)?ues?|val|s|data|points?|readings?|entries|flag|code|marker|indicator)"
_VERBS = r"(?:is|are|as|by|with|to|set|marked|coded|flagged|denoted|indicated|written|given)"
_NUMBER = r"(?<![\w.])[-+−]?\d+(?:[.,]\d+)?\.?(?:[ed][-+]?\d+)?"
_GAP = r"[\s_:=,;|\"'(\[-]"
_LIST = rf"{_NUMBER}f?(?:(?:[\s,;]|or|and)+{_NUMBER}f?)*(?![\w.]*\s*%)"
_STATEMENTS = (
    re.compile(rf"(?i){_MISSING}(?:{_GAP}*(?:{_FILLERS}|{_VERBS}))*{_GAP}+?({_LIST})"),
    re.compile(
        rf"(?i)({_NUMBER})[\s\"']*(?:[=:]|is|means|marks|denotes|indicates|(?:stands )?for)"
        rf"\s*(?:an? )?{_MISSING}"
    ),
)
_COUNT = re.compile(r"(?i)\b(?:number|count|total|no\.|share|fraction) of\b|\bn(?:um)?[ _]miss")
_PLURAL = re.compile(r"(?i)(?:values|points|readings|entries|invalid|missing(?:[ _]data)?)\W*$")
_NINES = re.compile(r"9{3,}(?:\.9*)?|99\.9+|3276[78]\.0|65535\.0")
_HUGE = 1e20


@dataclass(frozen=True)
class Marker:
    """A number that stands for a missing value.

    Attributes:
        column: the name of the only one for which it holds.
        doubt: the line that states it, if that may as well count the missing values.
    """

    number: float
    column: str = ""
    doubt: int = 0

    def marks(self, numbers: Floats, names: list[str]) -> Mask:
        # The largest number of single precision is a usual marker, and is printed to any length.
        error = 1e-4 if abs(self.number) > 1e30 else 1e-7
        holds = np.array([self.column in ("", name) for name in names])
        return np.isclose(numbers, self.number, rtol=error, atol=0) & holds


def read_markers(
    remarks: dict[int, str], names: list[str], mark: str
) -> tuple[list[Marker], list[int]]:
    """The markers that these lines state, and the lines that may state one in unknown words."""
    markers = []
    unread = []
    for line, text in remarks.items():
        if not re.search(_MISSING, text, re.IGNORECASE) or _COUNT.search(text):
            continue
        owner = re.match(r"\s*(\w+)\s*[:.]", text)
        column = owner[1] if owner and owner[1] in names else ""
        numbers = _numbers(text, mark)
        found = {number: 0 for number in numbers if _is_usual(number)}
        for statement in (match for pattern in _STATEMENTS for match in pattern.finditer(text)):
            may_count = _PLURAL.search(text, 0, statement.start(1))
            for number in _numbers(statement[1], mark):
                is_count = may_count and number >= 0 and number.is_integer()
                found.setdefault(number, line if is_count else 0)
        markers += [Marker(number, column, doubt) for number, doubt in found.items()]
        if numbers and not found:
            unread.append(line)
    return markers, unread


def _numbers(text: str, mark: str) -> list[float]:
    cells = re.findall(_NUMBER, text, re.IGNORECASE)
    either = [[parse([cell], own)[0] for own in (mark, ".", ",")] for cell in cells]
    return [float(next(filter(math.isfinite, numbers), math.inf)) for numbers in either]


def _is_usual(number: float) -> bool:
    """Beside a word for a missing value, such a number is its marker whatever the sentence."""
    size = abs(number)
    return size >= _HUGE or any(map(_NINES.fullmatch, (repr(size), repr(size).removesuffix(".0"))))
