"""A triangulation of the seeds, cut to the outline, and the places where it misses that."""

import itertools

import numpy as np
from scipy.spatial import ConvexHull, KDTree

from app.core.arrays import Floats, Ints, Mask
from app.core.components import labels
from app.geometry.measures import dots
from app.geometry.rows import equal_pairs, facets_of, row_keys
from app.geometry.sides import Sides
from app.mesh.generate.coarse.outline import Outline
from app.mesh.generate.coarse.shapes import qualities
from app.mesh.generate.coarse.survey import scrambled


class Draft:
    """The first points lie on the outline, and the others inside the given materials.

    `rows` are the coarse sides, as rows of `facets_of(cells)`. `matches` has the fine side that
    each stands for, or -1. `across` has the row on each facet's other side, or -1.
    """

    def __init__(self, outline: Outline, points: Floats, inner_materials: Ints) -> None:
        self.outline = outline
        self.points = points
        self.fixed = len(points) - len(inner_materials)
        corners = outline.dim + 1
        cells = _triangulated(points)
        last = cells.max(axis=1)
        materials = np.append(np.zeros(self.fixed, dtype=np.int64), inner_materials)[last]
        spanning = np.flatnonzero(last < self.fixed)
        materials[spanning] = outline.rays.materials(points[cells[spanning]].mean(axis=1))
        across = across_facets(cells)
        flat = spanning[qualities(points[cells[spanning]]) < outline.options.flat]
        neighbours = across.reshape(-1, corners) // corners
        _give_away(flat, points[cells[flat]], neighbours, materials, outline.options.tilt)

        self.cells = cells[materials > 0]
        self.materials = materials[materials > 0]
        kept = (materials > 0).repeat(corners)
        self.across = np.append(np.where(kept, np.cumsum(kept) - 1, -1), -1)[across[kept]]
        self.facets = facets_of(self.cells)
        beyond = np.append(self.materials, 0)[self.across // corners]
        bounding = beyond != self.materials.repeat(corners)
        rows = np.flatnonzero(bounding | (self.facets < self.fixed).all(axis=1))
        matches = self._matches(self._sides(rows), bounding[rows], self.across[rows] < 0)
        # Within a material, a facet is part of a slit or a group only if both its sides are.
        matched = np.zeros(len(self.facets), dtype=bool)
        matched[rows] = matches >= 0
        counted = bounding[rows] | (matched[rows] & matched[self.across[rows]])
        self.rows = rows[counted]
        self.matches = matches[counted]
        self.sides = self._sides(self.rows)

    def _sides(self, rows: Ints) -> Sides:
        apexes = self.cells.ravel()[rows]
        materials = self.materials[rows // self.cells.shape[1]]
        return Sides(self.points[self.facets[rows]], self.points[apexes], materials)

    def _matches(self, sides: Sides, bounding: Mask, outer: Mask) -> Ints:
        outline = self.outline
        fine = outline.sides
        sag = outline.options.sag
        count = min(outline.options.nearest, outline.tree.n)
        gaps, near = outline.tree.query(sides.centres, np.arange(count) + 1)
        widths = sides.widths[:, None]
        rough = outline.rough[near]
        agree = _close(outline, near, sides, np.arange(len(near))[:, None])
        agree &= gaps <= 2 * sag * widths + np.where(rough, 2, 0.6) * fine.widths[near]
        agree &= outline.walls[near] | ~outer[:, None]
        agree &= bounding[:, None] | outline.walls[near] | (outline.marks[near] > 0)
        within = np.flatnonzero(~bounding)
        offsets = sides.corners[within, None] - fine.centres[near[within], None]
        heights = np.abs(dots(offsets, fine.normals[near[within], None])).max(axis=2)
        agree[within] &= heights <= 3 * sag * widths[within]
        row, column = np.nonzero(agree & ~bounding[:, None])
        agree[row, column] = _covers(fine.corners[near[row, column]], sides.centres[row], sag)
        return np.where(agree.any(axis=1), near[np.arange(len(near)), agree.argmax(axis=1)], -1)

    def faults(self, slack: float = 1) -> Floats:
        """The centres of coarse sides that stand for no fine one, and the other way round."""
        outline = self.outline
        fine = outline.sides
        sides = self.sides
        if not len(sides.centres):
            return fine.centres
        patches = np.where(self.matches >= 0, outline.patches[self.matches], -1)
        tree = KDTree(sides.centres)
        missed = np.arange(len(fine.centres))
        for count in (1, 2 * outline.options.nearest):
            gaps, near = tree.query(fine.centres[missed], np.arange(min(count, tree.n)) + 1)
            rows = missed[:, None]
            agree = _close(outline, rows, sides, near, slack)
            agree &= (patches[near] == outline.patches[rows]) | outline.blurred[rows]
            agree &= gaps <= 0.7 * sides.widths[near] + outline.rough[rows] * fine.widths[rows]
            # Nothing else would show that a cell pierces a sheet.
            row, column = np.nonzero(agree & outline.sheets[rows])
            facets = sides.corners[near[row, column]]
            agree[row, column] = _covers(facets, fine.centres[missed[row]], outline.options.sag)
            missed = missed[~agree.any(axis=1)]
        return np.vstack([fine.centres[missed], sides.centres[self.matches < 0]])

    def opened(self, joined_seeds: Mask) -> tuple[Floats, Ints]:
        """The points and cells, with nodes of their own on each side of a slit, except at those
        of the outline's seeds that join the sides."""
        walls = self.rows[(self.matches >= 0) & self.outline.walls[self.matches]]
        slit = walls[self.across[walls] >= 0]
        nodes = self.cells.flatten()
        if len(slit):
            joined = self.across >= 0
            joined[slit] = joined[self.across[slit]] = False
            places = facets_of(np.arange(nodes.size).reshape(self.cells.shape))
            places = np.take_along_axis(places, self.facets.argsort(axis=1), axis=1)
            fans = labels(nodes.size, places[joined].ravel(), places[self.across[joined]].ravel())
            parted = np.setdiff1d(self.facets[slit], np.flatnonzero(joined_seeds))
            nodes = np.where(np.isin(nodes, parted), len(self.points) + fans, nodes)
        _, first, cells = np.unique(nodes, return_index=True, return_inverse=True)
        return self.points[self.cells.ravel()[first]], cells.reshape(self.cells.shape)


def _close(outline: Outline, fine_rows: Ints, sides: Sides, rows: Ints, slack: float = 1) -> Mask:
    """Whether fine and coarse sides have one material, and lie in about one plane."""
    fine = outline.sides
    normals = sides.normals[rows]
    rough = outline.rough[fine_rows]
    heights = np.abs(dots(fine.centres[fine_rows] - sides.centres[rows], normals))
    sag = slack * outline.options.sag
    return (
        (fine.materials[fine_rows] == sides.materials[rows])
        & (rough | (dots(fine.normals[fine_rows], normals) > 1 - slack * outline.options.tilt))
        & (heights <= sag * sides.widths[rows] + 1.5 * rough * fine.widths[fine_rows])
    )


def _covers(corners: Floats, points: Floats, sag: float) -> Mask:
    """Whether each point lies over its facet, or nearly."""
    edges = corners[:, 1:] - corners[:, :1]
    offsets = (points - corners[:, 0])[..., None]
    weights = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges @ offsets)[..., 0]
    return np.minimum(weights.min(axis=1), 1 - weights.sum(axis=1)) > -2 * sag


def _triangulated(points: Floats) -> Ints:
    """Delaunay's, with small weights that break ties and leave no flat cell in a plane.

    A frame keeps the points off the convex hull, where those of one wall would be degenerate.
    """
    dim = points.shape[1]
    points = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    gaps = KDTree(points).query(points, [2])[0][:, 0]
    weights = 0.02 * gaps**2 * (scrambled(points) / 2.0**64)
    frame = np.array(list(itertools.product((-3.0, 3.0), repeat=dim)))
    frame *= 1 + np.sqrt(np.arange(len(frame)))[:, None] / 10
    framed = np.vstack([points, frame])
    heights = dots(framed, framed) - np.append(weights, np.zeros(len(frame)))
    cells = ConvexHull(np.column_stack([framed, heights]), qhull_options="Qt Q5").simplices
    return np.sort(cells[(cells < len(points)).all(axis=1)], axis=1).astype(np.int64)


def across_facets(cells: Ints) -> Ints:
    """For each row of `facets_of(cells)`, that of the cell on its other side, or -1."""
    one, other = equal_pairs(row_keys(facets_of(cells)))
    across = np.full(cells.size, -1)
    across[one] = other
    across[other] = one
    return across


def _give_away(flat: Ints, corners: Floats, neighbours: Ints, materials: Ints, tilt: float) -> None:
    """Flat cells with two facets on the outside go there, unless those make a ridge."""
    count, dim = corners.shape[1:]
    places = np.arange(len(flat) * count).reshape(-1, count)
    points = corners.reshape(-1, dim)
    sides = Sides(points[facets_of(places)], points, np.ones(places.size, dtype=np.int64))
    normals = sides.normals.reshape(corners.shape)
    level = np.triu(normals @ normals.swapaxes(1, 2) > 1 - tilt, 1)
    for _ in range(3):
        outside = np.append(materials, 0)[neighbours[flat]] == 0
        materials[flat[(level & outside[:, None] & outside[..., None]).any(axis=(1, 2))]] = 0
