"""The states of a stationary problem on a coarse space Z: a model of the reduced Hessian.

That Hessian is the sparse cost of u plus a smoothing term, which outweighs the cost only on modes
that a few thousand basis functions resolve.
"""

from collections.abc import Collection, Mapping, Sequence

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.discrete.objectives.terms import Term
from app.discrete.options import PreconditionerOptions
from app.discrete.states.equation import Equation
from app.discrete.states.states import States
from app.numerics.matrix import Matrix, Owner, added, empty, joined, scale
from app.numerics.subset import Subset

type Blocks = Mapping[tuple[int, int], Matrix]


class CoarseStates(Owner):
    """With all states stacked: the equations A y + B u, and the objective's blocks yy and yu.
    `finest` asks for as many basis functions as the options allow."""

    def __init__(
        self, terms: Sequence[Term], states: States, options: PreconditionerOptions, finest: bool
    ) -> None:
        equations = states.equations
        self._comm = equations[0].space.comm
        self._options = options
        self._width = states.variables.unknowns.size
        with Owner() as self._scratch:
            self._bases = {e.index: self._basis(e, finest) for e in equations}
            for equation in equations:
                if scales := equation.space.scales(equation.jacobian(0)):
                    scale(self._bases[equation.index], scales[1])
            residuals = {(e.index, j): b[0] for e in equations for j, b in e.blocks.items()}
            self.A, self.B = (self._project([(1.0, residuals)], by) for by in (self._bases, [0]))
            self._remove_unit()
            hessians = [(term.weight, term.blocks()) for term in terms]
            self.yy, self.yu = (self._project(hessians, by) for by in (self._bases, [0]))
        self.Bt = self.own(Matrix(self.B.transpose(PETSc.Mat())))
        self.At = self.own(self.A.transpose(PETSc.Mat()))

    def _project(
        self, summands: Sequence[tuple[float, Blocks]], columns: Collection[int]
    ) -> PETSc.Mat:
        """A weighted sum, in the rows of the coarse states and the columns of these stacks."""
        own = self._scratch.own

        def projected(blocks: Blocks, i: int, j: int) -> PETSc.Mat:
            left = self._bases[i]
            right = self._bases.get(j)
            if (i, j) not in blocks:
                width = self._width if right is None else right.getLocalSize()[1]
                return own(empty(self._comm, left.getLocalSize()[1], width))
            mat = blocks[i, j].mat
            return own(left.transposeMatMult(mat if right is None else own(mat.matMult(right))))

        mats = []
        for weight, blocks in summands:
            rows = [[projected(blocks, i, j) for j in columns] for i in self._bases]
            mats.append(joined(self._comm, rows))
            mats[-1].scale(weight)
        return self.own(added(mats))

    def _remove_unit(self) -> None:
        """A large factor of the equations would rule the pivots of any system that holds them."""
        size = self.A.norm(PETSc.NormType.INFINITY)
        for matrix in (self.A, self.B) if 0 < size < np.inf else ():
            matrix.scale(2.0 ** -round(np.log2(size)))

    def _basis(self, equation: Equation, finest: bool) -> PETSc.Mat:
        own = self._scratch.own
        solved = equation.space.solved
        nodes = parallel.count(self._comm, solved)
        least, most = self._options.coarse_nodes
        if not equation.space.plain:
            most //= 2  # its rows are denser
        least, goal = (most, most) if finest else (least, min(most, nodes / 8))
        hierarchies = equation.solver(0).hierarchies if nodes > least else []
        if not hierarchies:
            return own(own(Subset(self._comm, solved)).embedding())
        primal = hierarchies[0].basis(hierarchies[0].free, least, goal, most, self._scratch)
        if len(hierarchies) == 1:
            return primal
        if (count := primal.getSize()[1]) == parallel.count(self._comm, hierarchies[0].free):
            return own(own(Subset(self._comm, solved)).embedding())
        # With many more velocities than pressures, the pair stays stable.
        pressures = hierarchies[1].basis(hierarchies[1].free, 0, count / 4, 0, self._scratch)
        return own(joined(self._comm, [[primal, pressures]]))
