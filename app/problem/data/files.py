"""Where a data file is, how large it may be, and the checksum of its numbers."""

import hashlib
import os
from contextvars import ContextVar
from pathlib import Path

from app.core.arrays import Floats, Ints
from app.core.errors import InputError

problem_folder: ContextVar[Path | None] = ContextVar("problem_folder", default=None)
"""The folder of the problem file whose `define` is running."""


def find_file(path: str | os.PathLike[str]) -> Path:
    """A relative path is tried beside the running problem file, then in the working directory."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"a data file is given by its path, not by {type(path).__name__}.")
    folder = problem_folder.get()
    return folder / path if folder and os.path.isfile(folder / path) else Path(path)


def read_bytes(path: Path, limit: int) -> bytes:
    try:
        check_bytes(path.stat().st_size, limit)
        with path.open("rb") as file:
            content = file.read(limit + 1)  # a pipe has no size
    except OSError as error:
        folder = None if path.is_absolute() else problem_folder.get()
        places = f" It was looked for in {folder} and in {Path.cwd()}." if folder else ""
        raise InputError(f"{error.strerror}.{places} Check the path") from None
    check_bytes(len(content), limit)
    if not content.strip():
        raise InputError("the file is empty. Export or copy it again")
    return content


def check_bytes(size: int, limit: int) -> None:
    if size > limit:
        raise InputError(f"it is larger than the limit of {limit / 1e6:g} MB. Thin out the data")


def check_count(count: int, limit: int, what: str, remedy: str = "Thin out the data") -> None:
    if count > limit:
        raise InputError(f"it has {count:,} {what}, and the limit is {limit:,}. {remedy}")


def checksum(text: str, *arrays: Floats | Ints) -> str:
    """Checkpoints hold these. The sign of a zero and the machine's byte order do not count."""
    digest = hashlib.sha256(text.encode())
    for array in arrays:
        digest.update((array + 0.0).astype("<f8").tobytes())
    return digest.hexdigest()
