"""Counts, names, places and files, as the notes and refusals about data give them."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from app.core.arrays import Floats
from app.core.errors import InputError

NO_ROWS = "it has no rows below its header. Export it again"
_LONGEST = 120  # characters of a name


class LineError(InputError):
    """A refusal that begins with a line of the file, as in "line 3: …" or "line 3 has …"."""


def counted(number: int, noun: str) -> str:
    return f"1 {noun}" if number == 1 else f"{number} {noun}s"


def quoted(names: Sequence[str]) -> str:
    shown = ", ".join(repr(name[:_LONGEST]) for name in names[:12])
    return shown + (f" and {len(names) - 12} more" if len(names) > 12 else "")


def point_text(point: Floats) -> str:
    return f"({', '.join(f'{x + 0:.7g}' for x in point)})"


def box_text(box: Floats) -> str:
    return " × ".join(f"[{low + 0:.7g}, {high + 0:.7g}]" for low, high in box.T)


def time_text(t: float, unit: str) -> str:
    return f"{t:.10g} {unit}".strip()


def in_file(path: Path, notes: Sequence[str]) -> list[str]:
    return [f"In {path.name}, {note}" for note in notes]


@contextmanager
def naming(origin: Path | str) -> Iterator[None]:
    """Begin each refusal with the file, or with the class that was given arrays."""
    try:
        yield
    except InputError as error:
        joint = "," if isinstance(error, LineError) else ":"
        text = str(error).rstrip(".")
        raise InputError(f"{origin}{joint} {text}.", keywords=error.keywords) from None
