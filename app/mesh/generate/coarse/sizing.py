"""How long the coarse edges should be at each place."""

import math

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats

_GROWTH = 0.6  # of the size with the distance from a finer place
_CELL_MEASURES = {2: math.sqrt(3) / 4, 3: 1 / 12}  # in the lattice of size 1
_NEIGHBOURS = 12


class Sizing:
    """Cells `ratio` times as large as the sampled ones nearby, but for the limits set since."""

    def __init__(self, samples: Floats, ratio: float) -> None:
        dim = samples.shape[2]
        centres = samples.mean(axis=1)
        measures = np.abs(np.linalg.det(samples[:, 1:] - samples[:, :1])) / math.factorial(dim)
        self._tree = KDTree(centres)
        gaps, near = self._tree.query(centres, np.arange(min(_NEIGHBOURS, len(centres))) + 1)
        self._reaches = 1.5 * gaps[:, -1]
        self._sizes = (ratio * measures[near].mean(axis=1) / _CELL_MEASURES[dim]) ** (1 / dim)
        self.usual = float(np.median(self._sizes))
        self._limits: list[tuple[KDTree, Floats]] = []
        graded = self._sizes < np.quantile(self._sizes, 0.99) / 2
        self.limit(centres[graded], self._sizes[graded])

    def limit(self, points: Floats, sizes: Floats) -> None:
        # Among limits of about one size, the nearest is the one that counts.
        octaves = np.floor(np.log2(sizes / self.usual))
        for octave in np.unique(octaves):
            self._limits.append((KDTree(points[octaves == octave]), sizes[octaves == octave]))

    def at(self, points: Floats) -> Floats:
        gaps, nearest = self._tree.query(points, eps=0.5)
        sizes = self._sizes[nearest] + _GROWTH * (gaps - self._reaches[nearest]).clip(min=0)
        for tree, limits in self._limits:
            if len(larger := np.flatnonzero(sizes > limits.min())):
                reach = (sizes.max() - limits.min()) / _GROWTH
                gaps, nearest = tree.query(points[larger], eps=0.1, distance_upper_bound=reach)
                allowed = limits.take(nearest, mode="clip") + _GROWTH * gaps
                sizes[larger] = np.minimum(sizes[larger], allowed)
        return sizes
