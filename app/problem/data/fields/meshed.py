"""Data on the nodes or the cells of simplices, which a file gives or a triangulation makes."""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.spatial import Delaunay, QhullError

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.geometry.measures import centres, diameters, heights
from app.geometry.rim import THIN, Region
from app.geometry.simplices import Simplices
from app.problem.data.fields.dataset import Dataset
from app.problem.data.files import check_count
from app.problem.data.tables.numerals import rounding

MAX_SCATTERED = {2: 1_000_000, 3: 200_000}
FLAT = 1e-10  # a height over a length, below which a simplex holds nothing
NEIGHBOURS = 8  # the distance to so many points is the local spacing
VOID = 2.0  # spacings from the nearest point at which a gap begins
FAR = 4.0  # spacings beyond which the corners of a cell say little about a point in it
_ASKEW = np.array([0.7548776662, 0.5698402910, 0.3247179572])  # along no usual facet


class NodeData(Dataset):
    """Linear on each simplex. One with a missing value at a corner is a hole."""

    def __init__(self, nodes: Floats, cells: NDArray, values: Floats) -> None:
        super().__init__(nodes, values)
        known = ~np.isnan(values).any(axis=1)
        cells = cells[known[cells].all(axis=1) & _proper(nodes, cells)]
        self.mesh = Region(self.points, (np.cumsum(known) - 1)[cells], _rounding(nodes))

    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        values = self._linear(points, *self.mesh.locate(points))
        if bridge and (gaps := np.isnan(values[:, 0])).any():
            values[gaps] = self._bridged.at(points[gaps], domain, bridge)
        return values

    @cached_property
    def _bridged(self) -> "Scattered":
        return Scattered(self.points, self.values)

    def _linear(self, points: Floats, cell: Ints, weights: Floats) -> Floats:
        values = np.full((len(points), self.values.shape[1]), np.nan)
        found = np.flatnonzero(cell >= 0)
        corners = self.mesh.cells[cell[found]]
        weights = weights[found]
        values[found] = np.einsum("pc,pcv->pv", weights, self.values[corners])
        if self.mesh.is_solid:
            step = np.einsum("pc,pcx->px", weights, points[found, None] - self.points[corners])
            off = np.abs(step).max(axis=1) > 1e-13 * np.abs(self.box).max()
            if off.any():
                values[found[off]] += self._rise(points[found[off]], corners[off], step[off])
        return values

    def _rise(self, points: Floats, corners: NDArray, step: Floats) -> Floats:
        """The change over a short step out of a cell. A thin cell's own gradient could be wild."""
        distance, near = self.tree.query(points, min(NEIGHBOURS, len(self.points)))
        # The corners span all directions, which the nearest points need not.
        around = np.hstack([near, corners])
        x = self.points[around] - points[:, None]
        values = self.values[around]
        weights = 1 / (1 + (x**2).sum(axis=2) / distance[:, -1:] ** 2)[..., None]
        x -= (weights**2 * x).sum(axis=1, keepdims=True) / (weights**2).sum(axis=1, keepdims=True)
        gradients = np.linalg.pinv(weights * x) @ (weights * (values - values[:, :1]))
        return np.einsum("px,pxv->pv", step, gradients)


class Scattered(NodeData):
    """Linear on the Delaunay triangulation, except in voids far wider than the points' spacing."""

    def __init__(self, points: Floats, values: Floats, lines: Ints | None = None) -> None:
        Dataset.__init__(self, points, values, lines)
        error = _rounding(points)
        points = self.points
        cells = _triangulate(points)
        height = heights(points, cells)
        length = diameters(points[cells])
        # Round-off bends a straight side, and slivers then join points that are far apart on it.
        sliver = height <= np.clip(4 * error, FLAT * length, 0.02 * length)
        if sliver.all():
            sliver = height <= FLAT * length
        self.mesh = Region(points, cells[~sliver], 2 * error if sliver.any() else error)
        self._slivers = cells[sliver & (height > FLAT * length)]
        self._in_slivers = Simplices(points, self._slivers, THIN)

    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        cell, weights = self.mesh.locate(points)
        values = self._linear(points, cell, weights)
        rest = np.flatnonzero(cell < 0)
        sliver = self._in_slivers.locate(points[rest])
        rest = rest[sliver >= 0]
        values[rest] = self._from_nearest(points[rest], self._slivers[sliver[sliver >= 0]])
        wide = np.flatnonzero(cell >= 0)
        wide = wide[np.isfinite(self._widest[cell[wide]])]
        if len(wide):
            values[wide] = self._in_wide_cells(points[wide], cell[wide], weights[wide], bridge)
        return values

    def _in_wide_cells(self, points: Floats, cell: Ints, weights: Floats, bridge: bool) -> Floats:
        """Along the hull, a long cell passes by points that are far nearer than its corners."""
        distance = self.tree.query(points, NEIGHBOURS)[0]
        corners = self.mesh.cells[cell]
        values = self._linear(points, cell, weights)
        squares = ((self.points[corners] - points[:, None]) ** 2).sum(axis=2)
        far = (weights * squares).sum(axis=1) > (FAR * distance[:, -1]) ** 2
        far &= distance[:, 0] <= self._widest[cell]
        values[far] = self._from_nearest(points[far], corners[far])
        if not bridge:
            values[distance[:, 0] > self._widest[cell]] = np.nan
        return values

    def _from_nearest(self, points: Floats, corners: NDArray) -> Floats:
        near = self.tree.query(points)[1]
        return self.values[near] + self._rise(points, corners, points - self.points[near])

    @cached_property
    def _widest(self) -> Floats:
        """How far from all data a point of each cell may be; infinite for a small cell."""
        spacing = self.tree.query(self.points, [NEIGHBOURS + 1])[0][:, 0]
        allowed = VOID * spacing[self.mesh.cells].max(axis=1)
        return np.where(diameters(self.points[self.mesh.cells]) > allowed, allowed, np.inf)


class CellData(Dataset):
    """Constant on each simplex."""

    per_cell = True

    def __init__(self, nodes: Floats, cells: NDArray, values: Floats) -> None:
        proper = _proper(nodes, cells)
        cells = cells[proper]
        values = values[proper]
        super().__init__(centres(nodes, cells), values)
        self.box = np.array([nodes.min(axis=0), nodes.max(axis=0)])
        self.mesh = Region(nodes, cells[~np.isnan(values).any(axis=1)], _rounding(nodes))

    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        # Round-off, which varies with the partition, must not choose the side of a facet.
        nudge = 1e-9 * np.ptp(self.box, axis=0).max() * _ASKEW[: points.shape[1]]
        cell, _ = self.mesh.locate(points + nudge)
        return np.where(cell[:, None] >= 0, self.values[cell], np.nan)


def _triangulate(points: Floats) -> NDArray:
    dim = points.shape[1]
    if dim == 1:
        order = np.argsort(points[:, 0])
        return np.column_stack([order[:-1], order[1:]])
    check_count(
        len(points), MAX_SCATTERED[dim], "scattered points", "Thin them out, or give them on a grid"
    )
    try:
        return Delaunay(
            (points - points.mean(axis=0)) / (np.ptp(points, axis=0).max() or 1)
        ).simplices
    except (QhullError, ValueError):
        raise InputError(
            f"its points lie {'on one line' if dim == 2 else 'in one plane'}, and the domain has "
            f"{dim} coordinates. Give points all over it, or a field on a mesh as VTU or XDMF"
        ) from None


def _proper(nodes: Floats, cells: NDArray) -> NDArray:
    proper = heights(nodes, cells) > FLAT * diameters(nodes[cells])
    if not proper.any():
        raise InputError("all its cells are flat. Export it again")
    return proper


def _rounding(points: Floats) -> float:
    sides = np.ptp(points, axis=0)
    return rounding(points, float(sides[sides >= 1e-6 * sides.max()].min()))
