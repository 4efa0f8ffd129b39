"""A subset of the nodes, dealt evenly to the ranks."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core.arrays import Floats, Mask
from app.core.parallel import Comm
from app.numerics.matrix import Owner, sparse_rows

IMBALANCE = 1.5  # the busiest rank's share over the mean, above which rows are moved


class Subset(Owner):
    """The rows of a restricted system. A support may lie on one rank; its solves must not."""

    def __init__(self, comm: Comm, mask: Mask) -> None:
        self.comm = comm
        self.mask = mask
        self._rows = np.flatnonzero(mask)
        counts, lengths = np.array(comm.allgather((len(self._rows), len(mask)))).T
        self.size = int(counts.sum())
        self._moved = counts.max() > IMBALANCE * self.size / comm.size + 1
        held = np.concatenate([[0], np.cumsum(counts)])
        self._first = held[comm.rank]
        even = np.arange(comm.size + 1) * self.size // comm.size
        self._sent = np.diff(np.clip(even, *held[comm.rank : comm.rank + 2]))
        self._received = np.diff(np.clip(held, *even[comm.rank : comm.rank + 2]))
        rows = (self._rows + lengths[: comm.rank].sum()).astype(PETSc.IntType)
        dealt = self._move(rows, self._sent, self._received)
        self.indices = self.own(PETSc.IS().createGeneral(dealt, comm=comm))

    def cut(self, mat: PETSc.Mat) -> PETSc.Mat:
        """Its rows and columns, as a new matrix."""
        return mat.createSubMatrix(self.indices, self.indices)

    def take(self, x: Floats) -> Floats:
        return self._move(x[self._rows], self._sent, self._received)

    def extend(self, x: Floats) -> Floats:
        """The full vector that is `x` on the subset and zero elsewhere."""
        full = np.zeros(len(self.mask))
        full[self._rows] = self._move(x, self._received, self._sent)
        return full

    def embedding(self) -> PETSc.Mat:
        """`extend` as a new matrix."""
        numbers = self._first + np.cumsum(self.mask) - 1
        return sparse_rows(
            self.comm, numbers[:, None], 1.0 * self.mask[:, None], self.indices.getLocalSize()
        )

    def _move(self, values: NDArray, sent: NDArray, received: NDArray) -> NDArray:
        if not self._moved:
            return values
        moved = np.empty(received.sum(), dtype=values.dtype)
        self.comm.Alltoallv([values, sent], [moved, received])
        return moved


class Copied(Subset):
    """Every rank holds all rows of the system, which must be small, and solves it alone."""

    def __init__(self, comm: Comm, mask: Mask) -> None:
        super().__init__(comm, mask)
        self._counts = comm.allgather(len(self._rows))
        rows = np.concatenate(comm.allgather(self.indices.getIndices()))
        self._all = self.own(PETSc.IS().createGeneral(rows, comm=PETSc.COMM_SELF))

    def cut(self, mat: PETSc.Mat) -> PETSc.Mat:
        return mat.createSubMatrices(self._all, self._all)[0]

    def take(self, x: Floats) -> Floats:
        whole = np.empty(self.size)
        self.comm.Allgatherv(np.asarray(x[self._rows], dtype=float), [whole, self._counts])
        return whole

    def extend(self, x: Floats) -> Floats:
        full = np.zeros(len(self.mask))
        full[self._rows] = x[self._first : self._first + len(self._rows)]
        return full
