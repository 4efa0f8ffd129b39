"""A small quadratic objective with its Hessian as a dense matrix, of which each rank has a copy."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.numerics.krylov import NOT_CONVEX, Accuracy
from app.numerics.matrix import Owner
from app.protocols import Hessian, Objective, Point


class Dense(Objective, Hessian):
    """Stands for an objective that each rank of the communicator has to itself. Its points have no
    states, and a gradient only where u may change."""

    quadratic = True

    def __init__(self, objective: Objective, comm: parallel.Comm) -> None:
        weights = None if isinstance(objective.l1_weights, float) else objective.l1_weights
        super().__init__(objective.comm, objective.lower, objective.upper, weights)
        self._places = np.flatnonzero(self.movable)
        origin = objective.origin
        size = len(self._places)
        self._base = origin.u
        self._value = origin.value - objective.l1_term(origin.u)
        self._gradient = origin.gradient[self._places]
        self._diagonal = objective.hessian.sparse_diagonal(origin)
        self._hessian = np.zeros((size, size))
        for index in range(comm.rank, size, comm.size):
            unit = np.zeros(len(self.lower))
            unit[self._places[index]] = 1.0
            self._hessian[index] = objective.hessian.hessian_times(origin, unit)[self._places]
        self._hessian = parallel.reduce(comm, self._hessian)
        self._rows = self._places[:0]  # of the last step
        self._strip = self._hessian[:0]

    def evaluate(self, u: Floats) -> Point:
        change = (u - self._base)[self._places]
        gradient = np.zeros(len(u))
        product = self._times(change)
        gradient[self._places] = self._gradient + product
        smooth = self._value + float(change @ (self._gradient + product / 2))
        return Point(u, smooth + self.l1_term(u), gradient)

    def hessian_times(self, point: Point, direction: Floats) -> Floats:
        product = np.zeros(len(direction))
        product[self._places] = self._times(direction[self._places])
        return product

    def sparse_diagonal(self, point: Point) -> Floats:
        return self._diagonal

    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        rows = np.flatnonzero(free[self._places])
        step = np.zeros(len(rhs))
        self._rows = rows
        self._strip = self._hessian[rows]
        block = self._strip.take(rows, axis=1)
        step[self._places[rows]] = _solved(block, rhs[self._places[rows]])
        return step

    def _times(self, x: Floats) -> Floats:
        if np.count_nonzero(part := x[self._rows]) == np.count_nonzero(x):
            return np.asarray(part @ self._strip)
        return np.asarray(x @ self._hessian)


def _solved(matrix: Floats, rhs: Floats) -> Floats:
    """By LAPACK through PETSc, as SciPy takes as long to import as all these solves take."""
    with Owner() as scratch:
        mat = scratch.own(
            PETSc.Mat().createDense(matrix.shape, array=matrix.T, comm=PETSc.COMM_SELF)
        )
        mat.setOption(PETSc.Mat.Option.SPD, True)
        x, b = map(scratch.own, mat.createVecs())
        b.array_w[:] = rhs
        try:
            mat.factorCholesky(scratch.own(PETSc.IS().createStride(len(rhs), comm=mat.comm)))
        except PETSc.Error:
            raise InputError(NOT_CONVEX) from None
        mat.solve(b, x)
        return x.array_r.copy()
