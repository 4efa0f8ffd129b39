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
        self._rows = np.empty((0, size))
        self.rank = 0

    def clear(self) -> None:
        self._rows = np.empty((0, self._rows.shape[1]))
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
        self.rank += 1

    def damped_inverse(self, root: Matrix) -> Action:
        """The inverse of I + L' F' F L, for an L whose rows have only this rank's columns."""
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
        """The columns of L that have entries, and their rows of L' F'."""
        with Owner() as scratch:
            transposed = scratch.own(root.mat.getDiagonalBlock().transpose(PETSc.Mat()))
            starts, columns, values = transposed.getValuesCSR()
            used = np.flatnonzero(np.diff(starts))
            if not len(used):
                return used, np.zeros((0, self.rank))
            size = self._rows.shape[1]
            csr = np.append(starts[used], starts[-1]), columns, values
            left = PETSc.Mat().createAIJ((len(used), size), csr=csr, comm=PETSc.COMM_SELF)
            rows = self._rows[: self.rank]
            right = PETSc.Mat().createDense(rows.T.shape, array=rows.T, comm=PETSc.COMM_SELF)
            product = scratch.own(scratch.own(left).matMult(scratch.own(right)))
            return used, product.getDenseArray().copy(order="F")
