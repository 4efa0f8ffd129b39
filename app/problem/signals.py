"""A table over time as a constant of the forms, which the clock keeps up to date."""

from typing import TYPE_CHECKING

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh

from app.core.arrays import Floats
from app.problem.functions import evaluate_mapped

if TYPE_CHECKING:
    from app.problem.data.series import Series


class Signal(fem.Constant):
    """The line that a series follows in the current step: its value, its rate, and the time at
    which it has that value. So a form holds three numbers however long the table is.

    Attributes:
        lag: by how many steps it is behind the clock.
    """

    evaluate = evaluate_mapped

    def __init__(self, mesh: Mesh | ufl.Mesh, series: "Series", lag: int = 0) -> None:
        super().__init__(mesh, np.zeros(3))
        self.series = series
        self.lag = lag

    @property
    def range(self) -> tuple[Floats, Floats]:
        """Level lines, between which the series stays."""
        values = self.series.values
        return np.array([values.min(), 0, 0]), np.array([values.max(), 0, 0])

    def line(self, t: fem.Constant) -> ufl.core.expr.Expr:
        """What the user gets. It holds t, and so counts as changing wherever t does."""
        return self[0] + self[1] * (t - self[2])

    def move_to(self, t: float, dt: float) -> None:
        for _ in range(self.lag):
            t -= dt  # rounded as the form does it, so that the line has the exact value
        before, now = self.series.at(np.array([t - dt, t]))
        self.value = np.array([now, (now - before) / dt, t])
