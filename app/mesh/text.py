"""Undo what editors and other systems do to text, in the one place that decodes it."""

import codecs
import gzip
import re
import warnings
from pathlib import Path

import numpy as np
from numpy.typing import DTypeLike, NDArray

from app.core.arrays import Ints

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WINDOWS_1252 = {0xDC00 + b: bytes([b]).decode("cp1252", errors="replace") for b in range(128, 256)}


def contents(path: Path, limit: int = -1) -> bytes:
    """A file's first bytes or all, unpacked if gzip packed it, after `without_mark`."""
    with path.open("rb") as file:
        packed = file.peek(2).startswith(b"\x1f\x8b")
        return without_mark((gzip.GzipFile(fileobj=file) if packed else file).read(limit))


def without_mark(content: bytes) -> bytes:
    """Follow a byte-order mark, if there is one, to UTF-8. Binary data pass unchanged."""
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return content.decode(encoding, errors="replace").encode()
    return content.removeprefix(codecs.BOM_UTF8)


def decode(content: bytes) -> tuple[str, list[str]]:
    """Text with plain line ends, and a note if its encoding had to be assumed."""
    content = without_mark(content).replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    content = content.rstrip(b"\x1a") + b"\n"
    try:
        return content.decode(), []
    except UnicodeDecodeError:
        # Byte by byte, so that a stray one in a comment does not garble the names.
        text = content.decode(errors="surrogateescape").translate(_WINDOWS_1252)
        return text, ["read what is not UTF-8 as Windows-1252"]


def padded_names(characters: NDArray, width: int, notes: list[str]) -> list[str]:
    """The names in a table of bytes, each filled up with blanks or ended by a zero."""
    content = characters.tobytes()
    names = []
    for start in range(0, len(content), width):
        name, assumed = decode(content[start : start + width].partition(b"\0")[0])
        notes += assumed
        names.append(name.strip())
    return names


def numbers(text: str, dtype: DTypeLike) -> NDArray:
    """The numbers between blanks and commas. Anything else is a ValueError."""
    text = text.replace(",", " ").strip()
    with warnings.catch_warnings():
        # Older NumPy only warns, and returns what came before the fault.
        warnings.simplefilter("error", DeprecationWarning)
        try:
            return np.fromstring(text, dtype=dtype, sep=" ")
        except (DeprecationWarning, ValueError):
            raise ValueError(f"the data that start with {text[:30]!r} are not numbers") from None


def numbers_by_line(text: str, dtype: DTypeLike) -> tuple[NDArray, Ints]:
    """The numbers, and how many there are on each line that has any."""
    characters = np.frombuffer(f" {text}".encode(), np.uint8)
    gap = (characters <= ord(" ")) | (characters == ord(","))
    starts = np.flatnonzero(gap[:-1] & ~gap[1:])
    counts = np.bincount(np.searchsorted(np.flatnonzero(characters == ord("\n")), starts, "right"))
    return numbers(text, dtype), counts[counts > 0]


def like_rows(values: Ints, width: int, head: slice) -> Ints:
    """The rows of that width at the start of a stream that have the first one's `head`."""
    rows = values[: len(values) // width * width].reshape(-1, width)
    if not len(rows):
        raise ValueError("its list of elements breaks off")
    count = 1
    while len(same := (rows[count : 2 * count, head] == rows[0, head]).all(axis=1)) and same.all():
        count *= 2
    return rows[: count + np.append(same, False).argmin()]


def without_declaration(xml: bytes) -> bytes:
    """Drop an XML declaration that no longer holds after `without_mark`, and leading blanks."""
    return re.sub(rb"(?i)\A<\?xml[^>]*utf-?(8|16|32)[^>]*>\s*", b"", xml.lstrip())
