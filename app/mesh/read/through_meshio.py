"""Take what meshio reads, once a file has been put into the layout that it expects."""

import io
from collections.abc import Callable
from contextlib import redirect_stderr

import meshio
import numpy as np

from app.mesh.child import scratch_copy
from app.mesh.plain import Block, RawMesh, by_label


def read_with_meshio(
    reader: Callable[[str], meshio.Mesh], content: bytes, extension: str, labels: str
) -> tuple[RawMesh, str]:
    """The mesh, grouped by the cell data `labels`, and meshio's warnings on what it skipped."""
    with scratch_copy(content, f"mesh.{extension}") as copy, redirect_stderr(io.StringIO()) as log:
        mesh = reader(str(copy))
    blocks = [
        Block(part.type.rstrip("0123456789"), part.data.astype(np.int64), by_label(values))
        for part, values in zip(mesh.cells, mesh.cell_data[labels], strict=True)
    ]
    return RawMesh(mesh.points.astype(float), blocks), log.getvalue()
