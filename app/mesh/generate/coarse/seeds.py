"""The coarse mesh's nodes: some of the outline's, and a graded lattice inside."""

import itertools
import math

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints, Mask
from app.geometry.sides import Sides, lengths
from app.mesh.generate.coarse.outline import CORNER, PLAIN, Outline
from app.mesh.generate.coarse.sizing import Sizing

_SPACING = 0.62  # the least distance between seeds on the outline, in sizes
_CLEARANCE = {2: 0.45, 3: 0.52}  # of the lattice from the outline
# Corners and centres of such boxes make equilateral triangles, or nearly regular tetrahedra.
_BOXES = {2: np.array([1, math.sqrt(3)]), 3: np.ones(3)}
_DEPTH = 19  # three coordinates on the finest lattice fit in one integer


def on_outline(outline: Outline, sizes: Floats, chosen: Mask) -> Mask:
    """Add to the chosen points all corners, then points of ridges, then any, where there is room.

    The points come in a random order, so that a batch of them is spread evenly.
    """
    points = outline.points
    radii = _SPACING * sizes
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
    known = np.zeros(1, dtype=np.int64)  # the material of a box that the outline does not cross
    for level in range(_DEPTH + 1):
        half = 2 ** (_DEPTH - level)
        centres = origin + (boxes + half) * unit
        unsure = np.flatnonzero(known == 0)
        radius = lengths(half * unit) + reach
        gaps = outline.tree.query(centres[unsure], distance_upper_bound=radius)[0]
        clear = unsure[np.isinf(gaps)]
        kept = np.ones(len(boxes), dtype=bool)
        known[clear] = outline.rays.materials(centres[clear])
        kept[clear] = known[clear] > 0
        boxes = boxes[kept]
        known = known[kept]
        centres = centres[kept]
        split = (width / 2**level > math.sqrt(2) * sizing.at(centres)) & (level < _DEPTH)
        nodes = boxes[~split, None] + half * np.vstack([2 * offsets, np.ones(dim, dtype=int)])
        found.append((nodes.reshape(-1, dim), known[~split].repeat(2**dim + 1)))
        count += len(nodes)
        boxes = (boxes[split, None] + half * offsets).reshape(-1, dim)
        known = known[split].repeat(2**dim)
        if count + len(boxes) > 4 * most:
            return None
        if not len(boxes):
            break

    nodes, known = (np.concatenate(column) for column in zip(*found, strict=True))
    keys = nodes @ (2 ** (_DEPTH + 1) + 1) ** np.arange(dim)
    _, first, inverse = np.unique(keys, return_index=True, return_inverse=True)
    points = origin + nodes[first] * unit
    materials = np.zeros(len(first), dtype=np.int64)
    materials[inverse[known > 0]] = known[known > 0]
    clearance = _CLEARANCE[dim] * sizing.at(points)
    gaps, side = outline.tree.query(points, distance_upper_bound=2 * clearance.max() + reach)
    kept = gaps >= np.maximum(clearance, 0.6 * outline.sides.widths.take(side, mode="clip"))
    if facets is not None:
        near = np.flatnonzero(kept & (gaps < 3 * clearance))
        gaps, facet = KDTree(facets.centres).query(points[near], 4)
        kept[near] = (gaps > 0.55 * facets.widths.take(facet, mode="clip")).all(axis=1)
    unsure = np.flatnonzero(kept & (materials == 0))
    materials[unsure] = outline.rays.materials(points[unsure])
    kept &= materials > 0
    return points[kept], materials[kept]
