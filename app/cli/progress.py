"""What a run prints: a live line on a terminal, plain lines in a log, and signs of life."""

import os
import signal
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from app.cli.heartbeat import heartbeat
from app.solvers.journal import Iteration

LOG_INTERVAL = 2.0  # seconds between plain lines, within one level
SILENCE = 10.0  # seconds after which a log gets a sign of life
_STALL = 1.0  # seconds after which the live line counts as frozen
_ALIVE = "still {doing} after {seconds:.0f} s"
_ERASE = "\r\x1b[2K"


class Progress(ExitStack):
    """Prints within its `with` block. `elapsed` is how long the run has already taken."""

    def __init__(self, silent: bool, elapsed: float = 0.0, silence: float = SILENCE) -> None:
        super().__init__()
        self._silent = silent or sys.stdout is None
        self._live = not self._silent and _on_terminal()
        self._tell: Callable[[str], None] = lambda _: None  # to the heartbeat
        self._doing = self._line = "working"
        self._logged: tuple[float, tuple[int, bool]] = (0.0, (-1, False))
        # Starting PETSc undoes this, and a closed pipe would then end the run.
        signal.signal(signal.SIGPIPE, signal.SIG_IGN)
        if not self._silent:
            signs = (_STALL, _ERASE + _ALIVE) if self._live else (silence, _ALIVE + "\n")
            with suppress(OSError):  # a run can do without
                self._tell = self.enter_context(heartbeat(*signs, elapsed))
        if self._live:
            from rich.console import Console

            self.enter_context(Console(force_terminal=True).status(self))

    def __rich__(self) -> str:
        """The live line. rich's thread asks for it several times a second, if it gets a turn."""
        self._tell("")
        return self._line

    def say(self, text: str) -> None:
        self._tell("")
        try:
            if not self._silent:
                print(text, flush=True)
        except BrokenPipeError:
            # The reader has gone, which is no reason to lose the run.
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    @contextmanager
    def doing(self, text: str) -> Iterator[None]:
        outer = self._doing, self._line
        self._doing = self._line = text
        self._tell(text)
        try:
            yield
        finally:
            self._doing, self._line = outer
            self._tell(self._doing)

    def iteration(self, row: Iteration) -> None:
        line = (
            f"{row.step:4d} {row.phase:8} {row.nodes:9,d} nodes  f = {row.objective:<13.7g} "
            f"support {row.support_measure:<9.4g} {row.seconds:6.1f} s"
        )
        now = time.monotonic()
        place = (row.level, row.phase == "dc")
        if self._live:
            self._line = line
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

    with suppress(OSError, psutil.Error):
        for parent in psutil.Process().parents()[:2]:
            if parent.name().startswith(("mpirun", "mpiexec")):
                return os.readlink(f"/proc/{parent.pid}/fd/1").startswith(("/dev/pts", "/dev/tty"))
    return False
