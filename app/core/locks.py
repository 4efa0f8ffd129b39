"""Locks held by the operating system, which frees them when their process dies."""

import fcntl
import time


def lock(descriptor: int, *, shared: bool = False, patience: float = 0.0) -> bool:
    """Lock an open file until it is closed. Return False if its file system has no locks.

    Raises BlockingIOError if another holder keeps it for more than `patience` seconds.
    """
    deadline = time.monotonic() + patience
    while True:
        try:
            fcntl.flock(descriptor, (fcntl.LOCK_SH if shared else fcntl.LOCK_EX) | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                raise
            time.sleep(0.05)
        except OSError:
            return False
        else:
            return True
