"""Take what meshio reads, once a file has been put into the layout that it expects."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr

import meshio
import numpy as np

from app.mesh.child import scratch_copy
from app.mesh.plain import Block


def read_with_meshio(
    reader: Callable[[str], meshio.Mesh], content: bytes, extension: str
) -> tuple[meshio.Mesh, str]:
    """The mesh, and the warnings that meshio would have printed on what it skipped."""
    with scratch_copy(content, f"mesh.{extension}") as copy, redirect_stderr(io.StringIO()) as log:
        return reader(str(copy)), log.getvalue()


def blocks_of(mesh: meshio.Mesh) -> list[Block]:
    return [
        Block(part.type.rstrip("0123456789"), part.data.astype(np.int64)) for part in mesh.cells
    ]
