"""Values on a rectangular grid, which may be unevenly spaced and have holes."""

import itertools
import math
from functools import cached_property

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.problem.data.fields.dataset import Dataset
from app.problem.data.fields.meshed import Scattered
from app.problem.data.tables.numerals import rounding

SAME = 1e-10  # coordinates closer than this share of their range are one grid line


def grid_lines(points: Floats) -> tuple[list[Floats], Ints]:
    """The distinct coordinates along each axis, and each point's place among them."""
    axes = []
    places = []
    for x in points.T:
        distinct, inverse = np.unique(x, return_inverse=True)
        new = np.diff(distinct, prepend=-np.inf) > SAME * np.ptp(distinct)
        axes.append(distinct[new])
        places.append((np.cumsum(new) - 1)[inverse])
    return axes, np.column_stack(places)


def is_grid(axes: list[Floats], places: Ints) -> bool:
    """Whether these distinct points fill their grid, or at least its cells in most places."""
    shape = [len(axis) for axis in axes]
    fill = len(places) / math.prod(shape)
    if fill < 0.1 or fill > 0.8:
        return fill > 0.8
    present = np.zeros(shape, bool)
    present[tuple(places.T)] = True
    return int(_corners_of(_whole_cells(present)).sum()) > 0.75 * len(places)


class Gridded(Dataset):
    """Multilinear in each cell that has all its corners."""

    def __init__(self, axes: list[Floats], places: Ints, values: Floats, lines: Ints) -> None:
        shape = [len(axis) for axis in axes]
        self._axes = axes
        self._table = np.full((*shape, values.shape[1]), np.nan)
        self._table[tuple(places.T)] = np.where(
            np.isnan(values).any(axis=1)[:, None], np.nan, values
        )
        numbers = np.zeros(shape, int)
        numbers[tuple(places.T)] = lines
        points = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, len(axes))
        super().__init__(points, self._table.reshape(len(points), -1), numbers.ravel())
        self._rounding = [rounding(axis, axis[-1] - axis[0]) for axis in axes]

    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        axes, table = self._with_pixel_edges(domain)
        values = self._multilinear(axes, table, points, bridge, snap=False)
        if len(self.missing):
            rest = np.flatnonzero(np.isnan(values[:, 0]))
            values[rest] = self._multilinear(axes, table, points[rest], bridge, snap=True)
            rest = rest[np.isnan(values[rest, 0])]
            if len(rest):
                values[rest] = self._beside_holes(points[rest], domain, bridge)
        return values

    def nearest(self, points: Floats) -> Floats:
        values = self._multilinear(self._axes, self._table, points.clip(*self.box), False, True)
        rest = np.isnan(values[:, 0])
        if rest.any():
            values[rest] = super().nearest(points[rest])
        return values

    def _multilinear(
        self, axes: list[Floats], table: Floats, points: Floats, bridge: bool, snap: bool
    ) -> Floats:
        """With `snap`, a point within round-off of a grid line needs no value beyond that line."""
        covered = np.ones(len(points), bool)
        cells = []
        shares = []
        for axis, x, error in zip(axes, points.T, self._rounding, strict=True):
            cell = (np.searchsorted(axis, x) - 1).clip(0, len(axis) - 2)
            step = np.diff(axis)[cell]
            share = (x - axis[cell]) / step
            slack = np.minimum(error / step, 0.25)
            covered &= (share >= -slack) & (share <= 1 + slack)
            if not bridge:
                covered &= ~_gaps(axis)[cell] | (share <= slack) | (share >= 1 - slack)
            if snap:
                share = np.where(np.abs(share - share.round()) <= slack, share.round(), share)
            cells.append(cell)
            shares.append((1 - share, share))
        values = np.zeros((len(points), table.shape[-1]))
        for corner in itertools.product((0, 1), repeat=len(axes)):
            weight = np.prod([pair[i] for pair, i in zip(shares, corner, strict=True)], axis=0)
            value = table[tuple(cell + i for cell, i in zip(cells, corner, strict=True))]
            value[weight == 0] = 0
            values += weight[:, None] * value
        values[~covered] = np.nan
        return values

    def _with_pixel_edges(self, domain: Floats) -> tuple[list[Floats], Floats]:
        """Points that are the centres of pixels which tile the domain stand for all of it."""
        axes = list(self._axes)
        table = self._table
        for index, (axis, ends) in enumerate(zip(self._axes, self._frame(domain).T, strict=True)):
            step = np.ptp(ends) / len(axis)
            centres = ends[0] + step * (np.arange(len(axis)) + 0.5)
            slack = min(self._rounding[index], step / 8)
            if len(axis) > 2 and np.abs(axis - centres).max() <= slack:
                rows = np.moveaxis(table, index, 0)
                first = _continued(axis[:3], rows[:3], ends[0])
                last = _continued(axis[:-4:-1], rows[:-4:-1], ends[1])
                table = np.moveaxis(np.concatenate([[first], rows, [last]]), 0, index)
                axes[index] = np.concatenate([ends[:1], axis, ends[1:]])
        return axes, table

    def _frame(self, domain: Floats) -> Floats:
        """The box that the points' pixels may tile."""
        return domain

    def _beside_holes(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        """A cell that lacks a corner still has data between its other corners."""
        shore = self._shore
        if shore is None:
            return np.full((len(points), self.values.shape[1]), np.nan)
        values = shore.at(points, domain, bridge=True)
        if not bridge:
            cell, weights = shore.mesh.locate(points)
            corners = shore.points[shore.mesh.cells[cell]]
            corners = np.where(
                weights[..., None] > 0,
                corners,
                corners[np.arange(len(cell)), weights.argmax(axis=1), None],
            )
            for axis, x in zip(self._axes, corners.T, strict=True):
                values[np.ptp(np.searchsorted(axis, x), axis=0) > 1] = np.nan
            values[cell < 0] = np.nan
        return values

    @cached_property
    def _shore(self) -> Scattered | None:
        """The points around the holes, triangulated, unless they are too few for that."""
        present = ~np.isnan(self._table[..., 0])
        around = _corners_of(~_whole_cells(present))[present]
        points = self.points[around]
        if len(points) < 2 or np.linalg.matrix_rank(points - points[0]) < len(self._axes):
            return None
        return Scattered(points, self.values[around])


class Raster(Gridded):
    """A grid whose points are known to be the centres of pixels. Each covers all of its pixel."""

    def at(self, points: Floats, domain: Floats, bridge: bool) -> Floats:
        values = super().at(points, domain, bridge)
        rest = np.flatnonzero(np.isnan(values[:, 0]))
        near = self.tree.query(points[rest])[1]
        own = (np.abs(points[rest] - self.points[near]) <= self._half + self._rounding).all(axis=1)
        values[rest[own]] = self.values[near[own]]
        return values

    @property
    def _half(self) -> Floats:
        return np.array([np.ptp(axis) / (len(axis) - 1) / 2 for axis in self._axes])

    def _frame(self, domain: Floats) -> Floats:
        return self.box + np.array([-self._half, self._half])


def check_spread(axes: list[Floats]) -> None:
    for name, axis in zip("xyz", axes, strict=False):
        if len(axis) < 2:
            raise InputError(
                f"all its values are at {name} = {axis[0]:g}. Give points all over the domain"
            )


def _continued(x: Floats, rows: Floats, end: float) -> Floats:
    """The outer row carried to the end by the lesser of two slopes, so that no step overshoots."""
    outer = (rows[1] - rows[0]) / (x[1] - x[0])
    inner = (rows[2] - rows[1]) / (x[2] - x[1])
    slope = np.where(outer * inner > 0, np.where(abs(outer) < abs(inner), outer, inner), 0)
    return rows[0] + slope * (end - x[0])


def _gaps(axis: Floats) -> Mask:
    """The intervals that interrupt an even spacing, or dwarf an uneven one."""
    steps = np.diff(axis)
    gaps = np.zeros(len(steps), bool)
    if len(steps) >= 7:
        around = sliding_window_view(steps, 7)[:, [0, 1, 2, 4, 5, 6]]
        largest = around.max(axis=1)
        gaps[3:-3] = steps[3:-3] > np.where(around.min(axis=1) > 0.9 * largest, 3.5, 200) * largest
    return gaps


def _whole_cells(present: Mask) -> Mask:
    for axis in range(present.ndim):
        present = np.delete(present, 0, axis) & np.delete(present, -1, axis)
    return present


def _corners_of(cells: Mask) -> Mask:
    return ~_whole_cells(np.pad(~cells, 1, constant_values=True))
