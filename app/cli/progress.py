"""What a run prints: a live line on a terminal, plain lines in a log, and a summary."""

import os
import sys
import time
from typing import Any, Self

from app.solvers.journal import Iteration

LOG_INTERVAL = 2.0  # seconds between plain lines, within one level


class Progress:
    def __init__(self, silent: bool) -> None:
        self._silent = silent
        self._status: Any = None
        self._logged: tuple[float, tuple[int, bool]] = (0.0, (-1, False))

    def __enter__(self) -> Self:
        if not self._silent and _on_terminal():
            from rich.console import Console

            self._status = Console(force_terminal=True).status("meshing and assembling")
            self._status.start()
        return self

    def __exit__(self, *_: object) -> None:
        if self._status is not None:
            self._status.stop()
            self._status = None

    def say(self, text: str) -> None:
        try:
            if not self._silent:
                print(text, flush=True)
        except BrokenPipeError:
            # The reader has gone, which is no reason to lose the run.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def doing(self, text: str) -> None:
        if self._status is not None:
            self._status.update(text)

    def iteration(self, row: Iteration) -> None:
        line = (
            f"{row.step:4d} {row.phase:8} {row.nodes:9,d} nodes  f = {row.objective:<13.7g} "
            f"support {row.support_measure:<9.4g} {row.seconds:6.1f} s"
        )
        now, place = time.monotonic(), (row.level, row.phase == "dc")
        if self._status is not None:
            self.doing(line)
        elif place != self._logged[1] or now - self._logged[0] >= LOG_INTERVAL:
            self._logged = now, place
            self.say(line)


def _on_terminal() -> bool:
    """MPICH's launcher hands its ranks a pipe, so look at where the launcher itself writes."""
    if os.environ.get("TERM", "dumb") == "dumb":
        return False
    if sys.stdout.isatty() or "PMI_RANK" not in os.environ:
        return sys.stdout.isatty()
    import psutil

    try:
        for parent in psutil.Process().parents()[:2]:
            if parent.name().startswith(("mpirun", "mpiexec")):
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts", "/dev/tty"))
    except (OSError, psutil.Error):
        pass
    return False
