"""Replace a file so that a kill or a full disk leaves the old one or the new one, whole."""

import errno
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from app.core.errors import LargestKError, OutputError


def explain(error: OSError) -> str:
    """The cause of a failure to write, and its remedy."""
    cause = os.strerror(error.errno) if error.errno else str(error)
    if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
        return f"{cause}. Free some space or choose another folder."
    if error.errno in (errno.EEXIST, errno.ENOTDIR, errno.EISDIR):
        return f"{cause}. Move what is in the way or choose another folder."
    return f"{cause}. Choose a folder that exists and that you can write to."


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Report the system's errors in the block as a failure to write `path`."""
    try:
        yield
    except LargestKError:
        raise
    except OSError as error:
        raise OutputError(f"cannot write {path}: {explain(error)}") from error


@contextmanager
def replacing(path: Path, *, claimed: bool = False) -> Iterator[Path]:
    """Yield a free name beside `path`, and move the file written there over `path` on success.

    In a `claimed` folder no other job writes, so the name is fixed: what a killed run left
    under it is written over instead of piling up.
    """
    tag = "partial" if claimed else f"partial-{os.urandom(6).hex()}"
    temporary = path.with_name(f".{path.stem}.{tag}{path.suffix}")
    try:
        with writing(path):
            # A leftover may be a hard link to a good file, which must not be truncated.
            temporary.unlink(missing_ok=True)
            yield temporary
            flush(temporary)
            os.replace(temporary, path)
        with suppress(OSError):  # not every file system can flush a folder
            flush(path.parent)
    finally:
        with suppress(OSError):
            temporary.unlink()


def write_text(path: Path, text: str, *, claimed: bool = False) -> None:
    with replacing(path, claimed=claimed) as temporary:
        temporary.write_text(text, encoding="utf-8")


def flush(path: Path) -> None:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)
