"""The matrix with a one for each corner of each cell."""

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core.arrays import Floats, Ints, Mask
from app.numerics.matrix import Owner


class CornerSums(Owner):
    """Acts on owned slices, through a `ghosted` vector of the nodes. Each rank wraps its own table
    of cells, which takes a fifth of the time of assembling a distributed matrix."""

    def __init__(self, cells: NDArray, ghosted: PETSc.Vec, local_nodes: int) -> None:
        self._ghosted = ghosted
        starts = np.arange(len(cells) + 1, dtype=PETSc.IntType) * cells.shape[1]
        columns = np.sort(cells.astype(PETSc.IntType, copy=False), axis=1)
        csr = starts, columns.ravel(), np.ones(cells.size)
        self._mat = self.own(
            PETSc.Mat().createAIJWithArrays((len(cells), local_nodes), csr, comm=PETSc.COMM_SELF)
        )
        self._by_cell = self.own(self._mat.createVecLeft())

    def __matmul__(self, x: Floats | Ints | Mask) -> Floats:
        self._ghosted.array_w[:] = x
        self._ghosted.ghostUpdate()
        with self._ghosted.localForm() as local:
            self._mat.mult(local, self._by_cell)
        return self._by_cell.array_r.copy()

    def transposed_times(self, x: Floats | Mask) -> Floats:
        self._by_cell.array_w[:] = x
        with self._ghosted.localForm() as local:
            self._mat.multTranspose(self._by_cell, local)
        self._ghosted.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        return self._ghosted.array_r.copy()
