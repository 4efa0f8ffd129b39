"""From a problem on one mesh to its objective."""

from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.discrete.assembly.assembler import Assembler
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
from app.discrete.objectives.tracking import Tracking
from app.discrete.states.equation import Equation
from app.discrete.states.parts import StatePart, multipliers
from app.discrete.states.point_terms import PointTerm
from app.discrete.states.space import StateSpace
from app.discrete.states.start import StateStart
from app.discrete.states.states import States
from app.discrete.states.values import StateBoundary, initial_state, refuse_idle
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
from app.problem.domain import Domain, field_notes
from app.problem.problem import Problem
from app.problem.time import signal_notes
from app.protocols.objective import Capability, Point
from app.sparsity.incidence import Incidence


class Discretisation(Owner):
    """`held` are the boundary values of u, and by default those of the states. `transfers` lead
    down from the scalar linear functions; on the first mesh there are none. `probe` asks for the
    costly checks, which one mesh needs. `coarsest` looks at the mesh that this one stems from."""

    def __init__(
        self,
        problem: Problem,
        domain: Domain,
        assembler: Assembler,
        unknowns: Unknowns,
        vertices: Incidence,
        held: BoundaryValues,
        transfers: Sequence[Transfer],
        probe: bool,
        coarsest: MissedData | None,
    ) -> None:
        super().__init__()
        self._problem = problem
        self._domain = domain
        self._assembler = assembler
        self._vertices = vertices
        self._transfers = transfers
        self._incidence = unknowns.incidence
        # A relaxation finds its optimum on each mesh, whatever the coarser ones have seen.
        self._coarsest = None if unknowns.piecewise_constant else coarsest
        self.equations: list[Equation] = []
        self.sensors: list[Tracking] = []
        self.point_loads: list[PointTerm] = []
        variables = assembler.variables
        self._probe = probe
        checks.check_unknowns(problem, assembler.comm)
        if domain.dim == 1:
            checks.check_intervals(assembler.space, vertices)
        if probe:
            refuse_steps(problem, assembler.space)
        for group in (group for group in held if group is not None):
            facets_of(assembler.space, domain, group)  # a missing one is refused, needed or not
        limits = constraints(problem, domain, assembler, unknowns, held)
        states = rest = None
        if problem.state is not None:
            states = self._states(held, holds_u=not unknowns.piecewise_constant)
            rest = self._at_rest(states, np.clip(0.0, limits.lower, limits.upper))
        functional = self.own(
            Functional(assembler, problem.objective, variables.steps, variables.dt, rest)
        )
        checks.check_functional(functional, limits, unknowns.piecewise_constant)
        self.objective: Energy | Control
        if states is None:
            self.objective = self.own(
                Energy(functional, limits, transfers if unknowns.plain else ())
            )
        else:
            self.objective = self.own(
                Control(
                    functional,
                    self._others(rest),
                    limits,
                    states,
                    transfers if unknowns.plain else None,
                )
            )
            if not states.linear:
                checks.require_finite(assembler.comm, self.objective.origin.value)
        self.objective.price = float(problem.price)
        if unknowns.piecewise_constant:
            self.objective.separate_by(partial(separate, problem, assembler, self.objective.convex))
        else:
            self.objective.capabilities |= Capability.SHAPE_DERIVATIVE
        if probe:
            checks.check_shape(self.objective, functional, unknowns)

    def notes(self) -> list[str]:
        """What the user should know of the problem as it was understood."""
        problem = self._problem
        variables = self._assembler.variables
        movable = self.objective.movable.reshape(len(variables.steps), -1).any(axis=0)
        free = dict(zip(problem.unknowns, variables.unknowns.split(movable), strict=True))
        free |= {y: e.free for y, e in zip(problem.states, self.equations, strict=True)}
        notes = idle_terms(problem, self._domain, self._assembler.facets, free)
        notes += checks.unfilled_notes(problem, self._assembler.comm)
        notes += field_notes(self._domain) + signal_notes(problem.time)
        notes += [note for term in self.sensors for note in term.notes]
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
        formless = self.objective.l1_term(point.u)
        variables = self._assembler.variables
        for term in self.sensors:
            for step in variables.steps:
                formless += term.evaluate(self._frame(point, step), step, variables.zeros())
        gain = self.objective.gain(point)
        notes = self._verification.notes(point, formless, gain, self._cells_of(point))
        # Where a needle is missed, a finer rule is no remedy.
        return self._missed or notes + self._missed_in_search

    def quadrature_change(self, point: Point) -> float:
        """What finer quadrature would add to the point's value."""
        return self._verification.finer_change(point, self._cells_of(point))

    def misfit(self, point: Point) -> float | None:
        if self._problem.misfit is None:
            return None
        assembler = self._assembler
        total = 0.0
        form = assembler.adopt(self._problem.misfit)
        for step in assembler.variables.steps:
            assembler.variables.move_to(self._frame(point, step), step)
            total += assembler.variables.dt * assembler.scalar(form)
        return max(total, 0.0) ** 0.5

    @cached_property
    def _missed(self) -> list[str]:
        return MissedData(self._problem, self._assembler, self._vertices).notes()

    @cached_property
    def _missed_in_search(self) -> list[str]:
        return [] if self._coarsest is None else self._coarsest.search_notes()

    @cached_property
    def _verification(self) -> Verification:
        return Verification(self._problem, self._assembler, self.equations)

    def _cells_of(self, point: Point) -> Mask | None:
        """Outside its support, an energy is what it is for u = 0."""
        if point.state is not None or self._assembler.sites.facets is not None:
            return None
        return self._incidence.sites_at(self._incidence.active(point.u))

    def _frame(self, point: Point, step: int) -> list[Floats]:
        variables = self._assembler.variables
        return variables.frame(
            point.u, variables.no_states() if point.state is None else point.state, step
        )

    def _at_rest(self, states: States, u: Floats) -> list[Frame] | None:
        """The variables in each step for this u, or None if they all vanish."""
        assembler = self._assembler
        variables = self._assembler.variables
        table = checks.states_at_rest(states, u)
        rest = [variables.frame(u, table, step) for step in variables.steps]
        for equation in self.equations:
            if not equation.linear:
                checks.check_at_rest(equation, assembler, rest, self._probe)
        return rest if parallel.anywhere(assembler.comm, table) else None

    def _others(self, rest: list[Frame] | None) -> list[Functional | Tracking]:
        problem = self._problem
        variables = self._assembler.variables
        for sensors in listed(problem.sensors):
            stack = 1 + problem.states.index(sensors.function)
            self.sensors.append(self.own(Tracking(variables, stack, sensors)))
        if problem.final is None:
            return [*self.sensors]
        final = self.own(
            Functional(self._assembler, problem.final, variables.steps[-1:], rest=rest)
        )
        checks.check_finite(final)
        return [*self.sensors, final]

    def _states(self, default: BoundaryValues, holds_u: bool) -> States:
        problem = self._problem
        assembler = self._assembler
        roots = [StatePart(y.function_space, y.function_space) for y in problem.states]
        given: Any = problem.state_dirichlet
        each = given if isinstance(given, list | tuple) else [given] * len(roots)
        idle = []
        for y, root, residual, own in zip(
            problem.states, roots, problem.equations, each, strict=True
        ):
            held = default if own is None else boundary_values(own)
            parts = multipliers(root, y, residual)
            boundary = StateBoundary(self._domain, assembler, y.name, root, parts, held)
            if own is None:
                idle.append(boundary.idle)
            elif boundary.idle:
                raise refuse_idle(boundary.idle[0], y.name)
            space = self.own(
                StateSpace(assembler, y.name, root, parts, ~boundary.fixed, self._transfers)
            )
            index = len(self.equations) + 1
            loads = [
                self.own(PointTerm(assembler.variables, index, given))
                for given in listed(problem.point_loads)
                if given.function is y
            ]
            self.point_loads += loads
            self.equations.append(
                self.own(Equation(assembler, residual, index, space, boundary.values, loads))
            )
        for group in idle[0] if idle and not holds_u else ():
            if all(group in groups for groups in idle):
                raise refuse_idle(group, "a state")
        for equation in self.equations:
            checks.check_equation(equation, assembler, self._vertices if self._probe else None)
        return self._started(roots)

    def _started(self, roots: Sequence[StatePart]) -> States:
        problem = self._problem
        assembler = self._assembler
        guesses, initials = (for_each_state(problem, name) for name in ("guess", "initial"))
        rows = []
        starts = {}
        for y, equation, root, guess, initial in zip(
            problem.states, self.equations, roots, guesses, initials, strict=True
        ):
            if initial is None and problem.time and y in problem.time.earlier:
                initial = 0.0
            rows.append(initial_state(assembler, y.name, root, initial))
            if not equation.linear:
                starts[equation] = StateStart(assembler, equation, root, guess, initial)
        checks.require_finite(assembler.comm, *rows)
        return States(assembler.variables, self.equations, np.concatenate(rows), starts)
