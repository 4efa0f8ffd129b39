"""From a problem on one mesh to its objective."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from app.discrete.assembly.variables import Frame
from app.discrete.checks import objective as checks
from app.discrete.checks.idle_terms import idle_terms
from app.discrete.checks.missed_data import MissedData
from app.discrete.checks.steps import refuse_steps
from app.discrete.checks.verification import Verification
from app.discrete.objectives.control import Control
from app.discrete.objectives.energy import Energy
from app.discrete.objectives.functional import Functional
from app.discrete.objectives.separation import separate
from app.discrete.objectives.terms import Term
from app.discrete.objectives.tracking import Tracking
from app.discrete.options import DiscreteOptions
from app.discrete.states.equation import Equation
from app.discrete.states.parts import StatePart, multipliers
from app.discrete.states.point_terms import PointTerm
from app.discrete.states.space import StateSpace
from app.discrete.states.start import StateStart
from app.discrete.states.states import States
from app.discrete.states.values import StateBoundary, given_state, refuse_idle
from app.discrete.unknowns.constraints import (
    BoundaryValues,
    boundary_values,
    constraints,
    facets_of,
)
from app.discrete.unknowns.unknowns import Unknowns
from app.numerics.matrix import Owner
from app.numerics.multigrid import Transfer
from app.problem.checks import for_each_state, listed
from app.problem.domain import field_notes
from app.problem.time import signal_notes
from app.protocols import Capability, Point


class Discretisation(Owner):
    """Assembles the objective, and refuses one that the solvers cannot minimise.

    Args:
        held: the boundary values of u, and by default those of the states.
        transfers: lead down from the scalar linear functions; on the first mesh there are none.
        probe: asks for the costly checks, which one mesh needs.
        coarsest: the unknowns on the mesh where the search for this one's support began.
    """

    def __init__(
        self,
        unknowns: Unknowns,
        held: BoundaryValues,
        transfers: Sequence[Transfer],
        options: DiscreteOptions,
        probe: bool,
        coarsest: Unknowns | None,
    ) -> None:
        assembler = self._assembler = unknowns.assembler
        problem = self._problem = assembler.problem
        variables = self._variables = assembler.variables
        self._unknowns = unknowns
        self._coarsest = coarsest
        self.equations: list[Equation] = []
        self._unfilled_notes = checks.check_unfilled(problem, assembler.comm)
        if assembler.space.dim == 1:
            checks.check_intervals(assembler.space, unknowns.vertices)
        if probe:
            refuse_steps(problem, assembler.space)
        for group in (group for group in held if group is not None):
            facets_of(assembler.space, assembler.domain, group)  # refuses a missing one at once
        limits = constraints(unknowns, held)
        states = rest = None
        if problem.states:
            self._add_equations(held, transfers, options)
            for equation in self.equations:
                checks.check_equation(equation, unknowns.vertices if probe else None)
            states = self._states()
            rest = checks.at_rest(states, np.clip(0.0, limits.lower, limits.upper), probe)
        functional = self.own(
            Functional(assembler, problem.objective, variables.steps, variables.dt, rest)
        )
        checks.check_functional(functional, limits, unknowns.piecewise_constant)
        further = list(map(self.own, self._further_terms(rest)))
        self.terms = [functional, *further]
        self.objective: Energy | Control
        if states is None:
            assert not further, "only a problem with a state has further terms"
            given = transfers if unknowns.plain else ()
            self.objective = self.own(Energy(functional, limits, given, options.linear))
        else:
            below = transfers if unknowns.plain else None
            self.objective = self.own(Control(functional, further, limits, states, below, options))
            if not states.linear:
                checks.require_finite(assembler.comm, self.objective.origin.value)
        if unknowns.piecewise_constant:
            self.objective.separate_by(
                partial(separate, assembler, self.terms, self.objective.convex)
            )
        else:
            self.objective.capabilities |= Capability.SHAPE_DERIVATIVE
        if probe:
            checks.check_shape(self.objective, functional, unknowns)

    @property
    def point_loads(self) -> list[PointTerm]:
        return [term for equation in self.equations for term in equation.point_loads]

    @cached_property
    def verification(self) -> Verification:
        return Verification(self._unknowns, self.terms, self.equations)

    def notes(self) -> list[str]:
        """What the user should know of the problem as it was understood."""
        problem = self._problem
        movable = self._variables.layout.by_step(self.objective.movable).any(axis=0)
        free = dict(zip(problem.unknowns, self._variables.unknowns.split(movable), strict=True))
        free |= {y: e.free for y, e in zip(problem.states, self.equations, strict=True)}
        notes = idle_terms(self._assembler, free)
        notes += self._unfilled_notes
        notes += field_notes(self._assembler.domain) + signal_notes(problem.time)
        notes += [note for term in self.terms for note in term.notes]
        for equation, guess in zip(self.equations, for_each_state(problem, "guess"), strict=True):
            name = equation.space.name
            notes += [note for term in equation.point_loads for note in term.notes(equation.free)]
            if equation.space.gauges:
                notes.append(f"The pressure in {name} is free up to a constant: its mean is zero.")
            if equation.linear and guess is not None:
                notes.append(f"The guess for {name} has no effect: its equation is linear.")
            if equation.rebalanced:
                notes.append(
                    f"The boundary values of {name} were scaled by under 0.1 %, so that inflow "
                    "and outflow balance on this mesh."
                )
        return notes

    def verify(self, point: Point) -> list[str]:
        """Check a point against the user's own forms. Raises, or returns notes."""
        notes = self.verification.notes(point, self.objective)
        # Where a needle is missed, a finer rule is no remedy.
        return self._missed or notes + self._missed_in_search

    def misfit(self, point: Point) -> float | None:
        if self._problem.misfit is None:
            return None
        total = 0.0
        form = self._assembler.adopt(self._problem.misfit)
        for step, frame in enumerate(self._variables.frames(point.u, point.state)):
            self._variables.move_to(frame, step)
            total += self._variables.dt * self._assembler.scalar(form)
        return max(total, 0.0) ** 0.5

    @cached_property
    def _missed(self) -> list[str]:
        return MissedData(self._unknowns).notes()

    @cached_property
    def _missed_in_search(self) -> list[str]:
        return [] if self._coarsest is None else MissedData(self._coarsest).search_notes()

    def _further_terms(self, rest: list[Frame] | None) -> Iterator[Term]:
        """Those beside the objective's own form. `rest` has the variables for u = 0."""
        for sensors in listed(self._problem.sensors):
            yield Tracking(self._assembler, sensors)
        if self._problem.final is not None:
            final = Functional(
                self._assembler, self._problem.final, self._variables.steps[-1:], rest=rest
            )
            yield final  # first, so that it is freed if it is refused
            checks.check_finite(final)

    def _add_equations(
        self, default: BoundaryValues, transfers: Sequence[Transfer], options: DiscreteOptions
    ) -> None:
        problem = self._problem
        given: Any = problem.state_dirichlet
        each = given if isinstance(given, list | tuple) else [given] * len(problem.states)
        idle = []
        for y, residual, own in zip(problem.states, problem.equations, each, strict=True):
            root = StatePart(y.function_space, y.function_space)
            parts = multipliers(root, y, residual)
            held = default if own is None else boundary_values(own)
            boundary = StateBoundary(self._assembler, y.name, root, parts, held)
            if own is None:
                idle.append(boundary.idle)
            elif boundary.idle:
                raise refuse_idle(boundary.idle[0], y.name)
            space = StateSpace(
                self._assembler, y.name, root, parts, ~boundary.fixed, transfers, options
            )
            self.equations.append(self.own(Equation(self.own(space), y, residual, boundary.values)))
        # A group of `dirichlet` must hold u or some state.
        for group in idle[0] if idle and self._unknowns.piecewise_constant else ():
            if all(group in groups for groups in idle):
                raise refuse_idle(group, "a state")

    def _states(self) -> States:
        problem = self._problem
        guesses, initials = (for_each_state(problem, name) for name in ("guess", "initial"))
        rows = []
        starts = {}
        for y, equation, guess, initial in zip(
            problem.states, self.equations, guesses, initials, strict=True
        ):
            if initial is None and problem.time and y in problem.time.earlier:
                initial = 0.0
            what = f"the initial value of {y.name}"
            values, given = given_state(self._assembler, what, equation.space.root, initial, 0.0)
            rows.append(values)
            if not equation.linear:
                starts[equation] = StateStart(equation, guess, values, given)
        checks.require_finite(self._assembler.comm, *rows)
        return States(self._variables, self.equations, np.concatenate(rows), starts)
