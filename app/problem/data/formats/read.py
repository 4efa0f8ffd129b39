"""Unpack a table and choose its reader, both by its content."""

import bz2
import gzip
import io
import lzma
import re
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

from app.core.errors import InputError
from app.problem.data.files import check_bytes, read_bytes
from app.problem.data.formats import comsol, esri, fluent, tecplot, workbook
from app.problem.data.formats.foreign import refuse_foreign
from app.problem.data.tables.lines import as_text
from app.problem.data.tables.table import MAX_BYTES, Table, read_delimited
from app.problem.data.tables.title import with_title

_HEAD = 1 << 16  # characters in which a format is looked for
_PACKERS: dict[str, tuple[bytes, Callable[..., Any]]] = {
    "gzip": (rb"\x1f\x8b", gzip.open),
    "bzip2": (rb"BZh[1-9]1AY&SY", bz2.open),
    "xz": (rb"\xfd7zXZ\0", lzma.open),
}


def table_bytes(path: Path) -> tuple[bytes, str]:
    """All that a table is read from: its content, unpacked, and any unit from a file beside it."""
    content = _unpacked(read_bytes(path, MAX_BYTES))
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
    return with_title(table, text)


def _unpacked(content: bytes) -> bytes:
    for name, (signature, opened) in _PACKERS.items():
        if re.match(signature, content):
            try:
                with opened(io.BytesIO(content)) as file:
                    content = file.read(MAX_BYTES + 1)
            except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
                raise InputError(
                    f"it is a truncated or damaged {name} file ({error}). Pack or copy it again"
                ) from None
            check_bytes(len(content), MAX_BYTES)
    return content
