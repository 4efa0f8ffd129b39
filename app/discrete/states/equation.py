"""The equation of one state: its solution, its response to a change, and its adjoint."""

from collections.abc import Callable, Collection
from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.assembler import differentiate
from app.discrete.assembly.operators import Hessian, Operator
from app.discrete.assembly.variables import Frame, assign
from app.discrete.states.point_terms import PointTerm
from app.discrete.states.solver import StateSolver
from app.discrete.states.space import StateSpace
from app.forms.jumps import switches
from app.numerics.matrix import Matrix, Owner, generic
from app.problem.checks import listed

OFFSET = 1000  # times a component's range


class Equation(Owner):
    """The residual that determines the state y, given all other variables.

    Attributes:
        index: the state's stack.
        free: the state's coefficients that have no boundary value.
        blocks: the residual's derivative by each stack that it holds.
    """

    def __init__(
        self,
        space: StateSpace,
        y: fem.Function,
        residual: ufl.Form,
        boundary: Callable[[int], Floats],
    ) -> None:
        assembler = self._assembler = space.assembler
        self._variables = assembler.variables
        self.index = 1 + assembler.problem.states.index(y)
        self.space = space
        self.free = space.free
        self._given = boundary
        self.point_loads = [
            self.own(PointTerm(self._variables, self.index, loads))
            for loads in listed(assembler.problem.point_loads)
            if loads.function is y
        ]
        self._stack = self._variables.stacks[self.index]
        self._residual = assembler.adopt(residual)
        lifted = assembler.powers.lifted(self._residual)
        self.blocks = Operator.derivatives(assembler, [lifted], self._stack)
        for block in self.blocks.values():
            self.own(block)
        self.linear = all(block.constant for block in self.blocks.values()) and not any(
            switches(integral.integrand(), self._variables.functions)
            for integral in self._residual.integrals()
        )
        self._solvers: dict[int, StateSolver] = {}
        self._loads: dict[int, Floats] = {}
        self._balanced: dict[int, Floats] = {}

    def destroy(self) -> None:
        self._drop_solvers()
        super().destroy()

    def solver(self, step: int) -> StateSolver:
        matrix = self.blocks[self.index]
        if (slot := matrix.slot(step)) not in self._solvers:
            self._solvers[slot] = StateSolver(matrix[step], self.space)
        return self._solvers[slot]

    def jacobian(self, step: int) -> Matrix:
        return self.blocks[self.index][step]

    def boundary(self, step: int) -> Floats:
        """Zero at the free coefficients."""
        values = self._given(step)
        if step in self._balanced:
            values[~self.free] = self._balanced[step]
        return values

    def residual(self, frame: Frame, step: int) -> Floats:
        self._variables.move_to(frame, step)
        loads = sum(term.vector(step) for term in self.point_loads)
        return self._assembler.column([self._residual], self._stack) - loads

    def load(self, step: int) -> Floats:
        """Of a linear equation: the residual with the boundary values alone."""
        if step not in self._loads:
            self.prepare(self._variables.zeros(), step)
        return self._loads[step]

    def prepare(self, frame: Frame, step: int) -> None:
        """Once for each step: assemble the blocks at this frame, and let as much flow out of an
        enclosed domain as flows in."""
        if step in self._loads:
            return
        self.linearise(frame, step)
        if not self._loads:
            self.space.find_gauges(self.jacobian(step))
        held = list(frame)
        held[self.index] = np.where(self.free, frame[self.index], self.boundary(step))
        self._loads[step] = self.residual(held, step)
        self._balance(held, step)

    def start_over(self) -> None:
        """For another start, at which the matrix may have another kernel and symmetry."""
        self._loads = {}
        self._balanced = {}
        self._drop_solvers()

    def reassemble(self) -> None:
        """After the nodes have moved. A nonlinear equation waits for its state."""
        self._loads = {}
        self._balanced = {}
        for block in self.blocks.values():
            block.outdate()
        for step in self._variables.steps if self.linear else ():
            self.load(step)

    @property
    def rebalanced(self) -> bool:
        """Whether boundary values were scaled so that as much flows out as in."""
        return bool(self._balanced)

    def solve(self, frame: Frame, step: int) -> None:
        """Fill in the state of a linear equation. A second solve wins back the digits that a large
        offset has cost."""
        state = frame[self.index]
        rhs = self.load(step) + self._coupling(frame, step)
        state[:] = self.boundary(step)
        if parallel.anywhere(self.space.comm, rhs):  # every level begins at u = 0
            state -= self.solver(step).solve(rhs)
            ranges = self.space.ranges(state)
            if (self.space.largest(np.abs(state)) > OFFSET * ranges).any():
                state -= self.solver(step).solve(self.residual(frame, step))

    def blows_up(self, frame: Frame, step: int, stacks: Collection[int]) -> bool:
        """Whether a root or a power makes the derivative by one of these stacks infinite there."""

        def products(j: int) -> Floats:
            self.linearise(frame, step, own_only=j == self.index)
            columns = self.free if j == self.index else 1.0
            return (self.blocks[j][step] @ (columns * generic(len(frame[j]))))[self.free]

        powers = self._assembler.powers
        return powers.occur_in(self._residual) and any(
            powers.blow_up(partial(products, j)) for j in stacks
        )

    def degenerates(self, frame: Frame, step: int) -> bool:
        """Whether a power makes its matrix lose a diagonal entry there, as |y| y alone does."""

        def diagonal() -> Floats:
            self.linearise(frame, step, own_only=True)
            return self.jacobian(step).diagonal()[self.free]

        powers = self._assembler.powers
        return powers.occur_in(self._residual) and powers.fade(diagonal)

    def linearise(self, frame: Frame, step: int, own_only: bool = False) -> None:
        self._variables.move_to(frame, step)
        for j, block in self.blocks.items():
            changed = (j == self.index or not own_only) and block.assemble(step)
            if changed and j == self.index and block.slot(step) in self._solvers:
                self._solvers[block.slot(step)].refresh()

    def respond(self, changes: Frame, step: int) -> None:
        """Fill in the change of the state for these changes of the other variables."""
        changes[self.index][:] = -self.solver(step).solve(self._coupling(changes, step))

    def pull_back(self, derivatives: Frame, step: int) -> None:
        """Turn the derivative by the state into ones by the other variables. The adjoint state
        takes its place."""
        adjoint = derivatives[self.index]
        adjoint[:] = -self.solver(step).solve(adjoint, transposed=True)
        for j, block in self.blocks.items():
            if j != self.index:
                derivatives[j] += block[step].transposed_times(adjoint)

    @cached_property
    def tested(self) -> tuple[fem.Function, ufl.Form]:
        """A function for the adjoint state, and the residual tested with it, to differentiate."""
        adjoint = fem.Function(self._stack.functions[0].function_space)
        residual = self._assembler.powers.levelled(self._residual)
        return adjoint, ufl.replace(residual, {residual.arguments()[0]: adjoint})

    def second_derivatives(self, frame: Frame, adjoint: Floats, step: int) -> Hessian:
        """Of the residual tested with the adjoint state."""
        assign(self.tested[0], adjoint)
        self._variables.move_to(frame, step)
        self._hessian.assemble(step)
        return self._hessian

    @cached_property
    def _hessian(self) -> Hessian:
        gradient = [differentiate(self.tested[1], stack) for stack in self._variables.stacks]
        hessian = self.own(Hessian(self._assembler, gradient))
        for block in hessian.blocks.values():
            block.constant = block.steady = False  # they all change with the adjoint
        return hessian

    def _drop_solvers(self) -> None:
        while self._solvers:
            self._solvers.popitem()[1].destroy()

    def _balance(self, frame: Frame, step: int) -> None:
        for gauge in self.space.gauges:
            A = self.jacobian(step)
            load = self._loads[step]
            if (values := gauge.balanced(A, frame[self.index], load, self.space.name)) is not None:
                frame[self.index] = values
                self._balanced[step] = values[~self.free]
                self._loads[step] = self.residual(frame, step)

    def _coupling(self, frame: Frame, step: int) -> Floats:
        products = (b[step] @ frame[j] for j, b in self.blocks.items() if j != self.index)
        return sum(products, np.zeros(len(self.free)))
