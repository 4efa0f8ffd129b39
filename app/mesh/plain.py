"""Meshes and their groups as plain arrays: as a file has them, and as DOLFINx needs them."""

import unicodedata
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints


class Shape(NamedTuple):
    """`noun` is gmsh's too. `outline` has a word for each face: its corners, in order around it."""

    noun: str
    dim: int
    corners: int
    outline: str

    @property
    def faces(self) -> list[list[int]]:
        return [[int(corner) for corner in face] for face in self.outline.split()]


# The corners are in VTK's order, and the faces in Abaqus's.
SHAPES = {
    "vertex": Shape("point", 0, 1, ""),
    "line": Shape("line", 1, 2, "0 1"),
    "triangle": Shape("triangle", 2, 3, "01 12 20"),
    "quad": Shape("quadrilateral", 2, 4, "01 12 23 30"),
    "tetra": Shape("tetrahedron", 3, 4, "012 031 132 230"),
    "pyramid": Shape("pyramid", 3, 5, "0123 014 124 234 304"),
    "wedge": Shape("prism", 3, 6, "012 345 0143 1254 2035"),
    "hexahedron": Shape("hexahedron", 3, 8, "0123 4567 0154 1265 2376 3047"),
}

type Members = dict[str, Ints]
"""The rows of some array that each group holds. Groups may overlap."""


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


def merge(parts: Iterable[tuple[str, Ints]]) -> Members:
    """Join the parts of each group. An accent counts the same, composed or not."""
    collected: dict[str, list[Ints]] = {}
    for name, rows in parts:
        collected.setdefault(unicodedata.normalize("NFC", name), []).append(rows)
    return {name: np.concatenate(rows) for name, rows in collected.items()}


def by_label(labels: NDArray) -> Members:
    """A group for each value in an array of integers."""
    order = np.argsort(labels, kind="stable")
    values, starts = np.unique(labels[order], return_index=True)
    return dict(zip(map(str, values), np.split(order, starts[1:]), strict=False))


def with_names(numbered: Members, names: dict[str, list[str]]) -> Members:
    """Each group also under the names of its number. The name "2" comes before the number 2."""
    taken = {name for own in names.values() for name in own}
    named = [(name, rows) for key, rows in numbered.items() for name in names.get(key, []) if name]
    return merge(named + [(key, rows) for key, rows in numbered.items() if key not in taken])


def restricted(groups: Members, rows: Ints) -> Members:
    """The groups as they are among some of the rows, which ascend."""
    found = {}
    for name, members in groups.items():
        places = np.searchsorted(rows, members).clip(max=len(rows) - 1)
        if len(rows) and (inside := rows[places] == members).any():
            found[name] = places[inside]
    return found


def pooled(runs: list[tuple[str, Ints]], groups: Members) -> Iterator[Block]:
    """One block for each kind in some runs of elements. The groups count through all the runs."""
    starts = np.cumsum([0, *(len(nodes) for _, nodes in runs)])
    kinds: dict[tuple[str, int], list[int]] = {}
    for index, (shape, nodes) in enumerate(runs):
        kinds.setdefault((shape, nodes.shape[1]), []).append(index)
    for (shape, _), indices in kinds.items():
        rows = np.concatenate([np.arange(starts[i], starts[i + 1]) for i in indices])
        yield Block(shape, np.vstack([runs[i][1] for i in indices]), restricted(groups, rows))


def tag(groups: Members, count: int) -> Tags:
    """Number from 1 the combinations of groups that occur. Empty groups are left out."""
    tags = np.zeros(count, dtype=np.int64)
    unused = 1
    for rows in groups.values():
        before = tags[rows]
        numbers = np.cumsum(np.bincount(before, minlength=1) > 0)
        tags[rows] = unused - 1 + numbers[before]
        unused += numbers[-1]
    occurs = np.bincount(tags, minlength=1) > 0
    occurs[0] = False
    tags = np.cumsum(occurs)[tags]
    values = {
        name: tuple(np.flatnonzero(np.bincount(tags[rows])).tolist())
        for name, rows in groups.items()
    }
    return Tags(tags, {name: found for name, found in values.items() if found})
