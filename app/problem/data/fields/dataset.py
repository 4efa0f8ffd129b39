"""What every kind of data offers. It is serial, and each rank has a copy."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints


class Dataset(ABC):
    """Values at points, a row for each, of which some may be missing."""

    per_cell = False  # constant on cells, and not continuous
    is_vector = False
    unit = ""  # of length, as the file states it
    markers: Sequence[str] = ()  # how the file says that a value is missing
    notes: Sequence[str] = ()  # what in the file was not understood

    def __init__(self, points: Floats, values: Floats, lines: Ints | None = None) -> None:
        known = ~np.isnan(values).any(axis=1)
        self.points = points[known]
        self.values = values[known]
        self.box = np.array([points.min(axis=0), points.max(axis=0)])
        self.missing = points[~known]
        # 0 stands for a point that is on no line of the file.
        self.missing_lines = np.zeros(len(self.missing), int) if lines is None else lines[~known]

    @abstractmethod
    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        """The values, NaN where there are no data. `domain` is the bounding box of the mesh.

        With `bridge`, a gap that data surround is filled in linearly.
        """

    def nearest(self, points: Floats) -> Floats:
        return self.values[self.tree.query(points)[1]]

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.points, balanced_tree=False, compact_nodes=False)
