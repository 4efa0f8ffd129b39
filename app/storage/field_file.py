"""Write the whole mesh and its fields to one .vtu file, each rank its own part.

The ranks use plain positioned writes. MPI-IO would read a colon in the path as the name of a
driver, and some of its drivers abort the job on a file system without locks.
"""

from __future__ import annotations

import fcntl
import math
import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from app.core.arrays import Mask
from app.core.parallel import on_root, together
from app.storage import vtu
from app.storage.atomic import writing
from app.storage.grid import Grid, Rows, owned_cells
from app.storage.sampling import parts, sample

if TYPE_CHECKING:
    from dolfinx.fem import Function
    from dolfinx.mesh import Mesh


def grid_for(functions: Mapping[str, Function], mesh: Mesh | None = None) -> Grid:
    """The first function lives on the sites, which may be facets of `mesh`."""
    sites = next(iter(functions.values())).function_space.mesh
    with together(sites.comm):
        return Grid(mesh or sites, sites, functions.values())


def write_fields(
    path: Path, functions: Mapping[str, Function], support: Mask, grid: Grid | None = None
) -> None:
    """Write functions, and a flag for each owned site. Collective."""
    grid = grid or grid_for(functions)
    comm = grid.mesh.comm
    sites = grid.meshes[-1]
    with together(comm):
        if len(support) != owned_cells(sites):
            raise ValueError(f"{len(support)} flags were given for {owned_cells(sites)} cells")
        flags = {"support": support} | ({} if sites is grid.mesh else {"facet": support | True})
        contents = [
            *((name, *sample(function, grid)) for name, function in parts(functions).items()),
            *((n, "CellData", grid.on_cells(sites, f.astype(np.uint8))) for n, f in flags.items()),
            ("Points", "Points", grid.at_points(grid.points)),
            *((name, "Cells", blocks) for name, blocks in grid.structure.items()),
        ]
        arrays = [_array(*content) for content in contents]
        frame, starts = vtu.frame(grid.point_count, grid.cell_count, arrays)
        pieces = []
        for start, (_, _, blocks) in zip(starts, contents, strict=True):
            for rows in blocks:
                data = np.ascontiguousarray(rows.values)
                size = _width(rows) * rows.values.itemsize
                if data.size:
                    pieces.append((start + rows.first * size, data.reshape(-1).data.cast("B")))
                start += rows.total * size
    on_root(comm, lambda: _write(path, "wb", frame.items()))
    with together(comm):
        _write(path, "r+b", pieces)


def _array(name: str, section: str, blocks: list[Rows]) -> vtu.Array:
    size = sum(rows.total * _width(rows) for rows in blocks)
    components = 1 if section == "Cells" else _width(blocks[0])
    return vtu.Array(section, name, blocks[0].values.dtype, size, components)


def _width(rows: Rows) -> int:
    return math.prod(rows.values.shape[1:])


def _write(path: Path, mode: str, pieces: Iterable[tuple[int, bytes | memoryview]]) -> None:
    with writing(path), path.open(mode) as file:
        for position, data in pieces:
            # Under a range lock an NFS client sends just these bytes, not their whole pages.
            with suppress(OSError):
                fcntl.lockf(file, fcntl.LOCK_EX | fcntl.LOCK_NB, len(data), position)
            file.seek(position)
            file.write(data)
        # A network file system may report a full disk only now, and only to this rank.
        file.flush()
        os.fsync(file.fileno())
