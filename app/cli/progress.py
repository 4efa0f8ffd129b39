"""What a run prints: a live line on a terminal, plain lines in a log, and signs of life."""

import os
import signal
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self

from app.cli.heartbeat import Heartbeat
from app.solvers.journal import Iteration

LOG_INTERVAL = 2.0  # seconds between plain lines, within one level
SILENCE = 10.0  # seconds after which a log gets a sign of life
_STALL = 1.0  # seconds after which the live line counts as frozen
_ALIVE = "still {doing} after {seconds:.0f} s"
_ERASE = "\r\x1b[2K"


class Progress:
    """`elapsed` is how long the run has already taken."""

    def __init__(self, silent: bool, elapsed: float = 0.0, silence: float = SILENCE) -> None:
        self._silent = silent or sys.stdout is None
        self._elapsed = elapsed
        self._silence = silence
        self._status: Any = None
        self._heartbeat: Heartbeat | None = None
        self._doing = self._line = "working"
        self._logged: tuple[float, tuple[int, bool]] = (0.0, (-1, False))

    def __enter__(self) -> Self:
        # Starting PETSc undoes this, and a closed pipe would then end the run.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        if self._silent:
            return self
        live = _on_terminal()
        patience, template = (_STALL, _ERASE + _ALIVE) if live else (self._silence, _ALIVE + "\n")
        with suppress(OSError):  # a run can do without
            self._heartbeat = Heartbeat(patience, template, self._elapsed)
        if live:
            from rich.console import Console

            self._status = Console(force_terminal=True).status(self)
            self._status.start()
        return self

    def __exit__(self, *_: object) -> None:
        try:
            if self._status is not None:
                self._status.stop()
        finally:
            if self._heartbeat is not None:
                self._heartbeat.stop()
            self._status = self._heartbeat = None

    def __rich__(self) -> str:
        """The live line. rich's thread asks for it several times a second, if it gets a turn."""
        self._shown()
        return self._line

    def say(self, text: str) -> None:
        self._shown()
        try:
            if not self._silent:
                print(text, flush=True)
        except BrokenPipeError:
            # The reader has gone, which is no reason to lose the run.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    @contextmanager
    def doing(self, text: str) -> Iterator[None]:
        outer = self._doing
        line = self._line
        self._turn_to(text, text)
        try:
            yield
        finally:
            self._turn_to(outer, line)

    def iteration(self, row: Iteration) -> None:
        line = (
            f"{row.step:4d} {row.phase:8} {row.nodes:9,d} nodes  f = {row.objective:<13.7g} "
            f"support {row.support_measure:<9.4g} {row.seconds:6.1f} s"
        )
        now = time.monotonic()
        place = (row.level, row.phase == "dc")
        if self._status is not None:
            self._line = line
        elif place != self._logged[1] or now - self._logged[0] >= LOG_INTERVAL:
            self._logged = now, place
            self.say(line)

    def _turn_to(self, doing: str, line: str) -> None:
        self._doing = doing
        self._line = line
        if self._heartbeat is not None:
            self._heartbeat.doing(doing)

    def _shown(self) -> None:
        if self._heartbeat is not None:
            self._heartbeat.postpone()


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
