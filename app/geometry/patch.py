"""A function on some simplices, as plain arrays that need no mesh. Serial."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry.boxes import boxes
from app.geometry.simplices import Simplices, round_off

_BULGE = 0.25  # how far a curved surface may lie off its flat cells, in cell sizes
_BATCH = 1 << 16  # simplices searched at a time, which bounds the memory


@dataclass(frozen=True)
class Patch:
    """Each of the `steps` has a row of components for each point, or if the function is
    piecewise `constant`, for each simplex. The arrays may be mapped from a file."""

    points: Floats
    simplices: NDArray
    steps: Sequence[Floats]
    constant: bool

    @property
    def width(self) -> int:
        return int(self.steps[0].shape[1])

    def at(self, points: Floats, nudges: Floats | float = 0.0) -> Floats:
        """The values by step, point and component; NaN outside. Where the function jumps, a point
        takes the side to which its tiny nudge leads."""
        dim = self.points.shape[1]
        table = np.full((len(self.steps), len(points), self.width), np.nan)
        nudged = (points + nudges)[:, :dim]
        for near in self._near(nudged):
            rest = np.flatnonzero(np.isnan(table[0, :, 0]))
            mesh = Simplices(self.points, self.simplices[near], bulge=_BULGE)
            cells = mesh.locate(nudged[rest])
            found = rest[cells >= 0]
            cells = cells[cells >= 0]
            if self.constant:
                table[:, found] = [values[near[cells]] for values in self.steps]
            else:
                weights = mesh.weights(cells, points[found, :dim])
                corners = self.simplices[near[cells]].T
                table[:, found] = [blend(values[corners], weights) for values in self.steps]
        return table

    def boxes(self, chosen: slice = slice(None)) -> tuple[Floats, Floats]:
        """Around all that these simplices may hold, with a row for each axis."""
        low, high = boxes(self.points.T, self.simplices[chosen])
        padding = _BULGE * (high - low).max(axis=0) + round_off(low)
        return low - padding, high + padding

    def _near(self, points: Floats) -> Iterator[Ints]:
        """Batches of the simplices that reach into the box around the points."""
        lowest = np.array([[x.min(initial=np.inf)] for x in points.T])
        highest = np.array([[x.max(initial=-np.inf)] for x in points.T])
        for start in range(0, len(self.simplices), _BATCH):
            low, high = self.boxes(slice(start, start + _BATCH))
            if (meets := ((high >= lowest) & (low <= highest)).all(axis=0)).any():
                yield start + np.flatnonzero(meets)


def blend(corners: Floats, weights: Floats) -> Floats:
    """From values by corner, point and component, and a row of weights for each point. Round-off
    must not take a value past a bound that its corners keep."""
    values = (corners * weights.T[..., None]).sum(axis=0)
    return values.clip(corners.min(axis=0), corners.max(axis=0))
