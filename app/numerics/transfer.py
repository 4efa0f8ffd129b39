"""The step from one level of a hierarchy to the next."""

from dataclasses import dataclass

import numpy as np
from petsc4py import PETSc

from app.core.arrays import Floats, Mask
from app.numerics.matrix import Matrix
from app.numerics.subset import Subset

COARSEST = 400  # nodes at which coarsening stops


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


def generic(size: int) -> Floats:
    """Positive weights under which no sum cancels."""
    return np.random.default_rng(0).uniform(1, 2, size)
