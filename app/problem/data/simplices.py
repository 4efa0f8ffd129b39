"""The old way to call `geometry.simplices`."""

from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.geometry import simplices


class Simplices:
    def __init__(self, nodes: Floats, cells: NDArray, rounding: float) -> None:
        self._mesh = simplices.Simplices(nodes, cells, 1e-6)

    def locate(self, points: Floats, reach: bool) -> tuple[Ints, Floats]:
        cells = self._mesh.locate(points)
        return cells, points if (cells < 0).any() else self._mesh.weights(cells, points)
