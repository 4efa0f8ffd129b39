"""gmsh's meshes."""

import numpy as np

from app.io.meshes.plain import SHAPES, Block, RawMesh
from app.io.meshes.rows import find_values


def from_gmsh(model: dict) -> RawMesh:
    """Convert what the gmsh worker returns."""
    order = np.argsort(model["numbers"])
    numbers = model["numbers"][order]
    blocks = []
    for shape, nodes, groups in model["blocks"]:
        rows = np.arange(len(nodes))
        names = [name for n in groups for name in _names(model["names"], SHAPES[shape].dim, n)]
        blocks.append(Block(shape, find_values(nodes, numbers), dict.fromkeys(names, rows)))
    return RawMesh(model["points"][order], blocks, notes=model["notes"])


def _names(names: dict[tuple[int, int], str], dim: int, number: int) -> list[str]:
    """A group's name and its number, unless another group has that number for a name."""
    taken = any(name == str(number) for (other, _), name in names.items() if other == dim)
    return [name for name in (names.get((dim, number)), not taken and str(number)) if name]
