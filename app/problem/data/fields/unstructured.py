"""From a file's cells of any shape, and an array on them, to data on simplices."""

from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.mesh.plain import SHAPES
from app.mesh.repair.split import split
from app.problem.data.fields.dataset import Dataset
from app.problem.data.fields.meshed import CellData, NodeData
from app.problem.data.files import check_count
from app.problem.data.wording import point_text

MAX_SIMPLICES = 5_000_000

# Quadratic simplices, in VTK's order of nodes, as linear ones that use all those nodes.
_FINER = {
    ("line", 3): [[0, 2], [2, 1]],
    ("triangle", 6): [[0, 3, 5], [1, 4, 3], [2, 5, 4], [3, 4, 5]],
    ("tetra", 10): [
        *([0, 4, 6, 7], [1, 4, 5, 8], [2, 5, 6, 9], [3, 7, 8, 9]),
        *([4, 9, 5, 6], [4, 9, 6, 7], [4, 9, 7, 8], [4, 9, 8, 5]),
    ],
}


class Cells(NamedTuple):
    shape: str
    nodes: Ints
    rows: Ints  # in the file's arrays of cell data


def on_cells(
    points: Floats, blocks: list[Cells], values: Floats, per_cell: bool, dim: int, padded: bool
) -> Dataset:
    """The data on the cells of the highest dimension, in `dim` coordinates.

    With `padded`, three components may be a shorter vector that the format has filled with zeros.
    """
    top = max((SHAPES[block.shape].dim for block in blocks), default=0)
    if top == 0:
        raise InputError("it has points but no cells. Save them as a table")
    _check(points, blocks, values, per_cell)
    parts = [_simplices(b, points, per_cell) for b in blocks if SHAPES[b.shape].dim == top]
    cells, rows = map(np.concatenate, zip(*parts, strict=True))
    check_count(len(cells), MAX_SIMPLICES, "simplices", "Save the field on a coarser mesh")
    used = np.bincount(cells.ravel(), minlength=len(points)) > 0
    points = _in_coordinates(points[used], top, dim)
    cells = (np.cumsum(used) - 1)[cells]

    kept = values[rows if per_cell else used]
    if np.nan_to_num(values).any() and not np.nan_to_num(kept).any() and per_cell:
        raise InputError("the array has its values on facets or edges only. Give one on the cells")
    if np.isnan(kept).any(axis=1).all():
        raise InputError("all values of the array are missing. Export it again")
    if (infinite := np.isinf(kept).any(axis=1)).any():
        place = points[cells[infinite.argmax(), 0] if per_cell else infinite.argmax()]
        raise InputError(f"the array is infinite at {point_text(place)}. Correct it there")
    is_vector = kept.shape[1] > 1
    if padded and kept.shape[1] == 3 and not np.nan_to_num(kept[:, dim:]).any():
        kept = kept[:, :dim]
    source = (CellData if per_cell else NodeData)(points, cells, kept)
    source.is_vector = is_vector
    return source


def _check(points: Floats, blocks: list[Cells], values: Floats, per_cell: bool) -> None:
    count = max(int(block.rows.max()) + 1 for block in blocks) if per_cell else len(points)
    # The last cells of a file may be hidden ones, which no block lists.
    if len(values) < count or (len(values) > count and not per_cell):
        kind = "cells" if per_cell else "points"
        raise ValueError(f"the array has {len(values)} rows for {count} {kind}")
    for block in blocks:
        if block.nodes.min() < 0 or block.nodes.max() >= len(points):
            raise ValueError("its cells refer to points that it does not hold")


def _simplices(block: Cells, points: Floats, per_cell: bool) -> tuple[Ints, Ints]:
    """The simplices of the cells, and the row of cell data for each."""
    corners = SHAPES[block.shape].corners
    count = block.nodes.shape[1]
    if finer := _FINER.get((block.shape, count)):
        return block.nodes[:, finer].reshape(-1, corners), block.rows.repeat(len(finer))
    if count > corners and not per_cell:
        raise InputError(
            f"its cells of the shape {block.shape} with {count} nodes are not supported. Save the "
            "field on linear cells, as ParaView's Tessellate filter does"
        )
    padded = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    cells, parents = split(block.shape, block.nodes[:, :corners], padded)
    return cells, block.rows[parents]


def _in_coordinates(points: Floats, top: int, dim: int) -> Floats:
    """Constant coordinates are dropped, the last first, as they are from the mesh of a run."""
    if not np.isfinite(points).all():
        raise InputError("some coordinates of its points are not finite. Export it again")
    points = np.pad(points, ((0, 0), (0, 3 - points.shape[1])))
    spread = np.ptp(points, axis=0)
    varies = spread > 1e-12 * spread.max() + 1e-15 * np.abs(points).max(axis=0)
    if max(top, int(varies.sum())) > dim or (top < dim and not varies[:dim].all()):
        raise InputError(
            f"its mesh has {varies.sum()} coordinates that vary, and the domain has {dim}. "
            "Give a field on a mesh like the domain's"
        )
    return points[:, np.sort(np.argsort(~varies, kind="stable")[:dim])]
