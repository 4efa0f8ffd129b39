"""Multigrid on a subset of the nodes, from one hierarchy for the whole mesh."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Mask
from app.numerics import aggregation, direct
from app.numerics.aggregation import COARSEST
from app.numerics.krylov import Krylov
from app.numerics.matrix import Matrix, Owner, generic
from app.numerics.options import LinearOptions
from app.numerics.subset import Subset


@dataclass(frozen=True)
class Transfer:
    """The prolongation from the next coarser level.

    `anchors` marks the fine nodes that are coarse nodes too; an algebraic level has none.
    """

    prolongation: Matrix
    anchors: Mask | None = None

    def cut(self, fine: Subset, coarse: Subset) -> PETSc.Mat:
        return self.prolongation.mat.createSubMatrix(fine.indices, coarse.indices)

    def coarsen(self, mask: Mask) -> Mask:
        """The coarse basis functions that stay independent when they are cut off at `mask`."""
        restrict = self.prolongation.transposed_times
        if self.anchors is not None:
            return restrict(mask & self.anchors) > 0.5
        # GAMG's basis functions have either sign.
        return np.abs(restrict(mask)) > 0.5 * np.abs(restrict(np.ones(len(mask))))


class Uncut(Transfer):
    """Made for one set of free nodes, and not to be cut off at another."""

    def coarsen(self, mask: Mask) -> Mask:
        # An aggregate with too few nodes for its modes has basis functions that vanish.
        return np.abs(self.prolongation.transposed_times(mask * generic(len(mask)))) > 1e-10


@dataclass(eq=False)
class Hierarchy(Owner):
    """The given transfers, or else algebraic ones for a matrix, made when they are first needed."""

    comm: parallel.Comm
    free: Mask
    given: Sequence[Transfer]
    matrix: Matrix | None = None

    @cached_property
    def transfers(self) -> Sequence[Transfer]:
        if self.given or self.matrix is None:
            return self.given
        return [Transfer(self.own(each)) for each in aggregation.scalar(self.matrix, self.free)]

    def basis(self, free: Mask, least: float, goal: float, most: float, owner: Owner) -> PETSc.Mat:
        """The first coarse functions on these nodes that number at most `goal`; but not fewer than
        `least`, unless the finer ones are more than `most`."""
        own = owner.own
        subset = own(Subset(self.comm, free))
        Z = own(subset.embedding())
        for transfer in self.transfers:
            coarse = own(Subset(self.comm, transfer.coarsen(subset.mask)))
            if coarse.size < least and subset.size <= most:
                break
            Z = own(Z.matMult(own(transfer.cut(subset, coarse))))
            subset = coarse
            if subset.size <= goal:
                break
        return Z


class CoarseLevels(Owner):
    """Galerkin operators in the bases that are cut off at a subset.

    They also serve the subsets that follow, as the cycle stays symmetric and positive; it only
    slows down as these drift away.
    """

    def __init__(
        self,
        block: PETSc.Mat,
        subset: Subset,
        transfers: Sequence[Transfer],
        options: LinearOptions,
    ) -> None:
        self._mask = subset.mask
        self._options = options
        self._prolongations: list[PETSc.Mat] = []
        self._operators = [block]
        for transfer in transfers:
            if subset.size <= COARSEST:
                break
            coarse = self.own(Subset(subset.comm, transfer.coarsen(subset.mask)))
            if coarse.size == 0:
                break
            if not self._prolongations:
                self._first = transfer, coarse
            cut = self.own(transfer.cut(subset, coarse))
            self._prolongations.append(cut)
            self._operators.append(self.own(self._operators[-1].ptap(cut)))
            subset = coarse

    def has_drifted(self, subset: Subset) -> bool:
        changed = parallel.count(subset.comm, subset.mask != self._mask)
        return bool(changed > self._options.drift * subset.size**0.5)

    def attach(self, solver: Krylov, subset: Subset, chebyshev: bool = False) -> None:
        """Precondition the solver's block by a V-cycle. Without `chebyshev`, SOR on each rank may
        diverge for vectors and higher degrees."""
        pc = solver.pc
        if not self._prolongations:
            pc.setType("gamg")
            return
        if solver.mat is not self._operators[0]:
            transfer, coarse = self._first
            self._operators[0] = solver.mat
            self._prolongations[0] = solver.own(transfer.cut(subset, coarse))
        pc.setType("mg")
        pc.setMGLevels(len(self._operators))
        for depth, prolongation in enumerate(self._prolongations):
            level = len(self._prolongations) - depth
            pc.setMGInterpolation(level, prolongation)
            smoother = solver.own(pc.getMGSmoother(level))
            smoother.setOperators(self._operators[depth])
            smoother.setType("chebyshev" if chebyshev else "richardson")
            smoother.setTolerances(max_it=2 if chebyshev else 1)
            solver.own(smoother.getPC()).setType("sor")
        bottom = solver.own(pc.getMGCoarseSolve())
        bottom.setOperators(self._operators[-1])
        if self._operators[-1].getSize()[0] > self._options.small:
            solver.own(bottom.getPC()).setType("gamg")
        else:
            direct.factorise(solver.own(bottom.getPC()), plain=True)
