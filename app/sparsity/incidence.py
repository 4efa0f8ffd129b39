"""The cell-node incidence D of a distributed simplex mesh, and the norms of w = D|u|."""

from functools import cached_property, reduce

import numpy as np
from numpy.typing import NDArray
from petsc4py import PETSc

from app import parallel
from app.arrays import Floats, Ints, Mask
from app.linalg.matrix import Matrix, Owner, sparse_rows
from app.parallel import Comm
from app.sparsity.keys import scramble


class Incidence(Owner):
    """`cells` lists the local nodes of each owned cell: owned nodes first, then the `ghosts`,
    which are given by their global numbers. `keys` names all local nodes."""

    def __init__(
        self, comm: Comm, cells: NDArray, measures: Floats, keys: Ints, ghosts: Ints
    ) -> None:
        super().__init__()
        self.comm, self.cells, self.measures = comm, cells, measures
        self.corners = cells.shape[1]
        self.owned = len(keys) - len(ghosts)
        self.node_keys = keys[: self.owned]
        self.cell_keys = scramble(reduce(np.add, (keys[corner] for corner in cells.T)))
        self._ghosted = self.own(
            PETSc.Vec().createGhost(ghosts.astype(PETSc.IntType), (self.owned, None), comm=comm)
        )
        self.numbers = np.concatenate([np.arange(*self._ghosted.getOwnershipRange()), ghosts])
        self.D = self.own(
            Matrix(sparse_rows(comm, self.numbers[cells], np.ones(cells.shape), self.owned))
        )
        self.patches = self.D.transposed_times(measures)
        self.lumped_mass = self.patches / self.corners
        self.measure = parallel.total(comm, measures)
        self.node_count = int(parallel.total(comm, self.owned))
        self.cell_count = int(parallel.total(comm, len(cells)))

    @cached_property
    def fingerprint(self) -> int:
        """Equal for equal meshes, however they are partitioned."""
        return int(parallel.reduce(self.comm, np.array([(self.cell_keys >> 40).sum()]))[0])

    def with_ghosts(self, x: Floats) -> Floats:
        self._ghosted.array_w[:] = x
        self._ghosted.ghostUpdate()
        with self._ghosted.localForm() as local:
            return local.array_r.copy()

    def cell_values(self, u: Floats) -> Floats:
        """The paper's w = D|u|."""
        return self.D @ np.abs(u)

    def cell_maxima(self, x: Floats, cells: Mask) -> Floats:
        """The largest corner value in the marked cells, and zero in the others."""
        local, maxima = self.with_ghosts(x), np.zeros(len(cells))
        maxima[cells] = reduce(np.maximum, (local[corner] for corner in self.cells[cells].T))
        return maxima

    def node_maxima(self, values: Floats, cells: Mask) -> Floats:
        """For each node the largest of the non-negative values in the marked cells around it."""
        with self._ghosted.localForm() as local:
            maxima = local.array_w
            maxima[:] = 0
            for corner in self.cells[cells].T:
                np.maximum.at(maxima, corner, values[cells])
        self._ghosted.ghostUpdate(PETSc.InsertMode.MAX, PETSc.ScatterMode.REVERSE)
        return self._ghosted.array_r.copy()

    def cells_at(self, nodes: Mask) -> Mask:
        return (self.D @ nodes) > 0

    def nodes_of(self, cells: Mask) -> Mask:
        return self.D.transposed_times(cells) > 0

    def enclosed_by(self, cells: Mask) -> Mask:
        """The nodes that may be non-zero in a function supported on these cells."""
        return ~self.nodes_of(~cells)

    def grow(self, nodes: Mask, rings: int) -> Mask:
        for _ in range(rings):
            nodes = self.nodes_of(self.cells_at(nodes))
        return nodes

    def average(self, x: Floats) -> Floats:
        """The mean of x over the cells around each node."""
        return self.D.transposed_times(self.measures * (self.D @ x)) / (self.corners * self.patches)

    def support_measure(self, u: Floats | Mask) -> float:
        """The L0 norm of u, which is that of w."""
        return parallel.total(self.comm, self.measures[self.cells_at(u != 0)])
