"""Show that a run is alive when it has printed nothing for a while.

That takes a process of its own: a call into PETSc or DOLFINx may hold the interpreter lock for
minutes, and no thread or signal handler would get a turn. It runs this file as a script, so this
imports nothing of the package.
"""

import os
import select
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import IO


@contextmanager
def heartbeat(patience: float, template: str, elapsed: float) -> Iterator[Callable[[str], None]]:
    """After `patience` seconds of silence print `template`, with `doing` and `seconds`.

    Yields a function that takes what the run is doing, or "" if it has just shown itself.
    """

    def send(line: str) -> None:
        with suppress(OSError, ValueError):  # its end, as with a closed pipe, must not end the run
            os.write(pipe.fileno(), f"{line}\n".encode())

    started = time.time() - elapsed
    script = [sys.executable, "-I", "-S", __file__, str(patience), str(started), template]
    with subprocess.Popen(
        script, stdin=subprocess.PIPE, stdout=sys.stdout, stderr=subprocess.DEVNULL
    ) as child:
        assert child.stdin is not None
        pipe: IO[bytes] = child.stdin
        os.set_blocking(pipe.fileno(), False)  # or its delay would hold up the run
        try:
            yield send
        finally:
            child.kill()


def _beat(patience: float, started: float, template: str) -> None:
    parent = os.getppid()
    doing = "working"
    due = time.monotonic() + patience
    while True:
        has_news = select.select([0], [], [], max(due - time.monotonic(), 0))[0]
        # A fork of the run may keep the input open after the run has gone.
        if os.getppid() != parent:
            return
        if not has_news:
            os.write(1, template.format(doing=doing, seconds=time.time() - started).encode())
            due = time.monotonic() + patience
            continue
        if not (news := os.read(0, 2**16)):  # all that a pipe holds, and so whole lines
            return
        for line in news.decode().splitlines():
            if line:
                doing = line
            else:
                due = time.monotonic() + patience


if __name__ == "__main__":
    # After these the run finishes its step, which may take long.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    _beat(float(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
