"""Checkpoints that any number of ranks can read: a header, values by key, and lists of pieces.

Values pass through the root in blocks and pieces one by one, so no rank holds all of either.
"""

from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.errors import InputError, OutputError
from app.core.parallel import Comm, on_root, together
from app.storage.atomic import writing
from app.storage.checkpoint_layout import ENTRY, Piece, Ranges, Reader, Writer, blocks, creating
from app.storage.claim import claim

CHECKPOINT = "checkpoint.h5"


@dataclass(frozen=True)
class Checkpoint:
    version: int
    header: dict[str, Any]
    _comm: Comm
    _ranges: Ranges
    _lists: Ranges
    _reader: Reader | None  # on the root

    @property
    def names(self) -> list[str]:
        return list(self._ranges)

    def values(self, name: str, keys: Ints) -> Floats:
        """The stored value for each of this rank's keys, or 0 where there is none. Collective."""
        if name not in self._ranges:
            raise InputError(f"the checkpoint has no array '{name}'. Run without --resume.")
        wanted, order = np.unique(keys, return_inverse=True)
        found = np.zeros(len(wanted))
        for start, stop in blocks(*self._ranges[name]):
            with together(self._comm):
                if self._reader is None:
                    block = np.empty(stop - start, ENTRY)
                else:
                    block = self._reader.entries(start, stop)
                    block = block[np.argsort(block["key"])]  # sorted keys are found much faster
            self._comm.Bcast(block.view(np.uint8))
            if len(wanted):
                place = np.searchsorted(wanted, block["key"]).clip(max=len(wanted) - 1)
                mine = wanted[place] == block["key"]
                found[place[mine]] = block["value"][mine]
        return found[order]

    def pieces(self, name: str) -> list[Piece]:
        """This rank's share of a list's pieces. Collective."""
        comm = self._comm
        mine = []
        for number in range(*self._lists[name]):
            with together(comm):
                piece = self._reader and self._reader.piece(number)
            piece = comm.scatter(
                [piece if r == number % comm.size else None for r in range(comm.size)]
            )
            if piece is not None:
                mine.append(piece)
        return mine


def write_checkpoint(
    comm: Comm,
    folder: Path,
    header: dict[str, Any],
    arrays: dict[str, tuple[Ints, Floats]],
    lists: dict[str, list[Piece]] | None = None,
) -> None:
    """Replace the checkpoint by the root's header and every rank's arrays and lists. Collective."""
    lists = lists or {}
    ranges, first, size = _line_up(comm, {name: len(keys) for name, (keys, _) in arrays.items()})
    spans, offsets, count = _line_up(comm, {name: len(mine) for name, mine in lists.items()})
    pieces = {offsets[name] + i: piece for name in lists for i, piece in enumerate(lists[name])}
    writer: Writer | None = None
    with claim(comm, folder, OutputError), ExitStack() as stack:
        with together(comm):
            if any(len(keys) != len(values) for keys, values in arrays.values()):
                raise ValueError("a checkpoint needs one value for each key")
            if comm.rank == 0:
                writer = stack.enter_context(creating(folder / CHECKPOINT, header, ranges, spans))
        for start, stop in blocks(0, size):
            gathered = comm.gather(_shares(arrays, first, start, stop))
            with together(comm):
                if writer and gathered:
                    block = np.empty(stop - start, ENTRY)
                    for at, keys, values in (share for rank in gathered for share in rank):
                        part = block[at : at + len(keys)]
                        part["key"], part["value"] = keys, values
                    writer.append(block)
        for number in range(count):
            sent = comm.gather(pieces.get(number))
            with together(comm):
                if writer and sent:
                    writer.add(next(piece for piece in sent if piece is not None))
        on_root(comm, stack.close)


def _line_up(comm: Comm, sizes: dict[str, int]) -> tuple[Ranges, dict[str, int], int]:
    """By name and then by rank: each name's range, this rank's start in it, and the end."""
    everyone = comm.allgather(sizes)
    ranges: Ranges = {}
    first: dict[str, int] = {}
    end = 0
    for name in sorted(set().union(*everyone)):
        shares = [rank.get(name, 0) for rank in everyone]
        ranges[name] = (end, end + sum(shares))
        first[name] = end + sum(shares[: comm.rank])
        end += sum(shares)
    return ranges, first, end


def _shares(
    arrays: dict[str, tuple[Ints, Floats]], first: dict[str, int], start: int, stop: int
) -> list[tuple[int, NDArray, NDArray]]:
    """This rank's keys and values within a block of the file, with their places in the block."""
    shares = []
    for name, (keys, values) in arrays.items():
        low = max(start - first[name], 0)
        high = min(stop - first[name], len(keys))
        if low < high:
            shares.append((first[name] + low - start, keys[low:high], values[low:high]))
    return shares


def read_checkpoint(comm: Comm, folder: Path) -> Checkpoint | None:
    """The folder's checkpoint, verified in full, or None if it has none. Collective."""
    path = folder / CHECKPOINT
    with together(comm):
        reader = Reader(path) if comm.rank == 0 and path.exists() else None
    index = comm.bcast(reader and (reader.version, reader.header, reader.ranges, reader.lists))
    if index is None:
        return None
    version, header, ranges, spans = index
    return Checkpoint(version, header, comm, ranges, spans, reader)


def remove_checkpoint(comm: Comm, folder: Path) -> None:
    """Remove the folder's checkpoint, if it has one. Collective."""
    with together(comm), writing(folder / CHECKPOINT):
        if comm.rank == 0:
            (folder / CHECKPOINT).unlink(missing_ok=True)
