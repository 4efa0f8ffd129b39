"""Meshes as plain arrays on one rank: as a file has them, and as DOLFINx needs them."""

from dataclasses import dataclass, field
from typing import NamedTuple

from app.core.arrays import Floats, Ints


class Shape(NamedTuple):
    dim: int
    corners: int


SHAPES = {
    "vertex": Shape(0, 1),
    "line": Shape(1, 2),
    "triangle": Shape(2, 3),
    "quad": Shape(2, 4),
    "tetra": Shape(3, 4),
    "pyramid": Shape(3, 5),
    "wedge": Shape(3, 6),
    "hexahedron": Shape(3, 8),
}

type Members = dict[str, Ints]
"""The rows of some array that each group holds."""


@dataclass(frozen=True)
class Block:
    """Elements of one shape. A row lists the corners, in VTK's order, then any other nodes."""

    shape: str
    nodes: Ints
    groups: Members = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim


@dataclass(frozen=True)
class RawMesh:
    points: Floats
    blocks: list[Block]
    node_sets: Members = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Tags:
    """One tag for each entity, 0 outside every group, and the tags that each group contains."""

    tags: Ints
    values: dict[str, tuple[int, ...]]


@dataclass(frozen=True)
class CleanMesh:
    """Valid simplices that use every point. `facets` lists only those that are in a group."""

    points: Floats
    cells: Ints
    cell_tags: Tags
    facets: Ints
    facet_tags: Tags
    note: str

    @property
    def dim(self) -> int:
        return self.cells.shape[1] - 1
