"""Choose a table's reader by its content."""

from dataclasses import replace
from pathlib import Path

from app.problem.data.files import read_bytes
from app.problem.data.formats import comsol, esri, fluent, tecplot, workbook
from app.problem.data.formats.foreign import refuse_foreign
from app.problem.data.formats.packed import unpacked
from app.problem.data.tables.lines import as_text
from app.problem.data.tables.table import MAX_BYTES, Table, read_delimited
from app.problem.data.tables.title import with_title

_HEAD = 1 << 16  # characters in which a format is looked for


def table_bytes(path: Path) -> tuple[bytes, str]:
    """All that a table is read from: its content, unpacked, and any unit from a file beside it."""
    content = unpacked(read_bytes(path, MAX_BYTES))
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
