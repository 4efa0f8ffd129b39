"""The reduced objective u -> J(u, y(u)) of a control problem. Its Hessian is never formed."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError, SolverError
from app.discrete.objectives.functional import Functional
from app.discrete.objectives.preconditioner import Preconditioner
from app.discrete.objectives.terms import Term
from app.discrete.options import DiscreteOptions
from app.discrete.states.states import States
from app.numerics.krylov import Accuracy, solve_implicit
from app.numerics.matrix import Action, Matrix
from app.numerics.multigrid import Transfer
from app.protocols import Constraints, Hessian, Objective, Point


class Control(Objective, Hessian):
    """`functional` is the objective's own form, and `others` are the terms beside it.
    `transfers` lead down from u, if it is scalar and linear."""

    def __init__(
        self,
        functional: Functional,
        others: Sequence[Term],
        constraints: Constraints,
        states: States,
        transfers: Sequence[Transfer] | None,
        options: DiscreteOptions,
    ) -> None:
        super().__init__(functional.comm, *constraints)
        self.functional = functional
        self.states = states
        self._variables = states.variables
        self._terms = [functional, *others]
        self.quadratic = states.linear and all(term.quadratic for term in self._terms)
        self.convex = states.linear
        self.step_length = states.variables.layout.durations
        self.preconditioner = self.own(
            Preconditioner(functional, others, states, transfers, options)
        )
        self._linearised_at: Point | None = None

    def evaluate(self, u: Floats) -> Point:
        layout = self._variables.layout
        gradient = layout.zeros()
        adjoints = self._variables.no_states()
        frame = self._variables.frame
        try:
            states = self.states.solve(u)
            value = sum(
                term.evaluate(frame(u, states, step), step, frame(gradient, adjoints, step))
                for term in self._terms
                for step in term.steps
            )
            self.states.linearise(u, states)
            if np.isfinite(value):
                self.states.pull_back(gradient, adjoints)
        except SolverError:
            if self.states.linear:
                raise
            # Where there is no state, the solvers reject the point as they do any that is worse.
            return Point(u, np.inf, np.zeros(len(u)))
        return Point(u, value + self.l1_term(u), layout.folded(gradient), states, adjoints)

    def hessian_times(self, point: Point, direction: Floats, exact: bool = True) -> Floats:
        assert point.state is not None and point.adjoint is not None
        self._linearise(point)
        changes = self.states.respond(direction)
        frame = self._variables.frame
        product = self._variables.layout.zeros()
        by_states = self._variables.no_states()
        for term in self._terms:
            for step in term.steps:
                total = frame(product, by_states, step)
                term.add_hessian_product(total, frame(direction, changes, step), step)
        if exact and not self.states.linear:
            for hessian, step in self.states.second_derivatives(
                point.u, point.state, point.adjoint
            ):
                total = frame(product, by_states, step)
                hessian.add_product(total, frame(direction, changes, step), step, 1.0)
        self.states.pull_back(product, by_states)
        product = self._variables.layout.folded(product)
        if (self.states.linear or not exact) and self.preconditioner.wants_product():
            self.preconditioner.model.learn(
                direction, product - self.separation.curvatures * direction
            )
        return product

    def convex_times(self, point: Point, direction: Floats) -> Floats:
        return self.hessian_times(point, direction, exact=False)

    def sparse_diagonal(self, point: Point) -> Floats:
        self._linearise(point)
        return self.functional.diagonal_by_u()

    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        self._linearise(point)

        def solve(exact: bool) -> tuple[Floats, int]:
            while True:
                patience = self.preconditioner.patience(free)
                try:
                    return solve_implicit(
                        self.comm,
                        lambda direction: free * self.hessian_times(point, free * direction, exact),
                        partial(self.preconditioner.apply, free),
                        free * rhs,
                        accuracy,
                        patience,
                    )
                except SolverError:
                    if patience is None:
                        raise
                    self.linear_iterations += patience
                    self.preconditioner.give_up_short_cut()

        try:
            step, iterations = solve(exact=True)
            if not self.convex and parallel.dot(self.comm, step, free * rhs) < 0:
                step, iterations = solve(exact=False)
        except (InputError, SolverError) as error:
            # A nonlinear equation can make the Hessian indefinite: then Gauss-Newton's serves.
            # And the coarse state equation may be singular though the fine one is not.
            if isinstance(error, InputError) and self.convex:
                raise
            if isinstance(error, SolverError) and not self.preconditioner.drop_states():
                raise
            step, iterations = solve(exact=False)
        self.linear_iterations += iterations
        return step

    def damped_inverse(self, point: Point, root: Matrix) -> Action:
        self._linearise(point)
        return self.preconditioner.damped_inverse(root)

    def forget(self) -> None:
        """All that earlier solves have left."""
        self.preconditioner.destroy()
        self.states.forget()
        self._linearised_at = None

    def reassemble(self) -> None:
        """After the nodes have moved."""
        self.preconditioner.outdate()
        for term in self._terms:
            term.reassemble()
        self.states.reassemble()
        self._linearised_at = None

    def _linearise(self, point: Point) -> None:
        if self.quadratic:
            return
        assert point.state is not None
        self.states.linearise(point.u, point.state)
        if point is not self._linearised_at:
            for term in self._terms:
                for step in term.steps:
                    term.linearise(self._variables.frame(point.u, point.state, step), step)
            self.preconditioner.destroy()
            self._linearised_at = point
