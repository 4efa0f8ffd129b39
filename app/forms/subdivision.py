"""Parts of simplices, which are halved where a function is not yet known well enough."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from app.core import parallel
from app.core.arrays import Floats, Ints, Mask
from app.forms.enclosure import Enclosure, joined

# A simplex is read this share of its size inside its faces. Data that jump across a facet are then
# read on one side of it, whatever the round-off in the nodes.
INSET = 1e-8
HALVINGS = 24  # of a simplex's width; the coordinates have no digits for much more


@dataclass(frozen=True)
class Subdivision:
    """The last axis of each array is by part.

    Attributes:
        owners: the simplex that each lies in.
        weights: of the owner's corners in each of its own; by corner of the owner, and of the part.
        corners: by axis and corner.
        sizes: their lengths, areas or volumes.
    """

    owners: Ints
    weights: Floats
    corners: Floats
    sizes: Floats

    @classmethod
    def whole(cls, corners: Floats, sizes: Floats) -> Self:
        """One part for each simplex. Here `corners` are by simplex, corner and axis."""
        count, width = corners.shape[:2]
        weights = np.broadcast_to(np.eye(width)[..., None], (width, width, count))
        return cls(np.arange(count), weights, inset(np.ascontiguousarray(corners.T)), sizes)

    @classmethod
    def joined(cls, several: Sequence[Self]) -> Self:
        tables = zip(*(each._tables for each in several), strict=True)
        return cls(*(np.concatenate(table, axis=-1) for table in tables))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, parts: Mask | Ints | slice) -> Self:
        chosen = np.arange(len(self))[parts]  # `take` is far faster than a mask on the last axis
        return type(self)(*(table.take(chosen, axis=-1) for table in self._tables))

    @property
    def _tables(self) -> tuple[NDArray, ...]:
        return self.owners, self.weights, self.corners, self.sizes

    @property
    def edges(self) -> Ints:
        """By end and edge."""
        return np.array(list(combinations(range(len(self.weights)), 2))).T

    def squared_edges(self) -> Floats:
        first, second = self.edges
        return np.asarray(((self.corners[:, first] - self.corners[:, second]) ** 2).sum(axis=0))

    def halved(self) -> Self:
        """Across their longest edges. All first halves come before the second ones."""
        first, second = self.edges[:, self.squared_edges().argmax(axis=0)]
        parts = np.arange(len(self))
        halves = []
        for moved in (first, second):
            tables = self.weights.copy(), self.corners.copy()
            for table in tables:
                table[:, moved, parts] = (table[:, first, parts] + table[:, second, parts]) / 2
            halves.append(type(self)(self.owners, *tables, self.sizes / 2))
        return self.joined(halves)


def subdivided(
    comm: parallel.Comm,
    parts: Subdivision,
    enclose: Callable[[Subdivision], Sequence[Enclosure]],
    is_rough: Callable[[Subdivision, Sequence[Enclosure]], Mask],
    most: float,
) -> tuple[Subdivision, Sequence[Enclosure]]:
    """Halve the rough parts, until there are none or the ranks would have more than the `most`.
    Returns all parts, with the functions that are enclosed on them."""
    smallest = np.zeros(parts.owners.max(initial=-1) + 1)
    np.add.at(smallest, parts.owners, parts.sizes * 0.5 ** (HALVINGS * (len(parts.weights) - 1)))
    found = enclose(parts)
    while True:
        split = is_rough(parts, found) & (parts.sizes > smallest[parts.owners])
        if not 0 < parallel.count(comm, split) <= most - parallel.total(comm, len(parts)):
            return parts, found
        halves = parts[split].halved()
        parts = Subdivision.joined([parts[~split], halves])
        found = [
            joined([old[~split], new]) for old, new in zip(found, enclose(halves), strict=True)
        ]


def inset(corners: Floats) -> Floats:
    """These corners, by axis, corner and simplex, drawn a little towards their centres."""
    return np.asarray(corners + INSET * (corners.mean(axis=1, keepdims=True) - corners))
