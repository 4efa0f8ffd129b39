"""An objective that is a functional of u alone."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from app.core.arrays import Floats, Mask
from app.discrete.objectives.functional import Functional
from app.numerics.krylov import Accuracy
from app.numerics.multigrid import Hierarchy, Transfer
from app.numerics.options import LinearOptions
from app.numerics.restricted import RestrictedSolver
from app.protocols import Constraints, Hessian, Objective, Point


class Energy(Objective, Hessian):
    def __init__(
        self,
        functional: Functional,
        constraints: Constraints,
        transfers: Sequence[Transfer],
        options: LinearOptions,
    ) -> None:
        super().__init__(functional.comm, *constraints)
        self.functional = functional
        self.quadratic = functional.quadratic
        self._transfers = transfers
        self._options = options
        self._linearised_at: Point | None = None

    def evaluate(self, u: Floats) -> Point:
        gradient = np.zeros(len(u))
        return Point(u, self.functional.evaluate([u], 0, [gradient]) + self.l1_term(u), gradient)

    def hessian_times(self, point: Point, direction: Floats) -> Floats:
        self._linearise(point)
        product = np.zeros(len(direction))
        self.functional.add_hessian_product([product], [direction], 0)
        return product

    def sparse_diagonal(self, point: Point) -> Floats:
        self._linearise(point)
        return self.functional.diagonal(0, 0)

    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        self._linearise(point)
        step = self._solver.solve(rhs, free, accuracy)
        self.linear_iterations = self._solver.iterations
        return step

    def forget(self) -> None:
        """All that earlier solves have left."""
        self._solver.destroy()
        self._linearised_at = None

    def reassemble(self) -> None:
        """After the nodes have moved."""
        self.functional.reassemble()
        self._solver.refresh()
        self._linearised_at = None

    @cached_property
    def _solver(self) -> RestrictedSolver:
        hessian = self.functional.blocks()[0, 0]
        hierarchy = self.own(Hierarchy(self.comm, self.movable, self._transfers, hessian))
        return self.own(RestrictedSolver(hessian, self._options, hierarchy, self._options.small))

    def _linearise(self, point: Point) -> None:
        if not self.quadratic and point is not self._linearised_at:
            self.functional.linearise([point.u], 0)
            self._solver.destroy()
            self._linearised_at = point
