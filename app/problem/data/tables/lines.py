"""From the bytes of a table to its lines, and from a line to its cells."""

import csv
import re
from collections.abc import Iterator

from app.core.errors import InputError
from app.mesh.text import decode
from app.problem.data.tables.numerals import date_fault, has_date, is_number
from app.problem.data.wording import LineError

BLANKS = " "
SEPARATORS = ("\t", ";", "|", BLANKS, ",")  # a comma comes last, as it may be a decimal mark

# A spreadsheet's error value, such as #N/A or #DIV/0!, starts no comment.
_ERROR = r"(?:N/A|NV|[A-Z/0]+[!?])(?:[\s,;|\"]|$)"
COMMENT = re.compile(rf"\s*(?:\"?#(?!{_ERROR}|#+[,;\t]\s*[-\d])#*|%+|//|!|```)")
_REMARK = re.compile(rf"(?<=\d) +#(?!{_ERROR}|#).*")
_EMPTY = re.compile(r"[\s,;|\"]*|[\s|:+=-]*[=-]{3}[\s|:+=-]*")
_OPEN_QUOTE = re.compile(r"(?:^|[,;|\t]) *\"(?:[^\"]|\"\")*$")
# Between blanks, a unit in brackets belongs to the name before it.
_WORD = re.compile(r"\"([^\"]*)\"|(\S+(?: +[\[(][^\])]*[\])])?)")
_FLAG = re.compile(r"[\x00-\x02]")  # VTK's own CSV writer puts flags down as raw bytes
_SAMPLE = 60  # lines that choose the separator
_CELL_LINES = 10  # over which a quoted cell may run


def read_lines(text: str) -> Iterator[tuple[int, str]]:
    """The lines that hold anything, with their numbers."""
    lines = text.split("\n")
    for index, line in enumerate(lines):
        if line.count('"') % 2 and _OPEN_QUOTE.search(line) and not COMMENT.match(line):
            following = range(index + 1, min(index + _CELL_LINES, len(lines)))
            last = next((i for i in following if lines[i].count('"') % 2), None)
            if last is None or _OPEN_QUOTE.search(lines[last]):
                raise LineError(f"line {index + 1}: a quotation mark is never closed. Remove it")
            line = " ".join(lines[index : last + 1])
            lines[index + 1 : last + 1] = [""] * (last - index)
        if "#" in line and '"' not in line:
            line = _REMARK.sub("", line)
        if not _EMPTY.fullmatch(line):
            yield index + 1, line


def split(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        if '"' in line or "[" in line or "(" in line:
            return [quoted or word for quoted, word in _WORD.findall(line)]
        return line.split()
    if '"' in line:
        try:
            return next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        except csv.Error:  # a cell of enormous length, which is no number however it is split
            pass
    return line.split(separator)


def filled(cells: list[str]) -> list[str]:
    """Without the empty cells at the end."""
    end = len(cells)
    while end and not cells[end - 1].strip():
        end -= 1
    return cells[:end]


def sample(lines: list[str]) -> list[str]:
    """Lines from the later half of a table, which is past any title."""
    later = lines[len(lines) // 2 :]
    return later[:: len(later) // _SAMPLE + 1]


def find_separator(lines: list[str], known: str | None = None) -> str:
    """The separator that finds two numbers in the most lines, unless it is known."""

    def score(separator: str) -> int:
        rows = [split(line, separator) for line in lines]
        if separator == BLANKS:
            rows = [row for row in rows if not any(cell.endswith((",", ";")) for cell in row)]
        return sum(sum(map(is_number, row[:200] + row[200:][-200:])) >= 2 for row in rows)

    best = known or max(SEPARATORS, key=score)
    if not score(best) and lines and all(map(has_date, lines)):
        raise InputError(f"its row {date_fault(lines[0].strip())}")
    if not score(best):
        raise InputError(
            "it has no rows of numbers. Give a row for each point, with its coordinates or its "
            "time and its value between commas, semicolons, tabs or blanks"
        )
    # Runs of tabs may only align the columns.
    aligned = len({len(filled(line.split("\t"))) for line in lines}) > 1
    aligned &= len({line.count("\t") for line in lines}) > 1
    if best == "\t" and not known and aligned and len({len(line.split()) for line in lines}) == 1:
        return BLANKS
    return best


def as_text(content: bytes) -> str:
    # UTF-16 without its mark shows by the zero in every other byte.
    even = content[:200:2]
    odd = content[1:200:2]
    if not content.startswith((b"\xff\xfe", b"\xfe\xff", b"\0\0")):
        for zeros, encoding in ((odd, "utf-16-le"), (even, "utf-16-be")):
            if zeros.count(0) > len(zeros) / 2:
                content = content.decode(encoding, errors="replace").encode()
                break
    text = decode(content)[0].replace("\ufeff", "")
    if "vtkValidPointMask" in text.partition("\n")[0]:
        text = _FLAG.sub(lambda flag: str(ord(flag[0])), text)
    if "\0" in text:
        raise InputError("it is not text. Give a table as CSV, or a field as VTU or XDMF")
    return text
