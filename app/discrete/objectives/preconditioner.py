"""A preconditioner for the reduced Hessian: the same Hessian with coarse states.

u stays on the fine mesh, and the sparse saddle-point system

    [ J_uu   J_uy   B' ]
    [ B      A      0  ]
    [ J_yu   J_yy   A' ]

is factorised on the free nodes. With its rows in this order it needs no pivoting, which halves the
time of the symmetric form. A piecewise constant u is eliminated first.

Two short cuts are tried for a few iterations, and given up for good if these are not enough. On
many free nodes, multigrid takes the place of the factorisation. And after the nodes have moved,
the old matrices still serve.
"""

from collections.abc import Sequence

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import SolverError
from app.discrete.objectives.functional import Functional
from app.discrete.objectives.tracking import Tracking
from app.discrete.states.coarse_states import CoarseStates, Size, has_coarse_states
from app.discrete.states.states import States
from app.numerics.implicit import Action
from app.numerics.matrix import Matrix, Owner, diagonal_matrix, joined, squared
from app.numerics.multigrid import Hierarchy, Transfer
from app.numerics.restricted import RestrictedSolver
from app.numerics.two_level import TwoLevel
from app.problem.functions import is_piecewise_constant

MANY_NODES = 30_000  # free ones, beyond which multigrid costs less than a factorisation
# The fewest coarse controls that resolve the modes on which smoothing outweighs a small cost.
FEW_NODES = (500, 2500)
AGED_PATIENCE = 20  # iterations
CYCLE_PATIENCE = 35
CYCLES = 3  # together they cost less than the further iterations would


class Preconditioner(Owner):
    """`transfers` lead down from u, if it is scalar and linear. `destroy` makes it start afresh."""

    def __init__(
        self,
        functional: Functional,
        sensors: Sequence[Tracking],
        states: States,
        transfers: Sequence[Transfer] | None,
    ) -> None:
        super().__init__()
        self._functional = functional
        self._sensors = sensors
        self._states = states
        self._comm = functional.comm
        self._steps = states.variables.steps
        self._pointwise = all(map(is_piecewise_constant, states.variables.unknowns.functions))
        self._transfers = transfers
        self._with_states: bool | None = None
        self._may_cycle = transfers is not None
        self._may_age = True
        self._for_free: tuple[Mask, Action] | None = None
        self._of_free = Owner()
        self._reset()

    def destroy(self) -> None:
        self._of_free.destroy()
        super().destroy()
        self._reset()

    def outdate(self) -> None:
        """The nodes have moved."""
        if not self._may_age:
            self.destroy()
        self._aged = bool(self._coarse)

    def patience(self, free: Mask) -> int | None:
        """For how many iterations it should be tried, if it takes a short cut."""
        return AGED_PATIENCE if self._aged else CYCLE_PATIENCE if self._cycles(free) else None

    def give_up_short_cut(self) -> None:
        if self._aged:
            self._may_age = False
        else:
            self._may_cycle = False
        self.destroy()

    def drop_states(self) -> bool:
        """Use the cost of u alone, as in time or for a mesh too large to factorise on. That still
        bounds the iterations in the mesh size. Says whether anything changed."""
        changed = bool(self._with_states)
        self._with_states = False
        self.destroy()
        return changed

    def apply(self, free: Mask, residual: Floats) -> Floats:
        if self._for_free is None or parallel.anywhere(self._comm, free != self._for_free[0]):
            self._for_free = None
            self._of_free.destroy()
            make = self._on_sites if self._pointwise else self._on_nodes
            action = make(free := free.copy())
            self._for_free = free, action
        return self._for_free[1](residual)

    def damped_inverse(self, root: Matrix) -> Action:
        """The inverse of I + L' H L, for the smoothing term H and L = `root`. It lasts until the
        next call."""
        self._of_free.destroy()
        self._for_free = None
        if not self._has_states():
            return lambda residual: residual
        # Shares make the smoothing term count on finer scales, and a plane factorises fast.
        plane = self._pointwise and self._functional.assembler.space.dim < 3
        coarse = self._coarse_states("most" if plane else "usual")
        own = self._of_free.own
        root = own(Matrix(root.mat.copy()))
        Bt = coarse.Bt
        with Owner() as scratch:
            coupling = scratch.own(scratch.own(squared(root.mat)).ptap(Bt.mat))
            coupling.scale(-1.0)
            system = own(Matrix(joined(self._comm, [[coarse.A, coupling], [coarse.yy, coarse.At]])))
        solver = own(self._direct(system))
        size = coarse.A.getLocalSize()[0]
        everywhere = np.ones(2 * size, dtype=bool)
        try:
            solver.precondition(everywhere, np.zeros(2 * size))
        except SolverError:  # the coarse equation may be singular though the fine one is not
            self.drop_states()
            return lambda residual: residual

        def apply(residual: Floats) -> Floats:
            load = -Bt.transposed_times(root @ residual)
            adjoint = solver.precondition(everywhere, np.pad(load, (0, size)))[size:]
            return residual - root.transposed_times(Bt @ adjoint)

        return apply

    def _on_sites(self, free: Mask) -> Action:
        cost = np.concatenate([self._functional.diagonal(0, step) for step in self._steps])
        roots = np.where(free, cost, np.inf) ** -0.5
        with Matrix(diagonal_matrix(self._comm, roots)) as root:
            inverse = self.damped_inverse(root)
        return lambda residual: roots * inverse(roots * residual)

    def _on_nodes(self, free: Mask) -> Action:
        if not self._has_states():
            cycle = self._multigrid(self._hierarchy(free))
            return lambda residual: cycle.precondition(free, residual)
        if self._cycles(free):
            return self._by_cycles(free)
        system = self._system("usual")
        solver = self._of_free.own(self._direct(system))
        extra = system.mat.getLocalSize()[0] - len(free)
        rows = np.pad(free, (0, extra), constant_values=True)
        return lambda residual: solver.precondition(rows, np.pad(residual, (0, extra)))[: len(free)]

    def _by_cycles(self, free: Mask) -> Action:
        cost = self._cost()
        hierarchy = self._hierarchy(free)
        cycle = self._multigrid(hierarchy)

        def smooth(residual: Floats) -> Floats:
            x = cycle.precondition(free, residual)
            for _ in range(CYCLES - 1):
                x += cycle.precondition(free, residual - cost @ x)
            return x

        least, most = FEW_NODES
        with Owner() as scratch:
            basis = hierarchy.basis(free, least, most, most, scratch)
            return self._of_free.own(TwoLevel(self._system("usual"), basis, smooth, self._direct))

    def _reset(self) -> None:
        self._coarse: dict[Size, CoarseStates] = {}
        self._systems: dict[Size, Matrix] = {}
        self._cost_matrix: Matrix | None = None
        self._own_hierarchy: Hierarchy | None = None
        self._cycle: tuple[Hierarchy, RestrictedSolver] | None = None
        self._for_free = None
        self._aged = False

    def _has_states(self) -> bool:
        if self._with_states is None:
            self._with_states = has_coarse_states(self._comm, self._states, self._pointwise)
        return self._with_states

    def _cycles(self, free: Mask) -> bool:
        many = self._may_cycle and parallel.count(self._comm, free) > MANY_NODES
        return many and self._has_states()

    def _coarse_states(self, size: Size) -> CoarseStates:
        if size not in self._coarse:
            self._coarse[size] = self.own(
                CoarseStates(self._functional, self._sensors, self._states, size)
            )
        return self._coarse[size]

    def _cost(self) -> Matrix:
        if self._cost_matrix is None:
            block = self._functional.hessian.blocks[0, 0]
            rows = [[block[i].mat if i == j else None for j in self._steps] for i in self._steps]
            self._cost_matrix = self.own(Matrix(joined(self._comm, rows)))
            self._cost_matrix.mat.scale(self._functional.weight)
        return self._cost_matrix

    def _hierarchy(self, free: Mask) -> Hierarchy:
        """That of a state on the same nodes saves making one."""
        for equation in self._states.equations if self._cycles(free) else ():
            for hierarchy in equation.solver(0).hierarchies if equation.space.plain else ():
                if not parallel.anywhere(self._comm, free & ~hierarchy.free):
                    return hierarchy
        if self._own_hierarchy is None:
            given = self._transfers if len(self._steps) == 1 else None
            self._own_hierarchy = self.own(
                Hierarchy(self._comm, self._cost(), np.ones(len(free), dtype=bool), given or ())
            )
        return self._own_hierarchy

    def _multigrid(self, hierarchy: Hierarchy) -> RestrictedSolver:
        if self._cycle is None or self._cycle[0] is not hierarchy:
            solver = RestrictedSolver(self._comm, self._cost(), hierarchy, prefix="hessian_")
            self._cycle = hierarchy, self.own(solver)
        return self._cycle[1]

    def _system(self, size: Size) -> Matrix:
        if size not in self._systems:
            coarse = self._coarse_states(size)
            with Owner() as scratch:
                uy = scratch.own(coarse.yu.transpose(PETSc.Mat()))
                rows = [
                    [self._cost().mat, uy, coarse.Bt.mat],
                    [coarse.B, coarse.A, None],
                    [coarse.yu, coarse.yy, coarse.At],
                ]
                self._systems[size] = self.own(Matrix(joined(self._comm, rows)))
        return self._systems[size]

    def _direct(self, system: Matrix) -> RestrictedSolver:
        return RestrictedSolver(
            self._comm,
            system,
            structure="general",
            direct_limit=np.inf,
            solid=self._functional.assembler.space.dim == 3,
            prefix="hessian_",
        )
