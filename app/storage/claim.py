"""Reserve an output folder for one job."""

import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from pathlib import Path

from app.core.errors import InputError
from app.core.locks import lock
from app.core.parallel import Comm, on_root, together
from app.storage.atomic import explain

LOCK = ".largestk.lock"
_held: set[str] = set()


@contextmanager
def claim(comm: Comm, folder: Path) -> Iterator[None]:
    """Create `folder`, prove it writable and keep other jobs out. Collective and re-entrant."""
    with held_by_root(comm, _locked(folder)):
        with together(comm):
            if not os.path.isdir(folder):
                raise InputError(
                    f"rank {comm.rank} cannot see {folder}. Choose a folder that all ranks share."
                )
        yield


@contextmanager
def held_by_root[T](comm: Comm, manager: AbstractContextManager[T]) -> Iterator[T]:
    """Enter and leave a serial context on rank 0, sharing its small value and its errors."""
    with ExitStack() as stack:
        yield on_root(comm, lambda: stack.enter_context(manager))
        on_root(comm, stack.close)


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    name = os.path.realpath(folder)
    with ExitStack() as stack:
        if name not in _held:
            try:
                folder.mkdir(parents=True, exist_ok=True)
                with tempfile.TemporaryFile(dir=folder) as probe:
                    probe.write(b"\n")
                stack.enter_context(_lock_file(Path(name, LOCK)))
            except BlockingIOError as error:
                raise InputError(
                    f"another job{_holder(folder)} is writing to {folder}. "
                    "Wait for it to end or choose another folder."
                ) from error
            except OSError as error:
                raise InputError(f"cannot write to {folder}: {explain(error)}") from error
            _held.add(name)
            stack.callback(_held.remove, name)
        yield


@contextmanager
def _lock_file(path: Path) -> Iterator[None]:
    while True:
        with path.open("a+b", buffering=0) as file:
            # The last holder may have removed the file between the opening and the locking.
            if lock(file.fileno()) and not _still_at(path, file.fileno()):
                continue
            try:
                file.truncate(0)
                file.write(f"process {os.getpid()} on {socket.gethostname()}".encode())
                yield
            finally:
                with suppress(OSError):
                    path.unlink()
            return


def _still_at(path: Path, descriptor: int) -> bool:
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except FileNotFoundError:
        return False


def _holder(folder: Path) -> str:
    with suppress(OSError):
        if holder := (folder / LOCK).read_text(errors="replace"):
            return f" ({holder})"
    return ""
