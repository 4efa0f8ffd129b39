"""Choose a reader by the file's content, and put its failures into words."""

from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from pathlib import Path

from app.core.errors import InputError
from app.mesh.child import ChildError
from app.mesh.plain import SHAPES, RawMesh
from app.mesh.read.identify import Format, identify
from app.mesh.read.node_sets import with_inner_sets


def read(path: Path) -> RawMesh:
    return with_inner_sets(as_written(path))


def as_written(path: Path) -> RawMesh:
    found = format_of(path)
    # A reader's module is imported on demand, as the libraries behind it are slow to load.
    reader = import_module(f"{__package__}.{found.module}")
    with explained(found):
        return _checked(reader.read(path))


def format_of(path: Path) -> Format:
    # That the file cannot be opened is no fault of its content.
    path.open("rb").close()
    with explained(None):
        return identify(path)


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


def _checked(mesh: RawMesh) -> RawMesh:
    """What is done with the arrays before they are cleaned may then index freely."""
    if any(block.nodes.shape[1] < SHAPES[block.shape].corners for block in mesh.blocks):
        raise ValueError("its elements lack nodes")
    for nodes in [*(block.nodes for block in mesh.blocks), *mesh.node_sets.values()]:
        if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(mesh.points):
            raise ValueError("it refers to nodes that it does not hold")
    return mesh
