"""Choose a reader by the file's content, and put its failures into words."""

import io
import re
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from importlib import import_module
from pathlib import Path

from app.core.errors import InputError
from app.mesh.child import ChildError
from app.mesh.plain import RawMesh
from app.mesh.read.faces import with_inner_sets
from app.mesh.read.formats import EXPORT, FORMATS, HDF5_MARK, Format
from app.mesh.text import contents, decode

_HEAD_BYTES = 2**20


def read(path: Path) -> RawMesh:
    return with_inner_sets(as_written(path))


def as_written(path: Path) -> RawMesh:
    found = format_of(path)
    # A reader's module is imported on demand, as the libraries behind it are slow to load.
    reader = import_module(f"{__package__}.formats.{found.reader}")
    with explained(found):
        mesh = reader.read(path)
        if fault := mesh.fault():
            raise ValueError(fault)
    return replace(mesh, notes=list(dict.fromkeys(mesh.notes)))


def format_of(path: Path) -> Format:
    """One that is read. Any other is refused."""
    # That the file cannot be opened is no fault of its content.
    path.open("rb").close()
    with explained(None):
        found = next(_matches(path), None)
    if found is None:
        names = ", ".join(dict.fromkeys(known.name for known in FORMATS if known.reader))
        raise InputError(
            f"its content is not that of a mesh in any format that is read ({names}). {EXPORT}"
        )
    if not found.reader:
        advice = _advice(found, path)
        raise InputError(f"it is in the {found.name} format, which is not read. {advice}")
    return found


@contextmanager
def explained(found: Format | None) -> Iterator[None]:
    try:
        yield
    except Exception as error:
        # The libraries answer a damaged file with errors of every kind.
        plain = isinstance(error, InputError | MemoryError | PermissionError)
        if plain and not isinstance(error, ChildError):
            raise
        cause = " ".join(str(error).split())[:300] or type(error).__name__
        what = f"it is a truncated or damaged {found.name} file" if found else "it is truncated"
        raise InputError(f"{what} ({cause}). Export or copy it again") from error


def _matches(path: Path) -> Iterator[Format]:
    head = contents(path, _HEAD_BYTES)
    if not head.strip():
        raise InputError("the file is empty. Export or copy it again")
    if head.startswith(HDF5_MARK):
        yield from _in_hdf5(path)
    # These come first, as decoding binary data as text is slow.
    yield from (f for f in FORMATS if f.binary and re.match(f.binary, head, re.S))
    text = decode(head)[0]
    yield from (f for f in FORMATS if f.text and re.match(f.text, text, re.S | re.I))


def _in_hdf5(path: Path) -> list[Format]:
    import h5py

    with path.open("rb") as file:
        unpacked = file if file.peek(8).startswith(HDF5_MARK) else io.BytesIO(contents(path))
        try:
            with h5py.File(unpacked, "r") as root:
                return [found for found in FORMATS if found.hdf5 and found.hdf5 in root]
        except OSError as error:
            raise ValueError(f"HDF5: {error}") from error


def _advice(found: Format, path: Path) -> str:
    if found.meshio:
        words = ["meshio", "convert", "-i", found.meshio, str(path), f"{path}.vtu"]
    elif found.gmsh is None:
        return found.remedy
    elif path.name.endswith(found.gmsh):
        words = ["gmsh", str(path), "-save", "-o", f"{path}.msh"]
    else:
        return f"{EXPORT}, or let its name end in {found.gmsh} and convert it with gmsh"
    return f"{EXPORT}, or convert it with `{shlex.join(words)}`, which may lose its groups"
