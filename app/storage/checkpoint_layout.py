"""The layout of checkpoint.h5, which one process writes and reads.

The root attribute `format` is the version. The dataset `index` holds JSON: the caller's header, and
the range of each named array within the dataset `entries` of (key, value) pairs. Since format 2 it
also has the range of each named list among the groups `pieces/0`, `pieces/1`…, which hold arrays of
any shape. All datasets have the attribute `crc32`, and HDF5 checksums its own metadata.
"""

import json
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.errors import InputError
from app.storage.atomic import replacing, writing

FORMAT = 2
ENTRY = np.dtype([("key", "<i8"), ("value", "<f8")])
BLOCK = 1 << 19  # entries in memory at a time

type Ranges = dict[str, tuple[int, int]]
type Piece = dict[str, NDArray]


def blocks(start: int, stop: int) -> Iterator[tuple[int, int]]:
    return ((at, min(at + BLOCK, stop)) for at in range(start, stop, BLOCK))


class Writer:
    """Fills a new file: the entries in their order, and the pieces in theirs."""

    def __init__(self, path: Path, file: Any, size: int) -> None:
        self._path = path
        self._pieces = file.create_group("pieces")
        self._entries = file.create_dataset("entries", (size,), ENTRY)
        self._written = self._checksum = 0

    def append(self, block: NDArray) -> None:
        with writing(self._path):
            self._entries[self._written : self._written + len(block)] = block
        self._written += len(block)
        self._checksum = zlib.crc32(block.data, self._checksum)

    def add(self, piece: Piece) -> None:
        with writing(self._path):
            group = self._pieces.create_group(str(len(self._pieces)))
            for name, array in piece.items():
                group[name] = array
                group[name].attrs["crc32"] = zlib.crc32(array.tobytes())

    def seal(self) -> None:
        self._entries.attrs["crc32"] = self._checksum


@contextmanager
def creating(path: Path, header: dict[str, Any], ranges: Ranges, lists: Ranges) -> Iterator[Writer]:
    """The file replaces `path` once it is whole."""
    import h5py

    index = {"header": header, "ranges": ranges, "lists": lists}
    text = json.dumps(index, default=_from_numpy).encode()
    size = max((stop for _, stop in ranges.values()), default=0)
    # Through a Python file, HDF5 takes no locks and a failed write keeps its error number.
    with replacing(path, claimed=True) as temporary, temporary.open("w+b") as stream:
        file = h5py.File(stream, "w", libver=("v108", "v108"))
        try:
            file.attrs["format"] = FORMAT
            file["index"] = np.frombuffer(text, np.uint8)
            file["index"].attrs["crc32"] = zlib.crc32(text)
            writer = Writer(path, file, size)
            yield writer
            writer.seal()
        except BaseException:
            with suppress(Exception):  # the first error is the one to report
                file.close()
            raise
        file.close()


def _from_numpy(value: Any) -> Any:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    raise TypeError(f"a checkpoint's header cannot hold a {type(value).__name__}")


def _verify(*datasets: Any) -> None:
    for dataset in datasets:
        checksum = 0
        for start, stop in blocks(0, len(dataset)):
            checksum = zlib.crc32(dataset[start:stop].data, checksum)
        if checksum != dataset.attrs["crc32"]:
            raise ValueError("a checksum does not match")


class Reader:
    """A verified checkpoint. It stays open, so it outlives its replacement by a newer one."""

    def __init__(self, path: Path) -> None:
        import h5py

        self._path = path
        with self._reading():
            file = h5py.File(path, "r", locking=False)
            self.version = version = int(file.attrs["format"])
            if version > FORMAT:
                raise InputError(
                    f"{path} has format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade it, or run without --resume."
                )
            _verify(file["index"], file["entries"])
            index = json.loads(file["index"][:].tobytes())
            self.header: dict[str, Any] = index["header"]
            self.ranges: Ranges = {name: (a, b) for name, (a, b) in index["ranges"].items()}
            self.lists: Ranges = {name: (a, b) for name, (a, b) in index.get("lists", {}).items()}
            for number in range(max((stop for _, stop in self.lists.values()), default=0)):
                group = file[f"pieces/{number}"]
                _verify(*(group[name] for name in group))
            self._file = file
            self._entries = file["entries"]

    def piece(self, number: int) -> Piece:
        with self._reading():
            return {name: dataset[:] for name, dataset in self._file[f"pieces/{number}"].items()}

    def entries(self, start: int, stop: int) -> NDArray:
        with self._reading():
            return np.asarray(self._entries[start:stop])

    @contextmanager
    def _reading(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except (OSError, KeyError, ValueError, TypeError, RuntimeError) as error:
            raise InputError(
                f"the checkpoint {self._path} is damaged or unreadable ({error}). "
                "Run without --resume to start again."
            ) from error
