"""A model of low rank for a semidefinite operator, from products that are needed anyway."""

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.numerics.matrix import Action, Matrix, Owner
from app.numerics.options import LowRankOptions

NEW = 1e-9  # of a direction's curvature: less than that is round-off, which a model would magnify


class LowRank:
    """Nyström's F' F, which agrees with the operator H on the directions that it has learnt, and
    never exceeds it. It is H itself once their number is the rank of H."""

    def __init__(self, comm: parallel.Comm, size: int, options: LowRankOptions) -> None:
        self._comm = comm
        self.capacity = min(
            options.rank, options.entries // int(max(parallel.total(comm, size), 1))
        )
        self._options = options
        self._diagonal = np.zeros(size)
        self.clear()

    def clear(self) -> None:
        self._rows = np.empty((0, len(self._diagonal)))
        self._diagonal[:] = 0.0
        self.rank = 0

    def learn(self, direction: Floats, product: Floats) -> None:
        """A step of Cholesky's factorisation, with the direction as its pivot."""
        if self.rank == self.capacity:
            return
        known = self._rows[: self.rank]
        sums = parallel.reduce(self._comm, np.append(known @ direction, direction @ product))
        seen, curvature = sums[:-1], sums[-1]
        new = curvature - seen @ seen
        if not new > NEW * curvature > 0:
            return
        if not self.rank:
            self._rows = np.empty((self.capacity, len(direction)))  # untouched rows take no memory
        self._rows[self.rank] = (product - seen @ known) / new**0.5
        self._diagonal += self._rows[self.rank] ** 2
        self.rank += 1

    def damped_inverse(self, root: Matrix) -> Action:
        """Nearly the inverse of I + L' F' F L. The rows of L have only this rank's columns."""
        if not self.rank:
            return lambda residual: residual
        used, factor = self._through(root)
        squares, vectors = np.linalg.eigh(parallel.reduce(self._comm, factor.T @ factor))
        # The largest square's round-off must not make the inverse indefinite.
        weights = 1 / (1 + 1e-14 * squares[-1] + np.maximum(squares, 0.0))

        def apply(residual: Floats) -> Floats:
            seen = parallel.reduce(self._comm, residual[used] @ factor)
            answer = residual.copy()
            answer[used] -= factor @ (vectors @ (weights * (seen @ vectors)))
            return answer

        return apply

    def _through(self, root: Matrix) -> tuple[Ints, Floats]:
        """The columns of L that matter, and their rows of L' F'."""
        with Owner() as scratch:
            transposed = scratch.own(root.mat.getDiagonalBlock().transpose(PETSc.Mat()))
            starts, columns, values = transposed.getValuesCSR()
            counts = np.diff(starts)
            rows = np.repeat(np.arange(len(counts)), counts)
            sizes = np.bincount(rows, np.abs(values) * self._diagonal[columns] ** 0.5, len(counts))
            matters = sizes**2 > self._options.negligible
            used = np.flatnonzero(matters)
            factor = np.zeros((len(used), self.rank), order="F")
            if len(used):
                starts = np.append(0, np.cumsum(counts[used])).astype(PETSc.IntType)
                csr = starts, columns[matters[rows]], values[matters[rows]]
                shape = len(used), len(self._diagonal)
                left = scratch.own(PETSc.Mat().createAIJ(shape, csr=csr, comm=PETSc.COMM_SELF))
                right, product = (
                    scratch.own(PETSc.Mat().createDense(a.shape, array=a, comm=PETSc.COMM_SELF))
                    for a in (self._rows[: self.rank].T, factor)
                )
                left.matMult(right, product)
            return used, factor
