"""The shape of a mesh's walls, interfaces and tagged facets: patches, ridges and corners."""

import numpy as np
from scipy.spatial import KDTree

from app.core.arrays import Floats, Ints, Mask
from app.core.components import labels
from app.geometry.boxes import Boxes
from app.geometry.measures import dots, lengths
from app.geometry.rows import equal_pairs, facets_of, row_keys
from app.geometry.sides import Sides
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.generate.coarse.survey import Survey, scrambled

# Points in the order in which they become seeds. The last but one lie on gentle curves.
CORNER, KINK, RIDGE, PEAK, CURVED, PLAIN = range(6)
_ASKEW = np.array([[0.7236, 0.5413, 0.4283], [-0.3119, 0.8467, 0.1291], [0.2, -0.3, 0.9]])


class Outline:
    """A patch is a connected set of sides with the same tags. It is `rough` if it is an untagged
    interface that zigzags from cell to cell, and so only stands for a smooth one."""

    def __init__(self, survey: Survey, options: CoarseOptions) -> None:
        self.options = options
        self.sides = survey.sides
        self.marks = survey.marks
        self.walls = survey.walls
        self.dim = dim = self.sides.corners.shape[1]
        corners = self.sides.corners.reshape(-1, dim)
        _, first, nodes = np.unique(scrambled(corners), return_index=True, return_inverse=True)
        self.points = corners[first]
        self.nodes = nodes.reshape(-1, dim)
        self.tree = KDTree(self.sides.centres, balanced_tree=False, compact_nodes=False)
        self.rays = _Rays(self.sides)

        hinges = facets_of(self.nodes)
        one, other = equal_pairs(row_keys(hinges))
        tags = 2 * (self.sides.materials * (self.marks.max() + 1) + self.marks) + self.walls
        alike = tags[one // dim] == tags[other // dim]
        one = one[alike]
        other = other[alike]
        lowest = labels(len(tags), one // dim, other // dim)
        self.patches = np.unique(lowest, return_inverse=True)[1]
        cosines = dots(self.sides.normals[one // dim], self.sides.normals[other // dim])
        smooth = cosines > options.ridge
        ends, sharp = np.ones((2, len(hinges)), dtype=bool)
        ends[one] = ends[other] = sharp[one[smooth]] = sharp[other[smooth]] = False

        counts = np.bincount(self.patches)
        ridges = np.bincount(self.patches.repeat(dim), sharp & ~ends) / (dim * counts)
        zigzags = (ridges > options.rough_share) & (counts > options.rough_sides)
        self.rough: Mask = zigzags[self.patches] & ~self.walls & (self.marks == 0)
        # Where such an interface meets a wall, it zigzags as well.
        blurred = np.zeros(len(self.points), dtype=bool)
        blurred[self.nodes[self.rough]] = True
        self.blurred: Mask = blurred[self.nodes].any(axis=1)
        curved = one[smooth & (cosines < options.straight) & ~self.rough[one // dim]]
        self.kinds = self._kinds(hinges[sharp & ~self.rough.repeat(dim)], hinges[curved], blurred)

        one, other = equal_pairs(row_keys(self.nodes))
        twins = self.sides.materials[one] == self.sides.materials[other]
        self.sheets = np.zeros(len(tags), dtype=bool)  # slits and groups within a material
        self.sheets[one[twins]] = self.sheets[other[twins]] = True

        # Hinges where the two sides of a slit, or two bodies, are joined.
        joints = np.flatnonzero(self.walls.repeat(dim))
        one, _ = equal_pairs(row_keys(facets_of(survey.vertices)[joints]))
        self.joined = np.zeros(len(self.points), dtype=bool)
        self.joined[hinges[joints[np.bincount(one, minlength=len(joints)) > 1]]] = True

    def _kinds(self, ridges: Ints, curved: Ints, blurred: Mask) -> Ints:
        curves = np.bincount(curved.ravel(), minlength=len(self.points))
        kinds = np.select([curves > 2, curves > 0], [PEAK, CURVED], PLAIN)
        kinds[ridges] = CORNER
        if self.dim == 3:
            ridges = ridges[np.unique(row_keys(ridges), return_index=True)[1]]
            along = self.points[ridges[:, ::-1]] - self.points[ridges]
            turns = np.zeros_like(self.points)
            np.add.at(turns, ridges, along / lengths(along)[..., None])
            passing = np.bincount(ridges.ravel(), minlength=len(kinds)) == 2
            kinds[passing & (dots(turns, turns) < 2 - 2 * self.options.ridge)] = RIDGE
            kinds[(kinds == RIDGE) & (dots(turns, turns) > 2 - 2 * self.options.straight)] = KINK
            kinds[blurred & (kinds == CORNER)] = RIDGE
        return kinds


class _Rays:
    """The material at a point is the sum of those that a ray leaves, less those that it enters."""

    def __init__(self, sides: Sides) -> None:
        dim = sides.corners.shape[1]
        self._axes = np.linalg.qr(_ASKEW[:dim, :dim].T)[0]
        self._corners = (sides.corners.reshape(-1, dim) @ self._axes).reshape(-1, dim, dim)
        self._steps = np.sign(sides.normals @ self._axes[:, 0]) * sides.materials
        shadows = np.ascontiguousarray(self._corners[..., 1:].swapaxes(0, 1))
        self._boxes = Boxes(shadows.min(axis=0).T, shadows.max(axis=0).T)

    def materials(self, points: Floats) -> Ints:
        """0 outside."""
        points = points @ self._axes
        point, side = self._boxes.containing(points[:, 1:])
        offsets = self._corners[side] - points[point, None]
        if points.shape[1] == 2:
            weights = offsets[:, ::-1, 1] * [1, -1]
        else:
            weights = np.cross(offsets[..., 1], offsets[..., 2])
        weights *= np.sign(weights.sum(axis=1, keepdims=True))
        hit = (weights > 0).all(axis=1) & (dots(weights, offsets[..., 0]) > 0)
        sums = np.bincount(point[hit], self._steps[side[hit]], len(points))
        return sums.astype(np.int64).clip(min=0)
