"""Meshes as plain arrays on one rank: as a file has them, and as DOLFINx needs them."""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

from app.core.arrays import Floats, Ints


class Shape(NamedTuple):
    """`outline` has a word for each face: its corners, in order around it."""

    dim: int
    corners: int
    outline: str

    @property
    def faces(self) -> list[list[int]]:
        return [[int(corner) for corner in face] for face in self.outline.split()]


# The corners are in VTK's order, and the faces in Abaqus's.
SHAPES = {
    "vertex": Shape(0, 1, ""),
    "line": Shape(1, 2, "0 1"),
    "triangle": Shape(2, 3, "01 12 20"),
    "quad": Shape(2, 4, "01 12 23 30"),
    "tetra": Shape(3, 4, "012 031 132 230"),
    "pyramid": Shape(3, 5, "0123 014 124 234 304"),
    "wedge": Shape(3, 6, "012 345 0143 1254 2035"),
    "hexahedron": Shape(3, 8, "0123 4567 0154 1265 2376 3047"),
}

type Members = dict[str, Ints]
"""The rows of some array that each group holds."""


@dataclass(frozen=True)
class Block:
    """Elements of one shape. A row lists the corners, then any other nodes."""

    shape: str
    nodes: Ints
    groups: Members = field(default_factory=dict)

    @property
    def dim(self) -> int:
        return SHAPES[self.shape].dim

    @property
    def corners(self) -> Ints:
        return self.nodes[:, : SHAPES[self.shape].corners]


@dataclass(frozen=True)
class RawMesh:
    points: Floats
    blocks: list[Block]
    node_sets: Members = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)

    @cached_property
    def dim(self) -> int:
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)

    @cached_property
    def cells(self) -> list[Block]:
        return self.of_dim(self.dim)

    def of_dim(self, dim: int) -> list[Block]:
        return [block for block in self.blocks if block.dim == dim and len(block.nodes)]

    def fault(self) -> str:
        """Why its arrays cannot be indexed freely, if so."""
        if any(block.nodes.shape[1] < SHAPES[block.shape].corners for block in self.blocks):
            return "its elements lack nodes"
        for nodes in [*(block.nodes for block in self.blocks), *self.node_sets.values()]:
            if nodes.size and not 0 <= nodes.min() <= nodes.max() < len(self.points):
                return "it refers to nodes that it does not hold"
        return ""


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
