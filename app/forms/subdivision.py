"""Parts of simplices, which are halved where a function is not yet known well enough."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations
from typing import Self

import numpy as np

from app.core.arrays import Floats, Ints, Mask

# A simplex is read this share of its size inside its faces. Data that jump across a facet are then
# read on one side of it, whatever the round-off in the nodes.
INSET = 1e-8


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
        tables = zip(*((s.owners, s.weights, s.corners, s.sizes) for s in several), strict=True)
        return cls(*(np.concatenate(table, axis=-1) for table in tables))

    def __len__(self) -> int:
        return len(self.owners)

    def __getitem__(self, parts: Mask | Ints | slice) -> Self:
        tables = self.weights, self.corners, self.sizes
        return type(self)(self.owners[parts], *(table[..., parts] for table in tables))

    def halved(self) -> Self:
        """Across their longest edges. All first halves come before the second ones."""
        edges = np.array(list(combinations(range(len(self.weights)), 2)))
        lengths = ((self.corners[:, edges[:, 0]] - self.corners[:, edges[:, 1]]) ** 2).sum(axis=0)
        ends = edges[lengths.argmax(axis=0)].T
        parts = np.arange(len(self))

        def half(table: Floats, moved: Ints) -> Floats:
            found = table.copy()
            found[:, moved, parts] = (table[:, ends[0], parts] + table[:, ends[1], parts]) / 2
            return found

        return self.joined(
            [
                type(self)(
                    self.owners, half(self.weights, end), half(self.corners, end), self.sizes / 2
                )
                for end in ends
            ]
        )


def inset(corners: Floats) -> Floats:
    """These corners, by axis, corner and simplex, drawn a little towards their centres."""
    return np.asarray(corners + INSET * (corners.mean(axis=1, keepdims=True) - corners))
