"""The coarse mesh's nodes: some of the outline's, and a graded lattice inside."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints, Mask
from app.geometry.measures import lengths
from app.geometry.sides import Sides
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.generate.coarse.outline import CORNER, PLAIN, Outline

_CELL_MEASURES = {2: math.sqrt(3) / 4, 3: 1 / 12}  # in the lattice of size 1
# Corners and centres of such boxes make equilateral triangles, or nearly regular tetrahedra.
_BOXES = {2: np.array([1, math.sqrt(3)]), 3: np.ones(3)}
_DEPTH = 19  # three coordinates on the finest lattice fit in one integer


class Sizing:
    """Cells `ratio` times as large as the sampled ones nearby, but for the limits set since."""

    def __init__(self, samples: Floats, ratio: float, options: CoarseOptions) -> None:
        self._growth = options.growth
        dim = samples.shape[2]
        centres = samples.mean(axis=1)
        measures = np.abs(np.linalg.det(samples[:, 1:] - samples[:, :1])) / math.factorial(dim)
        self._tree = KDTree(centres)
        gaps, near = self._tree.query(centres, np.arange(min(options.neighbours, len(centres))) + 1)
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
        sizes = self._sizes[nearest] + self._growth * (gaps - self._reaches[nearest]).clip(min=0)
        for tree, limits in self._limits:
            if len(larger := np.flatnonzero(sizes > limits.min())):
                reach = (sizes.max() - limits.min()) / self._growth
                gaps, nearest = tree.query(points[larger], eps=0.1, distance_upper_bound=reach)
                allowed = limits.take(nearest, mode="clip") + self._growth * gaps
                sizes[larger] = np.minimum(sizes[larger], allowed)
        return sizes


def on_outline(outline: Outline, sizes: Floats, chosen: Mask) -> Mask:
    """Add to the chosen points all corners, then points of ridges, then any, where there is room.

    The points come in a random order, so that a batch of them is spread evenly.
    """
    points = outline.points
    radii = outline.options.spacing * sizes
    chosen = chosen | (outline.kinds == CORNER)
    for kind in range(CORNER + 1, PLAIN + 1):
        waiting = np.flatnonzero((outline.kinds == kind) & ~chosen)
        batch = 256
        while len(waiting):
            gaps = KDTree(points[chosen]).query(points[waiting])[0]
            waiting = waiting[gaps >= radii[waiting]]
            if len(tried := waiting[:batch]):
                chosen[tried[_apart(points[tried], radii[tried])]] = True
            batch *= 2
    return chosen


def _apart(points: Floats, radii: Floats) -> Mask:
    """The points that have no earlier one within their radius."""
    gaps, near = KDTree(points).query(points, 8, distance_upper_bound=radii.max())
    return ~((gaps < radii[:, None]) & (near < np.arange(len(points))[:, None])).any(axis=1)


def inside(
    outline: Outline, sizing: Sizing, facets: Sides | None, most: int
) -> tuple[Floats, Ints] | None:
    """Points and their materials, or None if they would be far more than `most`.

    They keep out of the balls around the coarse `facets`, which would else be lost.
    """
    dim = outline.dim
    low = outline.points.min(axis=0)
    high = outline.points.max(axis=0)
    width = sizing.usual * 2.0 ** math.ceil(math.log2(1.3 * (high - low).max() / sizing.usual))
    # Off centre, so that no lattice point lies on a plane of symmetry.
    unit = width * _BOXES[dim] / 2 ** (_DEPTH + 1)
    origin = (low + high) / 2 - unit * 2**_DEPTH + 0.0137 * min(sizing.usual, width)
    offsets = np.array(list(itertools.product((0, 1), repeat=dim)))
    reach = outline.sides.widths.max()

    boxes = np.zeros((1, dim), dtype=np.int64)
    found = []
    count = 0
    for level in range(_DEPTH + 1):
        half = 2 ** (_DEPTH - level)
        centres = origin + (boxes + half) * unit
        radius = lengths(half * unit) + reach
        gaps = outline.tree.query(centres, distance_upper_bound=radius)[0]
        clear = np.flatnonzero(np.isinf(gaps))  # the outline does not cross these
        outside = clear[outline.rays.materials(centres[clear]) == 0]
        boxes = np.delete(boxes, outside, axis=0)
        centres = np.delete(centres, outside, axis=0)
        split = (width / 2**level > math.sqrt(2) * sizing.at(centres)) & (level < _DEPTH)
        nodes = boxes[~split, None] + half * np.vstack([2 * offsets, np.ones(dim, dtype=int)])
        found.append(nodes.reshape(-1, dim))
        count += len(nodes)
        boxes = (boxes[split, None] + half * offsets).reshape(-1, dim)
        if count + len(boxes) > 4 * most:
            return None
        if not len(boxes):
            break

    nodes = np.concatenate(found)
    keys = nodes @ (2 ** (_DEPTH + 1) + 1) ** np.arange(dim)
    points = origin + nodes[np.unique(keys, return_index=True)[1]] * unit
    clearance = outline.options.clearance[dim - 2] * sizing.at(points)
    gaps, side = outline.tree.query(points, distance_upper_bound=2 * clearance.max() + reach)
    kept = gaps >= np.maximum(clearance, 0.6 * outline.sides.widths.take(side, mode="clip"))
    if facets is not None:
        near = np.flatnonzero(kept & (gaps < 3 * clearance))
        gaps, facet = KDTree(facets.centres).query(points[near], 4)
        kept[near] = (gaps > 0.55 * facets.widths.take(facet, mode="clip")).all(axis=1)
    materials = outline.rays.materials(points[kept])
    return points[kept][materials > 0], materials[materials > 0]
