"""Where the unknowns of each time step lie in the flat vector u."""

from collections.abc import Sequence
from itertools import accumulate, pairwise

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core.arrays import Floats
from app.core.parallel import Comm
from app.numerics.matrix import Owner, joined, sparse_rows


class Layout:
    """The unknowns that vary come first, one step after the other. The steady ones follow, once.

    A table has a row for each step, with the owned coefficients of all unknowns in their order.
    `by_step` makes one from u, and its transpose `folded` takes derivatives back.

    Attributes:
        steady: for each unknown, whether several steps share its coefficients.
    """

    def __init__(
        self, comm: Comm, sizes: Sequence[int], steady: Sequence[bool], steps: int, dt: float
    ) -> None:
        self.steady = [flag and steps > 1 for flag in steady]
        self._comm = comm
        self._steps = steps
        self._dt = dt
        self._sizes = list(sizes)
        self._columns = [slice(*ends) for ends in pairwise(accumulate(sizes, initial=0))]
        self._varying = sum(n for n, flag in zip(sizes, self.steady, strict=True) if not flag)
        self.size = sum(sizes) + (steps - 1) * self._varying

    @property
    def durations(self) -> Floats | float:
        """The time for which each coefficient holds."""
        if not any(self.steady):
            return self._dt
        return self._dt * self.folded(self.zeros() + 1)

    def zeros(self) -> Floats:
        """A table."""
        return np.zeros((self._steps, sum(self._sizes)))

    def split(self, u: NDArray) -> list[NDArray]:
        """Views of each unknown, with a row for each step, or one row if it is steady."""
        end = self._steps * self._varying
        blocks = [u[:end].reshape(self._steps, self._varying), u[None, end:]]
        parts = []
        for size, steady in zip(self._sizes, self.steady, strict=True):
            parts.append(blocks[steady][:, :size])
            blocks[steady] = blocks[steady][:, size:]
        return parts

    def join(self, parts: Sequence[NDArray]) -> NDArray:
        """The inverse of `split`."""
        u = np.empty(self.size, dtype=np.result_type(*parts))
        for view, part in zip(self.split(u), parts, strict=True):
            view[:] = part
        return u

    def by_step(self, u: NDArray) -> NDArray:
        """The table of u. With a steady unknown it can only be read."""
        if not any(self.steady):
            return u.reshape(self._steps, self._varying)
        shape = self._steps, sum(self._sizes)
        if all(self.steady):
            return np.broadcast_to(u, shape)
        table = np.empty(shape, dtype=u.dtype)
        for columns, part in zip(self._columns, self.split(u), strict=True):
            table[:, columns] = part
        table.flags.writeable = False
        return table

    def in_step(self, u: NDArray, step: int) -> NDArray:
        """A row of `by_step`, without the cost of the others."""
        if all(self.steady) or not any(self.steady):
            return np.asarray(self.by_step(u)[step])
        pairs = zip(self.split(u), self.steady, strict=True)
        row = np.concatenate([part[0 if steady else step] for part, steady in pairs])
        row.flags.writeable = False
        return row

    def folded(self, rows: NDArray | Sequence[NDArray], how: np.ufunc = np.add) -> NDArray:
        """The flat vector of a table. `how` reduces the steps of a steady unknown."""
        table = np.asarray(rows)
        if not any(self.steady):
            return table.ravel()
        pairs = zip(self._columns, self.steady, strict=True)
        return self.join([how.reduce(table[:, c]) if flag else table[:, c] for c, flag in pairs])

    def folded_matrix(self, mats: Sequence[PETSc.Mat]) -> PETSc.Mat:
        """A new matrix on u, from the one on the unknowns of each step. Collective."""
        if all(self.steady):
            total = mats[0].copy()
            for mat in mats[1:]:
                total.axpy(1.0, mat)
            return total
        steps = range(self._steps)
        blocks = joined(self._comm, [[mats[i] if i == j else None for j in steps] for i in steps])
        if not any(self.steady):
            return blocks
        first = self._comm.scan(self.size) - self.size
        columns = self.by_step(first + np.arange(self.size)).reshape(-1, 1)
        with Owner() as scratch:
            copying = sparse_rows(self._comm, columns, np.ones(columns.shape), self.size)
            return scratch.own(blocks).ptap(scratch.own(copying))
