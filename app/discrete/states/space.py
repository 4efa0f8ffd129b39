"""What all solvers of one state share: its free coefficients, its gauge and its coarse spaces."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

from mpi4py import MPI

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.discrete.assembly.assembler import Assembler
from app.discrete.options import DiscreteOptions
from app.discrete.states.gauge import Gauge
from app.discrete.states.linear_levels import holds_linears, linear_levels, takes_linears
from app.discrete.states.parts import StatePart
from app.numerics import aggregation
from app.numerics.iterative import schur_complement
from app.numerics.matrix import Action, Matrix, Owner, shaken
from app.numerics.multigrid import Hierarchy, Transfer


@dataclass(eq=False)
class StateSpace(Owner):
    """`transfers` are those of the scalar linear functions.

    Attributes:
        masks: the coefficients of each part.
        pressures: the parts that make the matrix a saddle point's. The others are primal.
        plain: whether the state is scalar and piecewise linear.
    """

    assembler: Assembler
    name: str
    root: StatePart
    multipliers: Sequence[StatePart]
    free: Mask
    transfers: Sequence[Transfer]
    options: DiscreteOptions

    def __post_init__(self) -> None:
        leaves = self.root.leaves
        self.masks = [leaf.mask for leaf in leaves]
        self.comm = self.assembler.comm
        self.dim = self.assembler.space.dim
        self.plain = self.root.element == self.assembler.space.V.ufl_element()
        scalars = [leaf for leaf in leaves if not leaf.shape]
        # A stabilised pressure has a diagonal block, and is the one scalar beside vectors.
        self.pressures = self.multipliers or (scalars if len(scalars) == 1 < len(leaves) else [])
        self._primal = [leaf for leaf in leaves if leaf not in self.pressures]
        self.gauges: list[Gauge] = []
        self._hierarchies: list[Hierarchy] | None = None

    def find_gauges(self, A: Matrix) -> None:
        found = (Gauge.find(self.assembler, part, A, self.free) for part in self.pressures)
        self.gauges = [gauge for gauge in found if gauge is not None]

    @property
    def solved(self) -> Mask:
        """The coefficients on which the matrix is regular."""
        return self.free & ~self._union([gauge.pin for gauge in self.gauges])

    @property
    def primal(self) -> Mask:
        return self.free & self._union([part.mask for part in self._primal])

    @cached_property
    def components(self) -> Mask:
        """A row for each component, which marks its coefficients."""
        return np.vstack([leaf.block_masks for leaf in self.root.leaves])

    def largest(self, values: Floats) -> Floats:
        """For each component."""
        local = [np.max(values[rows], initial=-np.inf) for rows in self.components]
        return parallel.reduce(self.comm, np.array(local), MPI.MAX)

    def ranges(self, state: Floats) -> Floats:
        """By how much each component varies, or its size if that is less."""
        highest = self.largest(state)
        lowest = -self.largest(-state)
        return np.minimum(highest - lowest, np.maximum(highest, -lowest))

    def variation(self, state: Floats) -> Floats:
        """The size of each coefficient, without an offset such as 300 K."""
        return np.minimum(np.abs(state), self.ranges(state) @ self.components)

    def centred(self, state: Floats, pinned: bool = False) -> Floats:
        for gauge in self.gauges:
            state = gauge.centred(state, pinned)
        return state

    def gauged(self, solve: Action, load: Floats, pinned: bool = False) -> Floats:
        """The solution whose free pressures have a mean of zero, or are zero at their pins."""
        for gauge in self.gauges:
            load = gauge.compatible(load, pinned)
        return self.centred(solve(load), pinned)

    def signs(self, A: Matrix) -> Floats:
        """The sign of a residual is arbitrary in each part, and multigrid wants the positive."""
        diagonal = A.diagonal()
        signs = np.ones(len(self.free))
        for part in self._primal:
            if parallel.total(self.comm, diagonal[part.mask]) < 0:
                signs[part.mask] = -1.0
        return signs

    def scales(self, A: Matrix) -> tuple[Floats, Floats] | None:
        """For the rows and the columns of a mixed matrix, so that no part's units rule pivots."""
        if len(self.masks) == 1:
            return None

        def scale(squares: Floats, part: StatePart) -> float:
            rows = part.mask & self.free
            count = parallel.count(self.comm, rows)
            mean = parallel.total(self.comm, squares[rows]) / max(count, 1)
            # A power of two changes no digit, and hides how the probe depends on the partition.
            return 2.0 ** -round(np.log2(mean) / 2) if 0 < mean < np.inf else 1.0

        rows = np.ones(len(self.free))
        diagonal = np.abs(A.diagonal())
        for part in self._primal:
            rows[part.mask] = scale(diagonal, part)
        probe = shaken(self.primal * rows)
        columns = rows.copy()
        for scales, product in ((rows, A @ probe), (columns, A.transposed_times(probe))):
            for part in self.pressures:
                scales[part.mask] = scale(product**2 + diagonal, part)
        return rows, columns

    def hierarchies(self, A: Matrix) -> list[Hierarchy]:
        """Coarse spaces for the primal parts, and then for any pressures; none where the linear
        functions do not resolve the smooth states. The first matrix serves for all later ones."""
        if self._hierarchies is None:
            self._hierarchies = list(self._made_hierarchies(A))
        return self._hierarchies

    def _made_hierarchies(self, A: Matrix) -> Iterator[Hierarchy]:
        signs = self.signs(A)
        resolved = bool(self._primal) and all(map(holds_linears, self._primal))
        if not (resolved and all(map(takes_linears, self.pressures))):
            return
        if parallel.anywhere(self.comm, self.primal & ~(signs * A.diagonal() > 0)):
            return
        with A.scaled(signs, 1.0) as positive:
            yield self._hierarchy(positive, self._primal, self.primal)
        if self.pressures:
            rest = self.solved & ~self.primal
            with Matrix(schur_complement(A, self.primal, rest)) as schur:
                schur.mat.scale(np.sign(parallel.total(self.comm, schur.diagonal())))
                yield self._hierarchy(schur, self.pressures, rest)

    def _hierarchy(self, matrix: Matrix, parts: Sequence[StatePart], free: Mask) -> Hierarchy:
        """The matrix is used up."""
        if self.plain and self.transfers:
            return Hierarchy(self.comm, free, self.transfers)
        with Owner() as scratch:
            matrix.mat.axpy(1.0, scratch.own(matrix.mat.transpose(PETSc.Mat())))
        if self.plain:
            found = [Transfer(self.own(each)) for each in aggregation.scalar(matrix, free)]
        else:
            found = linear_levels(self.assembler.space, self.transfers, parts, free, matrix, self)
        return Hierarchy(self.comm, free, found)

    def _union(self, masks: Sequence[Mask]) -> Mask:
        return np.any([np.zeros(len(self.free), dtype=bool), *masks], axis=0)
