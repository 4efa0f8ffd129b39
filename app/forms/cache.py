"""Get a form into FFCx's cache on this process, whatever state earlier runs left the cache in.

FFCx takes an unfinished `.c` file to mean that another job is compiling, and waits for it. Here a
job that may be compiling holds a shared lock on the form, so whoever gets the exclusive lock knows
that an unfinished file belongs to a dead job.
"""

import os
import re
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from app.core.errors import OutputError
from app.core.locks import lock


def build_in_cache[T](build: Callable[[Path], T], key: str, usual: Path, patience: float) -> T:
    """Run `build` on the usual cache folder, or else on a temporary one."""
    failures = []
    for find_folder in (lambda: usual, _fallback):
        try:
            # FFCx lists the whole folder for each form that it loads, so they are spread over many.
            folder = find_folder() / f"largestk-{key[:2]}"
            return _build_or_heal(build, folder / f"largestk-{key[:32]}.lock", patience)
        except (OSError, ImportError) as error:
            failures.append(str(error))
    raise OutputError(
        f"cannot use the form cache {usual} ({failures[0]}) or a temporary one ({failures[1]}). "
        "Set XDG_CACHE_HOME to a folder where you can write and run programs."
    )


def _fallback() -> Path:
    folder = Path(tempfile.gettempdir()) / f"largestk-forms-{os.getuid()}"
    folder.mkdir(mode=0o700, exist_ok=True)
    # Code is loaded from here, so nobody else may be able to put any in.
    status = folder.lstat()
    if status.st_uid != os.getuid() or status.st_mode & 0o022:
        raise PermissionError(f"other users can write to {folder}")
    return folder


def _build_or_heal[T](build: Callable[[Path], T], lock_file: Path, patience: float) -> T:
    folder = lock_file.parent
    try:
        with _holding(lock_file, patience, shared=True):
            return build(folder)
    except (TimeoutError, FileExistsError, ImportError) as error:
        # FFCx names the module of a form only in its errors.
        module = re.search(r"libffcx_forms_[0-9a-f]+", str(error))
        if module is None:
            raise
        unfinished = isinstance(error, TimeoutError)

    source = folder / f"{module[0]}.c"
    ready = folder / f"{module[0]}.c.cached"
    with _holding(lock_file, patience, shared=False) as alone:
        if unfinished and not alone:
            _outwait(source, ready, patience)
        if not (unfinished and ready.exists()):
            ready.unlink(missing_ok=True)
            source.unlink(missing_ok=True)
        return build(folder)


@contextmanager
def _holding(lock_file: Path, patience: float, shared: bool) -> Iterator[bool]:
    with ExitStack() as stack:
        try:
            lock_file.parent.mkdir(parents=True, exist_ok=True)
            file = stack.enter_context(lock_file.open("a+b"))
        except OSError:  # a read-only cache may still hold the form
            file = None
        yield file is not None and lock(file.fileno(), shared=shared, patience=patience)


def _outwait(source: Path, ready: Path, patience: float) -> None:
    """Without a lock, only its age tells a dead job's file from a live one's."""
    age = max(time.time() - source.stat().st_mtime, 0.0)
    deadline = time.monotonic() + patience - age
    while source.exists() and not ready.exists() and time.monotonic() < deadline:
        time.sleep(0.1)
