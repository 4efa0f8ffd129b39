"""All states of a problem as a function of u: each equation in its turn, step after step."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import SolverError
from app.discrete.assembly.operators import Hessian
from app.discrete.assembly.variables import Frame, Variables
from app.discrete.states.equation import Equation
from app.discrete.states.newton import Newton
from app.discrete.states.start import StateStart


class NoState(SolverError):
    """Newton's method found no state for this u."""


@dataclass(eq=False)
class States:
    """A table of states is laid out as `Variables` says. Each nonlinear equation has a start."""

    variables: Variables
    equations: Sequence[Equation]
    initial: Floats
    starts: Mapping[Equation, StateStart]

    def __post_init__(self) -> None:
        self.linear = all(equation.linear for equation in self.equations)
        self._last: Floats | None = None
        self._unforced: Floats | None = None
        self._has_strayed = False  # whether the matrices are those of a search that failed
        self._linearised_at: Floats | None = None
        self._hessians: list[tuple[Hessian, int]] | None = None

    def solve(self, u: Floats) -> Floats:
        """Raises NoState if a nonlinear equation is solved neither from the last state nor anew."""
        if self.linear:
            return self._solve_linear(u)
        self._linearised_at = None
        if self._last is not None:
            with suppress(NoState):
                return self._solve_from(u, self._last)
        return self._solve_from(u, None)

    def linearise(self, u: Floats, states: Floats) -> None:
        if not self.linear and states is not self._linearised_at:
            for equation, frame, step in self._sweep(u, states):
                if not equation.linear:
                    equation.linearise(frame, step)
            self._linearised_at = states
            self._hessians = None

    def forget(self) -> None:
        self._last = None
        self.reassemble()

    def reassemble(self) -> None:
        for equation in self.equations:
            equation.reassemble()
        self._linearised_at = self._hessians = self._unforced = None

    def respond(self, direction: Floats) -> Floats:
        """The change of the states for this change of u."""
        changes = self.variables.no_states()
        for equation, frame, step in self._sweep(direction, changes):
            equation.respond(frame, step)
        return changes

    def pull_back(self, by_u: Floats, by_states: Floats) -> None:
        """Add to the derivative by u what comes through the states. The derivative by these
        becomes the adjoint states. Both are tables."""
        for equation, frame, step in reversed(list(self._sweep(by_u, by_states))):
            equation.pull_back(frame, step)

    def second_derivatives(
        self, u: Floats, states: Floats, adjoints: Floats
    ) -> list[tuple[Hessian, int]]:
        """What nonlinear equations add to the Hessian, each with its step."""
        self.linearise(u, states)
        if self._hessians is None:
            tests = self.variables.frames(u, adjoints)
            self._hessians = [
                (e.second_derivatives(frame, tests[step][e.index], step), step)
                for e, frame, step in self._sweep(u, states)
                if not e.linear
            ]
        return self._hessians

    def _solve_linear(self, u: Floats) -> Floats:
        """The response to u is solved for on its own, and so to a tolerance of its own size: an
        offset such as 1e5 Pa would drown it."""
        if self._unforced is None:
            self._unforced = self._solve_from(np.zeros(len(u)), None)
        if not parallel.anywhere(self.equations[0].space.comm, u):
            return self._unforced.copy()
        return self._unforced + self.respond(u)

    def _solve_from(self, u: Floats, last: Floats | None) -> Floats:
        states = self.variables.no_states() if last is None else last.copy()
        states[0] = self.initial
        for equation, frame, step in self._sweep(u, states):
            if last is None and equation is self.equations[0]:
                states[step + 1] = states[step]
            if equation.linear:
                equation.solve(frame, step)
            elif not self._solve_nonlinear(equation, frame, step, anew=last is None):
                self._has_strayed = True
                raise NoState(f"Newton's method finds no solution for {equation.space.name}")
        if not self.linear:
            self._last = states
            self._has_strayed = False
        return states

    def _solve_nonlinear(self, equation: Equation, frame: Frame, step: int, anew: bool) -> bool:
        # Once a state is known, a shorter step in u costs less than continuation.
        patient = self._last is None
        if anew and step == 0:
            return self.starts[equation].solve(frame, patient)
        if anew:
            return Newton(equation, frame, step).from_afar(patient)
        if self._has_strayed:  # a huge matrix would make any correction look small
            equation.linearise(frame, step, own_only=True)
        return Newton(equation, frame, step).from_nearby()

    def _sweep(self, u: Floats, states: Floats) -> Iterator[tuple[Equation, Frame, int]]:
        for step, frame in enumerate(self.variables.frames(u, states)):
            for equation in self.equations:
                yield equation, frame, step
