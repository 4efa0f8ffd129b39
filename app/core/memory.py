"""How much memory this process may use."""

from collections.abc import Iterator
from pathlib import Path, PurePosixPath

import psutil


def machine_memory() -> float:
    """The machine's memory in bytes, or the limit of a container or batch job if that is lower."""
    return min([float(psutil.virtual_memory().total), *cgroup_limits()])


def cgroup_limits(
    membership: Path = Path("/proc/self/cgroup"), mount: Path = Path("/sys/fs/cgroup")
) -> Iterator[float]:
    """The limits of this process's control group and of those above it, in versions 1 and 2."""
    for line in _text(membership).splitlines():
        _, controllers, name = line.split(":", 2)
        if controllers and "memory" not in controllers.split(","):
            continue
        file = "memory.limit_in_bytes" if controllers else "memory.max"
        group = PurePosixPath(name.lstrip("/"))
        for folder in (group, *group.parents):
            limit = _text(mount / controllers / folder / file).strip()
            if limit.isdigit():
                yield float(limit)


def _text(path: Path) -> str:
    try:
        return path.read_text()
    except OSError:
        return ""
