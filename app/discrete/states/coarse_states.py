"""The states of a stationary problem on a coarse space Z: a model of the reduced Hessian.

That Hessian is the sparse cost of u plus a smoothing term, which outweighs the cost only on modes
that a few thousand basis functions resolve.
"""

from collections.abc import Sequence
from typing import Literal

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.parallel import Comm
from app.discrete.assembly.operators import Operator
from app.discrete.objectives.functional import Functional
from app.discrete.objectives.tracking import Tracking
from app.discrete.states.equation import Equation
from app.discrete.states.states import States
from app.numerics.matrix import Matrix, Owner, empty, joined
from app.numerics.restricted import RestrictedSolver
from app.numerics.subset import Subset

# A coarse state has at most an eighth of the nodes, within these limits where it can.
COARSE_NODES = (1000, 8000)
# Without a hierarchy, a state of up to this size stands for itself.
WHOLE_NODES = 20_000

type Size = Literal["usual", "most"]


def has_coarse_states(comm: Comm, states: States, pointwise: bool) -> bool:
    """Unless u is `pointwise`, it is factorised with them, on a mesh that allows for that."""
    return len(states.variables.steps) == 1 and all(
        ((solver := equation.solver(0)).direct or pointwise)
        and bool(solver.hierarchies or parallel.count(comm, equation.free) <= WHOLE_NODES)
        for equation in states.equations
    )


class CoarseStates(Owner):
    """With all states stacked: the equations A y + B u, and the objective's blocks yy and yu."""

    def __init__(
        self, functional: Functional, sensors: Sequence[Tracking], states: States, size: Size
    ) -> None:
        super().__init__()
        self._comm = functional.comm
        self._width = states.variables.unknowns.size
        equations = {equation.index: equation for equation in states.equations}
        blocks = functional.hessian.blocks
        with Owner() as self._scratch:
            self._bases = {i: self._basis(equation, size) for i, equation in equations.items()}
            for i, equation in equations.items():
                if scales := equation.space.scales(equation.blocks[i][0]):
                    factors = self._scratch.own(self._bases[i].createVecLeft())
                    factors.array_w[:] = scales[1]
                    self._bases[i].diagonalScale(L=factors)
            residuals = {(i, j): b for i, e in equations.items() for j, b in e.blocks.items()}
            self.A, self.B = (self._project(residuals, by) for by in (list(equations), [0]))
            self._soften(list(equations.values()))
            self._remove_unit()
            self.yy, self.yu = (self._project(blocks, by) for by in (list(equations), [0]))
            for matrix in (self.yy, self.yu):
                matrix.scale(functional.weight)
            for term in sensors:
                self.yy.axpy(1.0, self._tracked(term))
        self.Bt = self.own(Matrix(self.B.transpose(PETSc.Mat())))
        self.At = self.own(self.A.transpose(PETSc.Mat()))

    def _project(self, blocks: dict[tuple[int, int], Operator], columns: list[int]) -> PETSc.Mat:
        def projected(i: int, j: int) -> PETSc.Mat:
            left = self._bases[i]
            right = self._bases.get(j)
            if (i, j) not in blocks:
                return self._empty(left.getLocalSize()[1], j)
            mat = blocks[i, j][0].mat
            if right is not None:
                mat = self._scratch.own(mat.matMult(right))
            return self._scratch.own(left.transposeMatMult(mat))

        return self.own(
            joined(self._comm, [[projected(i, j) for j in columns] for i in self._bases])
        )

    def _remove_unit(self) -> None:
        """A large factor of the equations would rule the pivots of any system that holds them."""
        size = self.A.norm(PETSc.NormType.INFINITY)
        for matrix in (self.A, self.B) if 0 < size < np.inf else ():
            matrix.scale(2.0 ** -round(np.log2(size)))

    def _soften(self, equations: Sequence[Equation]) -> None:
        """Aggregates are too stiff, by about the same factor for all smooth states. One load
        measures it, and taking it out halves the iterations."""
        equation = equations[0]
        own = self._scratch.own
        if len(equations) > 1 or not equation.space.is_aggregated:
            return
        load = 1.0 * equation.free
        basis = own(Matrix(self._bases[equation.index].copy()))
        coarse = basis.transposed_times(load)
        solver = own(
            RestrictedSolver(
                self._comm, own(Matrix(self.A.copy())), structure="general", direct_limit=np.inf
            )
        )
        response = solver.precondition(np.ones(len(coarse), dtype=bool), coarse)
        fine = parallel.dot(self._comm, load, equation.solver(0).solve(load))
        if fine and 0.2 < (ratio := parallel.dot(self._comm, coarse, response) / fine) < 1:
            self.A.scale(ratio)

    def _tracked(self, term: Tracking) -> PETSc.Mat:
        own = self._scratch.own
        matrix = term.matrix.mat
        row = [
            own(matrix.matMult(Z)) if j == term.stack else self._empty(len(term.weights), j)
            for j, Z in self._bases.items()
        ]
        root = own(joined(self._comm, [row]))
        roots = own(matrix.createVecLeft())
        roots.array_w[:] = term.weights**0.5
        root.diagonalScale(L=roots)
        return own(root.transposeMatMult(root))

    def _empty(self, height: int, stack: int) -> PETSc.Mat:
        width = self._bases[stack].getLocalSize()[1] if stack else self._width
        return self._scratch.own(empty(self._comm, height, width))

    def _basis(self, equation: Equation, size: Size) -> PETSc.Mat:
        own = self._scratch.own
        solved = equation.space.solved
        nodes = parallel.count(self._comm, solved)
        least, most = COARSE_NODES
        if not equation.space.plain:
            most //= 2  # its rows are denser
        least, goal = (most, most) if size == "most" else (least, min(most, nodes / 8))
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
