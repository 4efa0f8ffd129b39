"""Show that a run is alive when it has printed nothing for a while.

That takes a process of its own: a call into PETSc or DOLFINx may hold the interpreter lock for
minutes, and no thread or signal handler would get a turn.
"""

import os
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path


class Heartbeat:
    """After `patience` seconds of silence it prints `template`, with `doing` and `seconds`."""

    def __init__(self, patience: float, template: str, elapsed: float) -> None:
        script = Path(__file__).with_name("pulse.py")
        arguments = [str(patience), str(time.time() - elapsed), template]
        self._child = subprocess.Popen(
            [sys.executable, "-I", "-S", script, *arguments],
            stdin=subprocess.PIPE,
            stdout=sys.stdout,
            stderr=subprocess.DEVNULL,
        )
        assert self._child.stdin is not None
        self._input = self._child.stdin.fileno()
        os.set_blocking(self._input, False)

    def doing(self, text: str) -> None:
        self._send(text)

    def postpone(self) -> None:
        """The run has just shown itself."""
        self._send("")

    def stop(self) -> None:
        with self._child:
            self._child.kill()

    def _send(self, line: str) -> None:
        # Its end, as with a closed pipe, or its delay must not hold up the run.
        with suppress(OSError):
            os.write(self._input, f"{line}\n".encode())
