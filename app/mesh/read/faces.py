"""The faces of a file's own cells, before they are split into simplices."""

import numpy as np

from app.core.arrays import Ints, Mask
from app.mesh.plain import SHAPES, Block

# In the order in which Abaqus numbers them.
FACES: dict[str, list[tuple[int, ...]]] = {
    "vertex": [],
    "line": [(0,), (1,)],
    "triangle": [(0, 1), (1, 2), (2, 0)],
    "quad": [(0, 1), (1, 2), (2, 3), (3, 0)],
    "tetra": [(0, 1, 2), (0, 3, 1), (1, 3, 2), (2, 3, 0)],
    "pyramid": [(0, 1, 2, 3), (0, 4, 1), (1, 4, 2), (2, 4, 3), (3, 4, 0)],
    "wedge": [(0, 1, 2), (3, 5, 4), (0, 3, 4, 1), (1, 4, 5, 2), (2, 5, 3, 0)],
    "hexahedron": [
        (0, 1, 2, 3),
        (4, 7, 6, 5),
        (0, 4, 5, 1),
        (1, 5, 6, 2),
        (2, 6, 7, 3),
        (3, 7, 4, 0),
    ],
}
_SHAPE_OF_FACE = {1: "vertex", 2: "line", 3: "triangle", 4: "quad"}


def corners(block: Block) -> Ints:
    return block.nodes[:, : SHAPES[block.shape].corners]


def cells_of(blocks: list[Block]) -> list[Block]:
    """The blocks of the highest dimension."""
    dim = max((block.dim for block in blocks if len(block.nodes)), default=0)
    return [block for block in blocks if block.dim == dim and len(block.nodes)]


def facet_group(name: str, faces: Ints) -> Block:
    return Block(_SHAPE_OF_FACE[faces.shape[1]], faces, {name: np.arange(len(faces))})


def faces_among(cells: list[Block], chosen: Mask) -> dict[int, Ints]:
    """The faces whose corners are all chosen, by their size. An inner face comes twice."""
    found: dict[int, list[Ints]] = {}
    for block in cells:
        near = corners(block)[chosen[corners(block)].any(axis=1)]
        for face in FACES[block.shape]:
            rows = near[:, face]
            # A collapsed cell has faces with no extent.
            distinct = 1 + np.count_nonzero(np.diff(np.sort(rows, axis=1), axis=1), axis=1)
            keep = chosen[rows].all(axis=1) & (distinct >= block.dim)
            found.setdefault(len(face), []).append(rows[keep])
    return {size: np.vstack(parts) for size, parts in found.items()}
