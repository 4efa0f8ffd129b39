"""Multigrid on a subset of the nodes, from one hierarchy for the whole mesh."""

from collections.abc import Sequence
from functools import cached_property

from petsc4py import PETSc

from app.core.arrays import Mask
from app.core.parallel import Comm
from app.numerics import aggregation, direct
from app.numerics.matrix import Matrix, Owner
from app.numerics.subset import Subset
from app.numerics.transfer import COARSEST, Transfer


class Hierarchy(Owner):
    """The given transfers, or else algebraic ones for a matrix, made when they are first needed."""

    def __init__(
        self, comm: Comm, matrix: Matrix | None, free: Mask, given: Sequence[Transfer]
    ) -> None:
        super().__init__()
        self._comm = comm
        self._matrix = matrix
        self.free = free
        self._given = given

    @cached_property
    def transfers(self) -> Sequence[Transfer]:
        if self._given or self._matrix is None:
            return self._given
        return aggregation.scalar(self._comm, self._matrix, self.free, self)

    def basis(self, free: Mask, least: float, goal: float, most: float, owner: Owner) -> PETSc.Mat:
        """The first coarse functions on these nodes that number at most `goal`; but not fewer than
        `least`, unless the finer ones are more than `most`."""
        own = owner.own
        subset = own(Subset(self._comm, free))
        Z = own(subset.embedding())
        for transfer in self.transfers:
            coarse = own(Subset(self._comm, transfer.coarsen(subset.mask)))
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

    def __init__(self, block: PETSc.Mat, subset: Subset, transfers: Sequence[Transfer]) -> None:
        super().__init__()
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
        self._fresh = True

    def attach(
        self, pc: PETSc.PC, block: PETSc.Mat, subset: Subset, owner: Owner, chebyshev: bool = False
    ) -> None:
        """Make `pc` a V-cycle for this block. Without `chebyshev`, SOR on each rank may diverge
        for vectors and higher degrees."""
        if not self._prolongations:
            pc.setType("gamg")
            return
        if not self._fresh:
            transfer, coarse = self._first
            self._operators[0] = block
            self._prolongations[0] = owner.own(transfer.cut(subset, coarse))
        self._fresh = False
        pc.setType("mg")
        pc.setMGLevels(len(self._operators))
        for depth, prolongation in enumerate(self._prolongations):
            level = len(self._prolongations) - depth
            pc.setMGInterpolation(level, prolongation)
            smoother = owner.own(pc.getMGSmoother(level))
            smoother.setOperators(self._operators[depth])
            smoother.setType("chebyshev" if chebyshev else "richardson")
            smoother.setTolerances(max_it=2 if chebyshev else 1)
            owner.own(smoother.getPC()).setType("sor")
        bottom = owner.own(pc.getMGCoarseSolve())
        size = self._operators[-1].getSize()[0]
        bottom.setOperators(self._operators[-1])
        if size > direct.SMALL:
            owner.own(bottom.getPC()).setType("gamg")
        else:
            direct.factorise(owner.own(bottom.getPC()), plain=True)
