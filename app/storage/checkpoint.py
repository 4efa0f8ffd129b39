"""Checkpoints that any number of ranks can read: a header, values by key, and lists of chunks.

Values pass through the root in blocks and chunks one by one, so no rank holds all of either.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.core.parallel import Comm, on_root, together
from app.storage.atomic import writing
from app.storage.checkpoint_layout import BLOCK, ENTRY, Chunk, Ranges, Reader, blocks, write

CHECKPOINT = "checkpoint.h5"
_TAG = 1104  # of the messages to the root


class Checkpoint:
    """A file that has been verified in full. Its methods are collective."""

    def __init__(self, comm: Comm, path: Path, block: int) -> None:
        self._comm = comm
        self._block = block
        self._reader = Reader(path)
        self.version, index = on_root(comm, self._reader.open)
        self.header: dict[str, Any] = index["header"]
        self._ranges: Ranges = index["ranges"]
        self._lists: Ranges = index.get("lists", {})
        self.names = list(self._ranges)

    def values(self, name: str, keys: Ints) -> Floats:
        """The stored value for each of this rank's keys, or 0 where there is none."""
        if name not in self._ranges:
            raise InputError(f"the checkpoint has no array '{name}'. Run without --resume.")
        wanted, order = np.unique(keys, return_inverse=True)
        found = np.zeros(len(wanted))
        for part in blocks(*self._ranges[name], self._block):
            block = on_root(self._comm, partial(self._reader.entries, part))
            if len(wanted):
                place = np.searchsorted(wanted, block["key"]).clip(max=len(wanted) - 1)
                mine = wanted[place] == block["key"]
                found[place[mine]] = block["value"][mine]
        return found[order]

    def chunks(self, name: str) -> list[Chunk]:
        """This rank's share of a list's chunks."""
        mine = []
        for number in range(*self._lists[name]):
            chunk = on_root(self._comm, partial(self._reader.chunk, number))
            if number % self._comm.size == self._comm.rank:
                mine.append(chunk)
        return mine


def read_checkpoint(comm: Comm, folder: Path, block: int = BLOCK) -> Checkpoint | None:
    """That of the folder, if it has one. Collective."""
    path = folder / CHECKPOINT
    return Checkpoint(comm, path, block) if on_root(comm, path.exists) else None


def remove_checkpoint(comm: Comm, folder: Path) -> None:
    """That of the folder, if it has one. Collective."""
    with writing(path := folder / CHECKPOINT):
        on_root(comm, partial(path.unlink, missing_ok=True))


def write_checkpoint(
    comm: Comm,
    folder: Path,
    header: dict[str, Any],
    arrays: dict[str, tuple[Ints, Floats]],
    lists: dict[str, list[Chunk]],
    block: int = BLOCK,
) -> None:
    """Replace that of a claimed folder by the root's header and every rank's arrays and lists.

    Collective: all ranks give the same names. An array is keys and values, sent `block` at a time.
    """
    ranges = _line_up(comm, {name: len(keys) for name, (keys, _) in arrays.items()})
    spans = _line_up(comm, {name: len(mine) for name, mine in lists.items()})
    entries = _to_root(comm, (_entries(*arrays[name], block) for name in ranges))
    chunks = _to_root(comm, (lists[name] for name in spans))
    unsent = chain(entries, chunks)
    if comm.rank != 0:
        deque(unsent, maxlen=0)
    with together(comm):
        if comm.rank == 0:
            try:
                index = {"header": header, "ranges": ranges, "lists": spans}
                write(folder / CHECKPOINT, index, entries, chunks)
            finally:
                deque(unsent, maxlen=0)  # after a failure, or the others would wait for ever


def _line_up(comm: Comm, sizes: dict[str, int]) -> Ranges:
    """The range that each name takes for all ranks together."""
    ranges = {}
    end = 0
    for name in sorted(sizes):
        start = end
        end += comm.allreduce(sizes[name])
        ranges[name] = (start, end)
    return ranges


def _entries(keys: Ints, values: Floats, block: int) -> Iterator[NDArray]:
    for part in blocks(0, len(keys), block):
        yield np.rec.fromarrays([keys[part], values[part]], dtype=ENTRY)


def _to_root[T](comm: Comm, groups: Iterable[Iterable[T]]) -> Iterator[T]:
    """The root gets all items, by group and then by rank. Every rank must exhaust this."""
    for group in groups:
        if comm.rank == 0:
            yield from group
            for rank in range(1, comm.size):
                while (item := comm.recv(source=rank, tag=_TAG)) is not None:
                    yield item
        else:
            for item in chain(group, [None]):
                comm.ssend(item, 0, _TAG)
