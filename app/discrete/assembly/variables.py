"""Private copies of a problem's functions, in which its forms are assembled."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, pairwise

import numpy as np
import ufl
from dolfinx import fem, la
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.discrete.assembly.layout import Layout
from app.discrete.assembly.space import constants_on
from app.discrete.checks.step_memory import check_steps
from app.discrete.unknowns.sites import Sites
from app.problem.functions import is_steady
from app.problem.problem import Problem
from app.problem.time import clock_copies

type Frame = list[Floats]
"""The values of each of `Variables.stacks` in one step."""


def owned_size(V: fem.FunctionSpace) -> int:
    return int(V.dofmap.index_map.size_local * V.dofmap.index_map_bs)


def assign(function: fem.Function, values: Floats) -> None:
    function.x.array[: len(values)] = values
    function.x.scatter_forward()


def gathered(vector: la.Vector) -> Floats:
    """The owned entries, after those of the ghosts have been added to them."""
    vector.scatter_reverse(la.InsertMode.add)
    return np.array(vector.array[: vector.index_map.size_local * vector.block_size])


class Stack:
    """Functions whose owned coefficients, one function after the other, make one vector."""

    def __init__(self, functions: Sequence[fem.Function]) -> None:
        self.functions = list(functions)
        self.sizes = [owned_size(function.function_space) for function in functions]
        self.size = sum(self.sizes)
        self._slices = [slice(*ends) for ends in pairwise(accumulate(self.sizes, initial=0))]

    def split(self, values: NDArray) -> list[NDArray]:
        return [values[..., part] for part in self._slices]

    def assign(self, values: Floats) -> None:
        for function, part in zip(self.functions, self.split(values), strict=True):
            assign(function, part)


class Variables:
    """The stacks are: all unknowns; each state; and in time, each state one step earlier.

    Over time, u is a flat vector as `layout` says, and the states are a table whose row 0
    holds their initial values. A stationary problem has one step of length one.
    """

    def __init__(self, problem: Problem, sites: Sites) -> None:
        check_steps(problem)
        time = problem.time
        states = problem.states
        self.copies = {u: fem.Function(_space_on(sites, u)) for u in problem.unknowns}
        self.unknowns = Stack(list(self.copies.values()))
        self.states = Stack([fem.Function(y.function_space) for y in states])
        self.copies |= zip(states, self.states.functions, strict=True)
        self.stacks = [self.unknowns, *(Stack([y]) for y in self.states.functions)]
        self.times: Floats = np.zeros(1)
        self.dt = 1.0
        self.clock = None
        self._time = time
        if time is not None:
            self.times = time.times
            self.dt = time.end / time.steps
            self.copies |= clock_copies(time)
            self.clock = self.copies[time.t]
            for y in states:
                self.stacks.append(Stack([fem.Function(y.function_space)]))
                if y in time.earlier:
                    self.copies[time.earlier[y]] = self.stacks[-1].functions[0]
        self.steps = range(len(self.times))
        steady = list(map(is_steady, problem.unknowns))
        self.layout = Layout(sites.mesh.comm, self.unknowns.sizes, steady, len(self.steps), self.dt)
        self.functions = [function for stack in self.stacks for function in stack.functions]

    def no_states(self) -> Floats:
        return np.zeros((len(self.times) + 1, self.states.size))

    def frame(self, u: Floats, states: Floats, step: int) -> Frame:
        """Views, so that writing to them fills `u` and `states`. To be filled, u must be a table
        of the `layout`, and not the flat vector."""
        rows = [step + 1] if self.clock is None else [step + 1, step]
        now = u[step] if u.ndim == 2 else self.layout.in_step(u, step)
        return [now, *(part for row in rows for part in self.states.split(states[row]))]

    def frames(self, u: Floats, states: Floats | None) -> list[Frame]:
        """For each step. None stands for the states of a problem that has none."""
        table = self.no_states() if states is None else states
        return [self.frame(u, table, step) for step in self.steps]

    def zeros(self) -> Frame:
        return [np.zeros(stack.size) for stack in self.stacks]

    def move_to(self, frame: Frame, step: int) -> None:
        for stack, values in zip(self.stacks, frame, strict=True):
            stack.assign(values)
        self.set_clock(self.times[step])

    def set_clock(self, t: float) -> None:
        if self.clock is not None:
            self.clock.value = t

    def at_each_time(self, form: ufl.Form) -> Iterator[None]:
        """Sets the clock to each step, or to one if the adopted form is the same in all."""
        for t in self.times if self.time_occurs_in(form) else self.times[:1]:
            self.set_clock(t)
            yield

    @contextmanager
    def users_clock_at(self, t: float) -> Iterator[None]:
        """For the user's Python functions, which know only the problem's own clock."""
        if self._time is None:
            yield
            return
        clock = self._time.t
        before = clock.value.copy()
        clock.value = t
        try:
            yield
        finally:
            clock.value = before

    def occur_in(self, form: ufl.Form) -> bool:
        return any(function in form.coefficients() for function in self.functions)

    def time_occurs_in(self, form: ufl.Form) -> bool:
        return self.clock is not None and self.clock in form.constants()


def _space_on(sites: Sites, u: fem.Function) -> fem.FunctionSpace:
    return u.function_space if sites.facets is None else constants_on(sites.mesh, u.ufl_shape)
