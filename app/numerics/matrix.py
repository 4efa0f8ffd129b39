"""PETSc matrices that act on owned slices, and the explicit release of PETSc objects."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

from mpi4py import MPI

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import LargestKError

type Action = Callable[[Floats], Floats]


class Owner:
    """Holds PETSc objects. Freeing one is collective, so it is never left to the collector."""

    @cached_property
    def _owned(self) -> list[Any]:
        return []

    def own[T](self, resource: T) -> T:
        self._owned.append(resource)
        return resource

    def destroy(self) -> None:
        while self._owned:
            self._owned.pop().destroy()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: type[BaseException] | None, *_: object) -> None:
        # An unforeseen error may be on this rank alone, where a collective call would hang.
        if kind is None or issubclass(kind, LargestKError):
            self.destroy()


class Matrix(Owner):
    """A distributed matrix with the two PETSc vectors that its products go through."""

    def __init__(self, mat: PETSc.Mat) -> None:
        self.mat = self.own(mat)
        self.comm = mat.comm.tompi4py()
        self._right = self.own(mat.createVecRight())
        self._left = self.own(mat.createVecLeft())

    def replace(self, mat: PETSc.Mat) -> Self:
        """Become another matrix of the same shape."""
        self.mat.destroy()
        self.mat = self._owned[0] = mat
        return self

    def __matmul__(self, x: Floats | Ints | Mask) -> Floats:
        self._right.array_w[:] = x
        self.mat.mult(self._right, self._left)
        return self._left.array_r.copy()

    def transposed_times(self, x: Floats | Mask) -> Floats:
        self._left.array_w[:] = x
        self.mat.multTranspose(self._left, self._right)
        return self._right.array_r.copy()

    def scaled(self, rows: Floats, columns: Floats | float) -> "Matrix":
        """A new matrix."""
        return Matrix(scale(self.mat.copy(), rows, columns))

    def diagonal(self) -> Floats:
        self.mat.getDiagonal(self._left)
        return self._left.array_r.copy()


def scale(mat: PETSc.Mat, rows: Floats, columns: Floats | float = 1.0) -> PETSc.Mat:
    """Multiply its rows and columns in place, and return it."""
    with Owner() as scratch:
        right, left = map(scratch.own, mat.createVecs())
        left.array_w[:] = rows
        right.array_w[:] = columns
        mat.diagonalScale(left, right)
    return mat


def generic(size: int) -> Floats:
    """Positive weights under which no sum cancels."""
    return np.random.default_rng(0).uniform(1, 2, size)


def shaken(values: Floats) -> Floats:
    """Its products show the size of the terms that cancel in those of `values`."""
    return values * np.random.default_rng(0).standard_normal(len(values))


def sparse_rows(comm: MPI.Intracomm, columns: NDArray, values: Floats, width: int) -> PETSc.Mat:
    """Row i has `values[i]` at the global `columns[i]`; this rank owns `width` columns."""
    if (columns[:, 1:] < columns[:, :-1]).any():
        order = np.argsort(columns, axis=1)
        columns, values = (np.take_along_axis(a, order, axis=1) for a in (columns, values))
    stored = values != 0
    offsets = np.concatenate([[0], np.cumsum(stored.sum(axis=1))])
    csr = offsets.astype(PETSc.IntType), columns[stored].astype(PETSc.IntType), values[stored]
    return PETSc.Mat().createAIJ(((len(columns), None), (width, None)), csr=csr, comm=comm)


def empty(comm: MPI.Intracomm, height: int, width: int) -> PETSc.Mat:
    return sparse_rows(comm, np.zeros((height, 0), dtype=np.int64), np.zeros((height, 0)), width)


def diagonal_matrix(comm: MPI.Intracomm, values: Floats) -> PETSc.Mat:
    numbers = comm.scan(len(values)) - len(values) + np.arange(len(values))
    return sparse_rows(comm, numbers[:, None], values[:, None], len(values))


def for_each_component(mat: PETSc.Mat, width: int) -> PETSc.Mat:
    """A new matrix that acts as this one on each of `width` interleaved components."""
    starts, columns, values = mat.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    shape = len(starts) - 1, np.diff(starts).max(initial=1)
    table = np.zeros(shape, dtype=np.int64)
    weights = np.zeros(shape)
    places = rows, np.arange(len(rows)) - starts[rows]
    table[places] = columns
    weights[places] = values
    table = (width * table[:, None] + np.arange(width)[:, None]).reshape(-1, shape[1])
    comm = mat.comm.tompi4py()
    return sparse_rows(comm, table, weights.repeat(width, axis=0), width * mat.getLocalSize()[1])


def squared(root: PETSc.Mat) -> PETSc.Mat:
    """L L' as a new matrix, for an L whose rows have only this rank's columns."""
    with Owner() as scratch:
        block = root.getDiagonalBlock()
        starts, columns, values = scratch.own(block.matTransposeMult(block)).getValuesCSR()
    size = (len(starts) - 1, None)
    csr = (starts, columns + root.getOwnershipRange()[0], values)
    return PETSc.Mat().createAIJ((size, size), csr=csr, comm=root.comm)


def added(mats: Sequence[PETSc.Mat]) -> PETSc.Mat:
    """The sum, in the first of them. The others are destroyed."""
    for mat in mats[1:]:
        mats[0].axpy(1.0, mat, PETSc.Mat.Structure.DIFFERENT_NONZERO_PATTERN)
        mat.destroy()
    return mats[0]


def joined(comm: MPI.Intracomm, blocks: Sequence[Sequence[PETSc.Mat | None]]) -> PETSc.Mat:
    """A new matrix. Each rank holds its rows of the first block, then of the second, and so on."""
    if len(blocks) == len(blocks[0]) == 1 and blocks[0][0] is not None:
        return blocks[0][0].copy()
    with Owner() as scratch:
        return scratch.own(PETSc.Mat().createNest(blocks, comm=comm)).convert("aij", PETSc.Mat())
