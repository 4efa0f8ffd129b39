"""Draw in a child process, because VTK crashes where it finds no OpenGL."""

import json
import os
import shlex
import signal
import subprocess
import sys
from collections import defaultdict
from contextlib import ExitStack, suppress
from pathlib import Path

from app.core.errors import InputError, OutputError

REPORT = "figures: "  # begins the child's lines, among whatever a graphics driver prints
_ROOT = str(Path(__file__).parents[2])
_PARTS = 3  # the child's processes that wait for a byte
_LAUNCHER = ("PMI_", "PMIX_", "OMPI_", "HYDRA_", "HYDI_", "MPI_", "MPIR_", "I_MPI_", "PALS_")
_GRAPHICS = (
    "Drawing without a display needs EGL or OSMesa; on Debian or Ubuntu, "
    "`apt-get install libegl1 libgl1-mesa-dri` or `apt-get install libosmesa6`"
)


def draw(folder: Path) -> list[Path]:
    """Write the figures and outlines of a result or a sweep into its folder, and return the
    figures' paths.

    Not collective: call it on one rank. Raises InputError if the folder holds no readable
    result, and OutputError if drawing fails.
    """
    with Drawing() as drawing:
        return drawing.finish(folder)


class Drawing(ExitStack):
    """`draw`, with the chance to load its libraries while the result is still computed."""

    def __init__(self) -> None:
        super().__init__()
        self._waiting: dict[Path, subprocess.Popen[str]] = {}

    def expect(self, folder: Path) -> None:
        with suppress(OutputError):  # `finish` tries again
            self._waiting[folder.absolute()] = self._start(folder, "early")

    def finish(self, folder: Path) -> list[Path]:
        if child := self._waiting.pop(folder.absolute(), None):
            # A signal to the job may have hit it as it waited. Any other failure will recur.
            with suppress(OutputError):
                return _result(child, folder)
        self.close()
        return _result(self._start(folder, "now"), folder)

    def _start(self, folder: Path, when: str) -> subprocess.Popen[str]:
        kept = {name: value for name, value in os.environ.items() if not name.startswith(_LAUNCHER)}
        path = os.pathsep.join(filter(None, [_ROOT, kept.get("PYTHONPATH")]))
        try:
            child = subprocess.Popen(
                # -P keeps another `app` in the working directory from being imported.
                [sys.executable, "-P", "-m", __package__, os.fspath(folder), when],
                env=kept | {"PYTHONPATH": path, "MPLBACKEND": "agg"},
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                stderr=subprocess.PIPE,
                errors="replace",
            )
        except OSError as error:
            raise _failure(folder, f"Python could not be started ({error})") from error
        self.enter_context(child)
        self.callback(child.kill)  # its forks end with their input
        return child


def _result(child: subprocess.Popen[str], folder: Path) -> list[Path]:
    output, errors = child.communicate("." * _PARTS)
    reports = defaultdict(list)
    for line in output.splitlines():
        if line.startswith(REPORT):
            kind, value = json.loads(line.removeprefix(REPORT))
            reports[kind].append(value)
    if reports["input"]:
        raise InputError(reports["input"][0])
    if reports["output"]:
        raise _failure(folder, reports["output"][0])
    if child.returncode or reports["status"]:
        raise _failure(folder, _cause(child.returncode or reports["status"][0], errors))
    # The parts run side by side, and the order must not depend on which is faster.
    return sorted(map(Path, reports["figure"]), key=lambda path: path.stem != "history")


def _cause(status: int, errors: str) -> str:
    if status == -signal.SIGKILL:
        return "the drawing process was killed, probably for lack of memory"
    if status < 0:
        return f"the drawing process crashed ({signal.strsignal(-status)}). {_GRAPHICS}"
    # The parts share the stream, so VTK's warnings may follow the error of another.
    lines = [line for line in errors.strip().splitlines() if "WARN|" not in line and len(line) > 4]
    last = "".join(lines[-1:])[:300].rstrip(".") or f"exit status {status}"
    graphics = any(word in last for word in ("EGL", "OSMesa", "OpenGL", "libGL"))
    return f"{last}. {_GRAPHICS}" if graphics else last


def _failure(folder: Path, cause: str) -> OutputError:
    command = shlex.join(["python", "-m", "app.plot", os.fspath(folder)])
    return OutputError(
        f"the numbers are on disk in {folder}, but drawing failed: {cause.rstrip('.')}. "
        f"Draw the figures later with: {command}"
    )
