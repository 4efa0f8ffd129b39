"""A function on some simplices, as plain arrays that need no mesh. Serial."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.interpolation import BLOCK, BULGE, SNAP, evaluate

_ASKEW = np.array([0.7236, 0.5413, 0.4283])  # along no usual facet


@dataclass(frozen=True)
class Patch:
    """Each of the `steps` has a row of components for each point, or if the function is
    piecewise `constant`, for each simplex. The arrays may be mapped from a file."""

    points: Floats
    simplices: NDArray
    steps: Sequence[Floats]
    constant: bool

    def at(self, points: Floats) -> Floats:
        """The values by step, point and component; NaN outside."""
        points = points[:, : self.points.shape[1]]
        table = np.full((len(self.steps), len(points), self.steps[0].shape[1]), np.nan)
        if self.constant:
            found = self._holding(points)
            table[:, found >= 0] = [values[found[found >= 0]] for values in self.steps]
            return table
        inside = np.arange(len(points))
        for values, rows in zip(self.steps, table, strict=True):
            for column, target in zip(values.T, rows.T, strict=True):
                target[inside] = evaluate(self.points, self.simplices, column, points[inside])
                inside = inside[~np.isnan(target[inside])]
        return table

    def _holding(self, points: Floats) -> Ints:
        """The simplex that holds each point, or -1."""
        found = np.full(len(points), -1)
        if not len(points):
            return found
        if self.simplices.shape[1] == 1:
            gaps = np.abs(points[:, None] - self.points[self.simplices[:, 0]]).max(axis=2)
            return np.where(gaps.min(axis=1) <= SNAP * gaps.max(), gaps.argmin(axis=1), found)
        if not len(near := self._near(points)):
            return found
        # With corners of its own, each simplex can carry its number as a linear function.
        corners = self.points[self.simplices[near]]
        nodes = corners.reshape(-1, points.shape[1])
        numbers = np.repeat(1.0 * near, corners.shape[1])
        cells = np.arange(len(nodes)).reshape(corners.shape[:2])
        # The order of the cells, which varies with the partition, must not choose a facet's side.
        nudge = 1e-6 * np.ptp(corners[0], axis=0).max() * _ASKEW[: nodes.shape[1]]
        for shift in (nudge, 0 * nudge):
            rest = np.flatnonzero(found < 0)
            values = evaluate(nodes, cells, numbers, points[rest] + shift)
            found[rest] = np.rint(np.nan_to_num(values, nan=-1))
        return found

    def _near(self, points: Floats) -> Ints:
        """The simplices that reach into the box around the points."""
        lowest = points.min(axis=0)
        highest = points.max(axis=0)
        near = []
        for start in range(0, len(self.simplices), BLOCK):
            corners = self.points[self.simplices[start : start + BLOCK].T]
            low = corners.min(axis=0)
            high = corners.max(axis=0)
            reach = BULGE * (high - low).sum(axis=1, keepdims=True)
            meets = (high + reach >= lowest) & (low - reach <= highest)
            near.append(start + np.flatnonzero(meets.all(axis=1)))
        return np.concatenate(near)
