"""Run gmsh or VTK in a process of its own, where a crash or an exit cannot end the MPI job."""

import pickle
import signal
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from app.core.errors import InputError

_WORKERS = Path(__file__).with_name("workers")


class ChildError(InputError):
    """The library refused its input or crashed on it. The caller knows the remedy."""


@contextmanager
def scratch_copy(content: bytes, name: str) -> Iterator[Path]:
    """A file with a plain name, for libraries that trip over a user's own or go by it."""
    with TemporaryDirectory(prefix="largestk-") as folder:
        path = Path(folder, name)
        path.write_bytes(content)
        yield path


def in_child(module: str, function: str, *arguments: object) -> Any:
    """Call a function of `workers`, whose arguments and result are built-in types and arrays."""
    with TemporaryDirectory(prefix="largestk-") as name:
        folder = Path(name)
        (folder / "request").write_bytes(pickle.dumps((module, function, arguments)))
        command = [sys.executable, str(_WORKERS / "serve.py"), name]
        with (
            (folder / "log").open("wb") as log,
            subprocess.Popen(command, stdin=subprocess.PIPE, stdout=log, stderr=log) as child,
        ):
            status = child.wait()
        if status == -signal.SIGKILL:
            raise InputError(
                "the process reading it was killed, probably for lack of memory. Use a coarser mesh"
            )
        if status < 0:
            raise ChildError(f"stopped by the signal '{signal.strsignal(-status)}'")
        if status or not (folder / "reply").exists():
            last = (folder / "log").read_text(errors="replace").strip().splitlines()[-1:]
            raise ChildError("".join(last) or "it exited early")
        outcome, value = pickle.loads((folder / "reply").read_bytes())
    if outcome == "unavailable":
        raise InputError(f"its reader does not load ({value}). Install what is missing")
    if outcome == "failed":
        raise ChildError(value)
    return value
