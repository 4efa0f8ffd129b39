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

For a piecewise constant u, a model of low rank stands in for the states where they cannot be
factorised, as in time, and where only a few sensors see them.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import SolverError
from app.discrete.objectives.coarse_states import CoarseStates
from app.discrete.objectives.functional import Functional
from app.discrete.objectives.terms import Term
from app.discrete.options import DiscreteOptions
from app.discrete.states.equation import Equation
from app.discrete.states.states import States
from app.numerics.krylov import CONTROL
from app.numerics.low_rank import LowRank
from app.numerics.matrix import Action, Matrix, Owner, diagonal_matrix, joined, squared
from app.numerics.multigrid import Hierarchy, Transfer
from app.numerics.restricted import RestrictedSolver
from app.problem.functions import is_piecewise_constant


@dataclass(eq=False)
class Preconditioner(Owner):
    """`transfers` lead down from u, if it is scalar and linear. `destroy` makes it start afresh."""

    functional: Functional
    others: Sequence[Term]
    states: States
    transfers: Sequence[Transfer] | None
    options: DiscreteOptions

    def __post_init__(self) -> None:
        self._comm = self.functional.comm
        self._steps = self.states.variables.steps
        self._dim = self.functional.assembler.space.dim
        self._tuning = self.options.preconditioner
        self._pointwise = all(map(is_piecewise_constant, self.states.variables.unknowns.functions))
        self._with_states: bool | None = None
        self._may_cycle = self.transfers is not None
        self._may_age = True
        self._refined = False
        self._of_free = Owner()
        size = self.states.variables.layout.size
        self.model = LowRank(self._comm, size, self.options.linear.low_rank)
        rank = sum(term.rank for term in [self.functional, *self.others])
        self._is_low_rank = self._pointwise and self.states.linear and rank <= self.model.capacity
        self.destroy()

    def destroy(self) -> None:
        self._of_free.destroy()
        super().destroy()
        for name in ("_cost", "_system", "_own_hierarchy"):  # the cached properties
            vars(self).pop(name, None)
        self._coarse: dict[bool, CoarseStates] = {}
        self._cycle: RestrictedSolver | None = None
        self._for_free: tuple[Mask, Action] | None = None
        self._aged = False
        self._products: int | None = None  # since the last damped inverse, if they count
        self.model.clear()

    def outdate(self) -> None:
        """The nodes have moved."""
        if not self._may_age:
            self.destroy()
        self._aged = bool(self._coarse)
        self.model.clear()

    def wants_product(self) -> bool:
        """Whether the `model` should learn from the Hessian's latest product. Ask once for each."""
        if self._products is None:
            return False
        self._products += 1
        slow = self._products > self.options.linear.low_rank.patience
        return self._is_low_rank or (slow and not self._has_states())

    def patience(self, free: Mask) -> int | None:
        """For how many iterations it should be tried, if it takes a short cut."""
        if self._aged:
            return self._tuning.aged_patience
        return self._tuning.cycle_patience if self._cycles(free) else None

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
            free = free.copy()
            self._for_free = free, make(free)
        return self._for_free[1](residual)

    def damped_inverse(self, root: Matrix, may_refine: bool = True) -> Action:
        """The inverse of I + L' H L, for the smoothing term H and L = `root`. It lasts until the
        next call. If the last one took many products, the states may become finer for good."""
        slow = (self._products or 0) > self.options.linear.coarse_patience
        if slow and self._has_states() and self.states.linear and not self._refined:
            self._refined = True
            self.destroy()
        self._of_free.destroy()
        self._for_free = None
        self._products = 0 if may_refine or not self._has_states() else None
        if not self._has_states():
            return self.model.damped_inverse(root)
        # Shares make the smoothing term count on finer scales, and a plane factorises fast.
        coarse = self._coarse_states(finest=self._refined or (self._pointwise and self._dim < 3))
        own = self._of_free.own
        root = own(Matrix(root.mat.copy()))
        Bt = coarse.Bt
        with Owner() as scratch:
            coupling = scratch.own(scratch.own(squared(root.mat)).ptap(Bt.mat))
            coupling.scale(-1.0)
            system = own(Matrix(joined(self._comm, [[coarse.A, coupling], [coarse.yy, coarse.At]])))
        solver = own(self._direct(system))
        size = coarse.A.getLocalSize()[0]
        try:
            solver.prepare()
        except SolverError:  # the coarse equation may be singular though the fine one is not
            self.drop_states()
            return lambda residual: residual

        def apply(residual: Floats) -> Floats:
            load = -Bt.transposed_times(root @ residual)
            adjoint = solver.solve(np.pad(load, (0, size)))[size:]
            return residual - root.transposed_times(Bt @ adjoint)

        return apply

    def _on_sites(self, free: Mask) -> Action:
        cost = self.functional.diagonal_by_u()
        roots = np.where(free, cost, np.inf) ** -0.5
        with Matrix(diagonal_matrix(self._comm, roots)) as root:
            inverse = self.damped_inverse(root, may_refine=False)
        return lambda residual: roots * inverse(roots * residual)

    def _on_nodes(self, free: Mask) -> Action:
        if not self._has_states():
            return partial(self._multigrid(self._own_hierarchy).solve, free=free)
        if self._cycles(free):
            return self._by_cycles(free)
        solver = self._of_free.own(self._direct(self._system))
        extra = self._system.mat.getLocalSize()[0] - len(free)
        rows = np.pad(free, (0, extra), constant_values=True)
        return lambda residual: solver.solve(np.pad(residual, (0, extra)), rows)[: len(free)]

    def _by_cycles(self, free: Mask) -> Action:
        """Solve exactly with u in a coarse space, smooth what is left in its rows by multigrid for
        the cost, and solve again. With the states eliminated that is symmetric and positive, so
        the smoothing may overshoot without bound on what the coarse space resolves."""
        own = self._of_free.own
        hierarchy = self._hierarchy(free)
        cycle = self._multigrid(hierarchy)
        system = self._system
        size = len(free)
        extra = system.mat.getLocalSize()[0] - size
        least, most = self._tuning.coarse_controls
        with Owner() as scratch:
            controls = hierarchy.basis(free, least, most, most, scratch)
            kept = scratch.own(diagonal_matrix(self._comm, np.ones(extra)))
            basis = own(Matrix(joined(self._comm, [[controls, None], [None, kept]])))
        solver = own(self._direct(own(Matrix(system.mat.ptap(basis.mat)))))

        def apply(residual: Floats) -> Floats:
            load = np.pad(residual, (0, extra))
            x = basis @ solver.solve(basis.transposed_times(load))
            left = (load - system @ x)[:size]
            smooth = cycle.solve(left, free)
            for _ in range(self._tuning.cycles - 1):
                smooth += cycle.solve(left - self._cost @ smooth, free)
            x[:size] += smooth
            return (x + basis @ solver.solve(basis.transposed_times(load - system @ x)))[:size]

        return apply

    def _has_states(self) -> bool:
        """Unless u is pointwise, it is factorised with them, on a mesh that allows for that."""

        def allows(equation: Equation) -> bool:
            solver = equation.solver(0)
            small = parallel.count(self._comm, equation.free) <= self._tuning.whole_nodes
            return (solver.direct or self._pointwise) and bool(solver.hierarchies or small)

        if self._is_low_rank:
            return False
        if self._with_states is None:
            self._with_states = len(self._steps) == 1 and all(map(allows, self.states.equations))
        return self._with_states

    def _cycles(self, free: Mask) -> bool:
        many = self._may_cycle and parallel.count(self._comm, free) > self._tuning.many_nodes
        return many and self._has_states()

    def _coarse_states(self, finest: bool) -> CoarseStates:
        if finest not in self._coarse:
            terms = [self.functional, *self.others]
            tuning = self._tuning
            if self._refined and self._dim < 3:
                nodes = tuning.coarse_nodes[0], self.options.linear.fine_nodes
                tuning = replace(tuning, coarse_nodes=nodes)
            self._coarse[finest] = self.own(CoarseStates(terms, self.states, tuning, finest))
        return self._coarse[finest]

    @cached_property
    def _cost(self) -> Matrix:
        block = self.functional.hessian.blocks[0, 0]
        mats = [block[step].mat for step in self._steps]
        cost = self.own(Matrix(self.states.variables.layout.folded_matrix(mats)))
        cost.mat.scale(self.functional.weight)
        return cost

    @cached_property
    def _own_hierarchy(self) -> Hierarchy:
        given = self.transfers if len(self._steps) == 1 else None
        everywhere = np.ones(self._cost.mat.getLocalSize()[0], dtype=bool)
        return self.own(Hierarchy(self._comm, everywhere, given or (), self._cost))

    def _hierarchy(self, free: Mask) -> Hierarchy:
        """That of a state on the same nodes saves making one."""
        for equation in self.states.equations:
            for hierarchy in equation.solver(0).hierarchies if equation.space.plain else ():
                if not parallel.anywhere(self._comm, free & ~hierarchy.free):
                    return hierarchy
        return self._own_hierarchy

    def _multigrid(self, hierarchy: Hierarchy) -> RestrictedSolver:
        if self._cycle is None or self._cycle.hierarchy is not hierarchy:
            linear = self.options.linear
            solver = RestrictedSolver(self._cost, linear, hierarchy, linear.small, system=CONTROL)
            self._cycle = self.own(solver)
        return self._cycle

    @cached_property
    def _system(self) -> Matrix:
        coarse = self._coarse_states(finest=False)
        with Owner() as scratch:
            uy = scratch.own(coarse.yu.transpose(PETSc.Mat()))
            rows = [
                [self._cost.mat, uy, coarse.Bt.mat],
                [coarse.B, coarse.A, None],
                [coarse.yu, coarse.yy, coarse.At],
            ]
            return self.own(Matrix(joined(self._comm, rows)))

    def _direct(self, system: Matrix) -> RestrictedSolver:
        linear = self.options.linear
        return RestrictedSolver(
            system, linear, structure="general", solid=self._dim == 3, system=CONTROL
        )
