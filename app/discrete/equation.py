"""The equation of one state: its solution, its response to a change, and its adjoint."""

from collections.abc import Callable
from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem

from app import parallel
from app.arrays import Floats
from app.discrete.assembly import Assembler, differentiate
from app.discrete.operators import Hessian, Operator
from app.discrete.state_solver import StateSolver
from app.discrete.state_space import StateSpace
from app.discrete.variables import Frame, assign
from app.errors import SolverError
from app.forms.jumps import switches
from app.linalg.matrix import Owner

MAX_STEPS = 80  # of Newton's method
TOLERANCE = 1e-12  # the last correction, relative to the state
ROUND_OFF = 1e-8  # a correction below this that will not shrink is taken for round-off
SLOW = 0.05  # a contraction beyond which a new matrix pays
SHORTEST = 1e-8


class NoState(SolverError):
    """Newton's method found no state for this u."""


class Equation(Owner):
    """The residual that determines the stack `own` of the variables, given all others.

    Attributes:
        free: the state's coefficients that have no boundary value.
        blocks: the residual's derivative by each stack that it holds.
    """

    def __init__(
        self,
        assembler: Assembler,
        residual: ufl.Form,
        own: int,
        space: StateSpace,
        boundary: Callable[[int], Floats],
    ) -> None:
        super().__init__()
        self._assembler, self._variables, self._comm = (
            assembler,
            assembler.variables,
            assembler.comm,
        )
        self.index, self.space, self.free, self._given = own, space, space.free, boundary
        self._stack = self._variables.stacks[own]
        self._residual = assembler.adopt(residual)
        self.blocks = Operator.derivatives(assembler, [self._residual], self._stack)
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
        while self._solvers:
            self._solvers.popitem()[1].destroy()
        super().destroy()

    def solver(self, step: int) -> StateSolver:
        matrix = self.blocks[self.index]
        if (slot := matrix.slot(step)) not in self._solvers:
            self._solvers[slot] = StateSolver(matrix[step], self.space)
        return self._solvers[slot]

    def load(self, step: int) -> Floats:
        """The residual with the boundary values alone. Assembles the blocks there, too."""
        if step not in self._loads:
            frame = self._variables.zeros()
            frame[self.index] = self._boundary(step)
            self._loads[step] = self._residual_at(frame, step)
            self.linearise(frame, step)
            if len(self._loads) == 1:
                self.space.find_gauges(self.blocks[self.index][step])
            self._balance(frame, step)
        return self._loads[step]

    def reassemble(self) -> None:
        """After the nodes have moved."""
        self._loads, self._balanced = {}, {}
        for block in self.blocks.values():
            block.outdate()
        for step in self._variables.steps:
            self.load(step)

    @property
    def rebalanced(self) -> bool:
        """Whether boundary values were scaled so that as much flows out as in."""
        return bool(self._balanced)

    def solve(self, frame: Frame, step: int) -> None:
        """Fill in the state. A nonlinear equation starts from the one that the frame holds."""
        state = frame[self.index]
        if self.linear:
            rhs = self.load(step) + self._coupling(frame, step)
            state[:] = self._boundary(step)
            if parallel.anywhere(self._comm, rhs):  # every level begins at u = 0
                state -= self.solver(step).solve(rhs)
        else:
            self.load(step)
            state[:] = self.space.centred(np.where(self.free, state, self._boundary(step)))
            with np.errstate(all="ignore"):  # a trial may overflow, and is then rejected
                self._newton(frame, step)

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
        adjoint[:] = -self.solver(step).solve_transposed(adjoint)
        for j, block in self.blocks.items():
            if j != self.index:
                derivatives[j] += block[step].transposed_times(adjoint)

    @cached_property
    def tested(self) -> tuple[fem.Function, ufl.Form]:
        """A function for the adjoint state, and the residual tested with it."""
        adjoint = fem.Function(self._stack.functions[0].function_space)
        return adjoint, ufl.replace(self._residual, {self._residual.arguments()[0]: adjoint})

    def bend(self, frame: Frame, adjoint: Floats, step: int) -> Hessian:
        """The second derivatives of the residual tested with the adjoint state."""
        function, hessian = self._second_order
        assign(function, adjoint)
        self._variables.move_to(frame, step)
        hessian.assemble(step)
        return hessian

    @cached_property
    def _second_order(self) -> tuple[fem.Function, Hessian]:
        adjoint, tested = self.tested
        gradient = [differentiate(tested, stack) for stack in self._variables.stacks]
        hessian = self.own(Hessian(self._assembler, gradient))
        for block in hessian.blocks.values():
            block.constant = block.steady = False  # they all change with the adjoint
        return adjoint, hessian

    def _boundary(self, step: int) -> Floats:
        values = self._given(step)
        if step in self._balanced:
            values[~self.free] = self._balanced[step]
        return values

    def _balance(self, frame: Frame, step: int) -> None:
        for gauge in self.space.gauges:
            A, load = self.blocks[self.index][step], self._loads[step]
            if (values := gauge.balanced(A, frame[self.index], load, self.space.name)) is not None:
                frame[self.index], self._balanced[step] = values, values[~self.free]
                self._loads[step] = self._residual_at(frame, step)

    def _coupling(self, frame: Frame, step: int) -> Floats:
        products = (b[step] @ frame[j] for j, b in self.blocks.items() if j != self.index)
        return sum(products, np.zeros(len(self.free)))

    def _residual_at(self, frame: Frame, step: int) -> Floats:
        self._variables.move_to(frame, step)
        return self._assembler.column([self._residual], self._stack)

    def _newton(self, frame: Frame, step: int) -> None:
        """Damped so that the corrections shrink, which needs no scale for the residual. The last
        factorisation serves for as long as they shrink fast."""
        state, fresh = frame[self.index], False
        correction, size = self._correction(frame, step)
        for _ in range(MAX_STEPS):
            scale, start, length = self._norm(state), state.copy(), 1.0
            if size <= TOLERANCE * scale:
                state -= correction
                return
            while np.isfinite(size):
                state[:] = start - length * correction
                following, new_size = self._correction(frame, step)
                if new_size <= (1 - length / 4) * size:
                    break
                state[:], length = start, length / 2
                if fresh and size <= ROUND_OFF * scale:
                    return
                if not fresh or length < SHORTEST:
                    size = np.inf
            if np.isfinite(size) and new_size <= SLOW * size:
                correction, size, fresh = following, new_size, False
            elif fresh and not np.isfinite(size):
                break
            else:
                self.linearise(frame, step, own_only=True)
                (correction, size), fresh = self._correction(frame, step), True
        raise NoState("Newton's method finds no solution of the state equation")

    def _correction(self, frame: Frame, step: int) -> tuple[Floats, float]:
        """Newton's correction and its size, which is infinite where there is none."""
        residual = self._residual_at(frame, step)
        if np.isfinite(self._norm(residual)):
            try:
                correction = self.solver(step).solve(residual)
                return correction, self._norm(correction)
            except SolverError:
                pass
        return residual, np.inf

    def _norm(self, values: Floats) -> float:
        return parallel.dot(self._comm, values, values) ** 0.5
