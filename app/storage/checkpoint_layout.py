"""The layout of checkpoint.h5, which one process writes and reads.

The root attribute `format` is the version. The dataset `index` holds JSON: the caller's header, and
the range of each named array within the dataset `entries` of (key, value) pairs. Since format 2 it
also has the range of each named list among the groups `pieces/0`, `pieces/1`…, each a chunk of
named arrays. All datasets have the attribute `crc32`, and HDF5 checksums its own metadata.
"""

import json
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from app.core.errors import InputError
from app.storage.atomic import replacing

FORMAT = 2
ENTRY = np.dtype([("key", "<i8"), ("value", "<f8")])
BLOCK = 1 << 19  # entries in memory at a time

type Ranges = dict[str, tuple[int, int]]
type Chunk = dict[str, NDArray]


def blocks(start: int, stop: int, size: int) -> Iterator[slice]:
    return (slice(at, min(at + size, stop)) for at in range(start, stop, size))


def write(
    path: Path, index: dict[str, Any], entries: Iterable[NDArray], chunks: Iterable[Chunk]
) -> None:
    """The file replaces `path` once it is whole. The `entries` come in blocks."""
    import h5py

    text = json.dumps(index, default=lambda number: number.tolist()).encode()  # for NumPy's
    # Through a Python file, HDF5 takes no locks and a failed write keeps its error number.
    with replacing(path, claimed=True) as temporary, temporary.open("w+b") as stream:
        file = h5py.File(stream, "w", libver=("v108", "v108"))
        try:
            file.attrs["format"] = FORMAT
            _store(file, {"index": np.frombuffer(text, np.uint8)})
            dataset = file.create_dataset("entries", (_end(index["ranges"]),), ENTRY)
            written = checksum = 0
            for block in entries:
                dataset[written : written + len(block)] = block
                written += len(block)
                checksum = zlib.crc32(block.data, checksum)
            dataset.attrs["crc32"] = checksum
            groups = file.create_group("pieces")
            for number, chunk in enumerate(chunks):
                _store(groups.create_group(str(number)), chunk)
        except BaseException:
            with suppress(Exception):  # the first error is the one to report
                file.close()
            raise
        file.close()


def _store(group: Any, arrays: Chunk) -> None:
    for name, array in arrays.items():
        group[name] = array
        group[name].attrs["crc32"] = zlib.crc32(array.tobytes())


def _end(ranges: Ranges) -> int:
    return max((stop for _, stop in ranges.values()), default=0)


def _verify(*datasets: Any) -> None:
    for dataset in datasets:
        checksum = 0
        for part in blocks(0, len(dataset), BLOCK):
            checksum = zlib.crc32(dataset[part].data, checksum)
        if checksum != dataset.attrs["crc32"]:
            raise ValueError("a checksum does not match")


class Reader:
    """The file stays open, so it outlives its replacement by a newer one."""

    def __init__(self, path: Path) -> None:
        self._path = path

    def open(self) -> tuple[int, dict[str, Any]]:
        """Verify all of the file, and return its version and its index."""
        import h5py

        with self._reading():
            self._file = file = h5py.File(self._path, "r", locking=False)
            version = int(file.attrs["format"])
            if version > FORMAT:
                raise InputError(
                    f"{self._path} has format {version}, and this release reads up to {FORMAT}. "
                    "Upgrade it, or run without --resume."
                )
            _verify(file["index"], file["entries"])
            index = json.loads(file["index"][:].tobytes())
            for number in range(_end(index.get("lists", {}))):
                group = file[f"pieces/{number}"]
                _verify(*(group[name] for name in group))
            return version, index

    def chunk(self, number: int) -> Chunk:
        with self._reading():
            return {name: dataset[:] for name, dataset in self._file[f"pieces/{number}"].items()}

    def entries(self, part: slice) -> NDArray:
        """Sorted by key, as they are then found much faster."""
        with self._reading():
            block = self._file["entries"][part]
            return np.asarray(block[np.argsort(block["key"])])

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
