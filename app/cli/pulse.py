"""The process behind `Heartbeat`. It is run as a script, and imports nothing of the package.

A line on standard input says what the run is doing. An empty one says that it has shown itself.
"""

import os
import select
import signal
import sys
import time


def beat(patience: float, started: float, template: str) -> None:
    parent = os.getppid()
    doing = "working"
    due = time.monotonic() + patience
    rest = b""
    while True:
        has_news = select.select([0], [], [], max(due - time.monotonic(), 0))[0]
        # A fork of the run may keep the input open after the run has gone.
        if os.getppid() != parent:
            return
        if not has_news:
            os.write(1, template.format(doing=doing, seconds=time.time() - started).encode())
            due = time.monotonic() + patience
            continue
        if not (news := os.read(0, 2**16)):
            return
        *lines, rest = (rest + news).split(b"\n")
        for line in lines:
            if line:
                doing = line.decode()
            else:
                due = time.monotonic() + patience


if __name__ == "__main__":
    # After these the run finishes its step, which may take long.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGTERM, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    beat(float(sys.argv[1]), float(sys.argv[2]), sys.argv[3])
