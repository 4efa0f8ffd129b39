"""The nodes, elements and sets of one instance, of the assembly, or of a flat file."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from app.core.arrays import Floats, Ints
from app.geometry.rows import find_values

# The assembly tells its instances' numbers apart by a multiple of this.
INSTANCE_STRIDE = 2**40


class Elements(NamedTuple):
    """Rows of a number and the nodes, corners first. Springs and the like have no shape."""

    type: str
    shape: str | None
    table: Ints
    trimmed: bool = False  # their lines had more nodes


@dataclass
class Set:
    name: str
    instance: str = ""
    parts: list[Ints] = field(default_factory=list)
    ordered: bool = False
    of_elements: bool = False
    fault: str = ""

    @property
    def members(self) -> Ints:
        members = np.concatenate([np.empty(0, np.int64), *self.parts])
        return members if self.ordered else np.unique(members)


class Sets(dict[str, Set]):
    """By name in lower case. A set keeps its first spelling."""

    def add(self, name: str | None, members: Ints) -> Set:
        found = self.setdefault(name.lower(), Set(name)) if name else Set("")
        found.parts.append(members)
        return found

    def members(self, name: str) -> Ints:
        """Those of a set that nodes or elements are made from, which cannot be done without it."""
        found = self.get(name.lower())
        if found is None or found.fault:
            raise ValueError(f"it uses the set {name} without defining it")
        return found.members


@dataclass
class Scope:
    """`frame` is the origin and axes of the current *SYSTEM. For `surfaces`, see `sets`."""

    numbers: Ints = field(default_factory=lambda: np.empty(0, np.int64))
    points: Floats = field(default_factory=lambda: np.empty((0, 3)))
    elements: list[Elements] = field(default_factory=list)
    node_sets: Sets = field(default_factory=Sets)
    element_sets: Sets = field(default_factory=Sets)
    surfaces: Sets = field(default_factory=Sets)
    offsets: dict[str, int] = field(default_factory=dict)
    assembly: str = ""
    frame: tuple[Floats, Floats] | None = None

    def add_nodes(self, numbers: Ints, points: Floats, set_name: str | None = None) -> None:
        self.numbers = np.concatenate([self.numbers, numbers])
        self.points = np.vstack([self.points, points])
        self.node_sets.add(set_name, numbers)

    def position(self, numbers: Ints) -> Floats:
        """The last definition of a node holds."""
        rows = find_values(numbers, self.numbers, last=True)
        if (rows < 0).any():
            raise ValueError(f"it uses the node {numbers[rows < 0][0]} before defining it")
        return self.points[rows]

    def nodes_in(self, name: str) -> Ints:
        """A generated set may run over gaps in the numbers."""
        members = self.node_sets.members(name)
        return members[np.isin(members, self.numbers)]

    def among(self, numbers: Ints) -> list[Elements]:
        parts = (e._replace(table=e.table[np.isin(e.table[:, 0], numbers)]) for e in self.elements)
        return [part for part in parts if len(part.table)]

    def look_up(self, entry: str, sets: Sets) -> Set:
        """A number or a set's name, perhaps after those of the assembly and an instance."""
        key = entry.lower()
        if key not in sets and self.assembly:
            key = key.removeprefix(f"{self.assembly}.")
        if key in sets:
            return sets[key]
        instance, _, last = key.rpartition(".")
        if last.isdigit() and (not instance or instance in self.offsets):
            return Set("", parts=[np.array([self.offsets.get(instance, 0) + int(last)])])
        return Set("", fault=f"it refers to the unknown set {entry}")

    def add_instance(self, name: str, own: "Scope") -> None:
        offset = self.offsets[name.lower()] = (len(self.offsets) + 1) * INSTANCE_STRIDE
        self.add_nodes(own.numbers + offset, own.points)
        self.elements += [e._replace(table=e.table + offset) for e in own.elements]
        for sets, added in zip(self.all_sets(), own.all_sets(), strict=True):
            for key, found in added.items():
                moved = replace(found, instance=name, parts=[found.members + offset])
                sets[f"{name.lower()}.{key}"] = moved

    def all_sets(self) -> tuple[Sets, Sets, Sets]:
        return self.node_sets, self.element_sets, self.surfaces
