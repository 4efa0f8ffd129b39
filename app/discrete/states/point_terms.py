"""A set of point loads as a term of its state's equation."""

from typing import TYPE_CHECKING

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.variables import Variables
from app.numerics.matrix import Owner, generic

if TYPE_CHECKING:
    from app.problem.point_loads import PointLoads

ROUND_OFF = 1e-9  # of a basis function's value


class PointTerm(Owner):
    """The transpose of taking values at the points, for the state in this stack.

    Attributes:
        fingerprint: a sum that changes with any point, component or value.
    """

    def __init__(self, variables: Variables, stack: int, loads: "PointLoads") -> None:
        from app.discrete.assembly.probes import point_matrix  # its SciPy would slow every start

        self.stack = stack
        self._loads = loads
        self.matrix = self.own(point_matrix(loads))
        self._rows = slice(*self.matrix.mat.getOwnershipRange())
        self._values = []
        for step in variables.steps:
            variables.set_clock(variables.times[step])
            values = loads.values(step, variables.copies)
            if not np.isfinite(values).all():
                when = "" if variables.clock is None else f" at t = {variables.times[step]:g}"
                first = np.argwhere(~np.isfinite(values))[0, 0]
                raise InputError(f"PointLoads: the value for points[{first}] is not finite{when}.")
            self._values.append(values.ravel())
        tables = (np.ravel(self._values), loads.points.ravel(), np.array(loads.components) + 1.0)
        self.fingerprint = [float(np.sqrt(2 + np.arange(len(x))) @ x) for x in tables]

    def vector(self, step: int) -> Floats:
        return self.matrix.transposed_times(self._values[step][self._rows])

    def notes(self, free: Mask) -> list[str]:
        """Of the loads that act only on coefficients with boundary values."""
        weights = generic(len(free))
        reach, whole = (np.abs(self.matrix @ x) for x in (free * weights, weights))
        acting = np.any(self._values, axis=0)[self._rows]
        idle = parallel.joined(self.matrix.comm, acting & (reach <= ROUND_OFF * whole))
        points = np.unique(np.flatnonzero(idle) // len(self._loads.components))
        if not len(points):
            return []
        more = f" and {len(points) - 1} more" if len(points) > 1 else ""
        return [
            f"Boundary values of {self._loads.function.name} take up the point load at "
            f"points[{points[0]}]{more}: in what they hold, it has no effect."
        ]
