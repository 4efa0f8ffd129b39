"""From Exodus's side sets, which list elements and the numbers of their sides, to faces."""

import numpy as np

from app.core.arrays import Ints
from app.mesh.plain import Block, RawMesh
from app.mesh.read.faces import cells_of, corners
from app.mesh.read.node_sets import Spans
from app.mesh.rows import find_rows

# A shell counts its two faces before these.
_SIDES: dict[str, list[tuple[int, ...]]] = {
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 3), (1, 2, 3), (0, 3, 2), (0, 2, 1)],
    "pyramid": [(0, 1, 4), (1, 2, 4), (2, 3, 4), (3, 0, 4), (0, 3, 2, 1)],
    "wedge": [(0, 1, 4, 3), (1, 2, 5, 4), (0, 3, 5, 2), (0, 2, 1), (3, 4, 5)],
    "hexahedron": [
        (0, 1, 5, 4),
        (1, 2, 6, 5),
        (2, 3, 7, 6),
        (0, 4, 7, 3),
        (0, 3, 2, 1),
        (4, 5, 6, 7),
    ],
}


def side_faces(
    mesh: RawMesh, kinds: list[str], sets: list[tuple[Ints, Ints]]
) -> list[list[Ints] | None]:
    """The faces of each set, or None if it can be read in two ways. Numbers count from 0."""
    found: list[list[Ints]] = [[] for _ in sets]
    unclear = set()
    start = 0
    dim = cells_of(mesh.blocks)[0].dim
    for block, kind in zip(mesh.blocks, kinds, strict=True):
        parts = {}
        for k, (elements, sides) in enumerate(sets):
            if (own := (elements >= start) & (elements < start + len(block.nodes))).any():
                parts[k] = corners(block)[elements[own] - start], sides[own]
        start += len(block.nodes)
        if block.dim == dim - 1:
            for k, (rows, sides) in parts.items():
                found[k].append(rows[sides < 2])
        elif block.dim == dim and parts:
            every = (np.concatenate(column) for column in zip(*parts.values(), strict=True))
            shell = "SHELL" in kind or _is_shell(mesh, block, *every)
            if shell is None:
                unclear |= set(parts)
                continue
            for k, (rows, sides) in parts.items():
                found[k] += _faces(block.shape, rows, sides - 2 * shell)
    return [None if k in unclear else faces for k, faces in enumerate(found)]


def _faces(shape: str, rows: Ints, sides: Ints) -> list[Ints]:
    if sides.max() >= len(_SIDES[shape]):
        raise ValueError(f"a side set names a side that a {shape} lacks")
    return [rows[sides == k][:, side] for k, side in enumerate(_SIDES[shape])]


def _is_shell(mesh: RawMesh, block: Block, rows: Ints, sides: Ints) -> bool | None:
    """Among three coordinates, Cubit counts a triangle's sides as a shell's, and libMesh not."""
    if block.shape != "triangle" or mesh.points.shape[1] < 3:
        return False
    if sides.max() > 2:
        return True
    outer = Spans(cells_of(mesh.blocks), len(mesh.points)).outer(rows.ravel())[2]
    edges = np.take_along_axis(rows, np.array(_SIDES["triangle"])[sides], axis=1)
    plain = (find_rows(edges, outer) >= 0).all()
    shell = (sides == 2).all() and (find_rows(rows[:, :2], outer) >= 0).all()
    if plain != shell:
        return bool(shell)
    # A shell's first two sides are faces, which hardly come with only one of its three edges.
    return False if sides.min() < sides.max() == 2 else None
