"""Conjugate gradients in the caller's own loop, which may stop by any rule and keep the parts of
each product. PETSc's tests offer neither; where they do, `krylov.solve_implicit` serves."""

import numpy as np

from app.core import parallel
from app.core.arrays import Floats


class ConjugateGradients:
    """From zero. Call `turn` and `advance` in alternation.

    Attributes:
        size: the square of the residual's natural norm at the last turn.
    """

    def __init__(self, comm: parallel.Comm, rhs: Floats) -> None:
        self._comm = comm
        self._direction = np.zeros(len(rhs))
        self.solution = np.zeros(len(rhs))
        self.residual = rhs
        self.size = 1.0

    def turn(self, preconditioned: Floats) -> Floats:
        """The next direction, from the preconditioner's answer to `residual`."""
        previous = self.size
        self.size = parallel.dot(self._comm, self.residual, preconditioned)
        self._direction = preconditioned + self.size / previous * self._direction
        return self._direction

    def advance(self, product: Floats, curvature: float | None = None) -> float:
        """Step along the direction, given the operator's product with it and perhaps the inner
        product of the two. Returns the step's length."""
        if curvature is None:
            curvature = parallel.dot(self._comm, self._direction, product)
        length = self.size / curvature
        self.solution = self.solution + length * self._direction
        self.residual = self.residual - length * product
        return length
