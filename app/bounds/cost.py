"""Splitting an objective into a quadratic cost on each cell, and a rest that is proved convex."""

from functools import cached_property, partial

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.discrete.assembly.assembler import degree_limit, differentiate
from app.discrete.assembly.variables import Stack
from app.discrete.level import MeshLevel
from app.discrete.objectives import separation
from app.forms import rules
from app.forms.convexity import Convexity
from app.forms.terms import degree, terms
from app.numerics.matrix import Matrix


class Cost:
    """The quadratic terms in u alone, over cells. Raises `Unsuitable` unless every term of the
    objective is convex by its form.

    Attributes:
        form: those terms, with whatever lower ones a square such as (u - d)**2 holds.
    """

    def __init__(self, level: MeshLevel) -> None:
        problem = level.problem
        assembler = level.assembler
        time = level.problem.time
        if not level.objective.convex:
            raise Unsuitable("the state equation is not linear, so the problem need not be convex")
        others = [*problem.states, *(time.earlier.values() if time else ())]
        variables = [*problem.unknowns, *others]
        own = []
        for form in (problem.objective, problem.final):
            for given in () if form is None else form.integrals():
                integral = rules.with_fixed_rule(given, degree_limit(problem))
                proof = Convexity(
                    variables, partial(separation.never_negative, assembler, integral)
                )
                for weight, factors in terms(integral.integrand(), variables):
                    term = weight * ufl.product(factors)
                    if not proof.of_term(weight, factors):
                        named = str(ufl.product(factors))[:80]
                        raise Unsuitable(f"the term {named} is not plainly convex")
                    order = degree(term, variables)
                    if order > 1 and separation.has_negative_weights(given, integral):
                        raise Unsuitable(
                            "a quadrature rule has a negative weight; give dx(degree=4)"
                        )
                    steady = not degree(term, [*others, *([time.t] if time else [])])
                    on_cells = form is problem.objective and integral.integral_type() == "cell"
                    if order == 2 and steady and on_cells:
                        own.append(integral.reconstruct(term))
        self.level = level
        self.form = ufl.Form(own)
        self._assembler = assembler
        self._unknowns = assembler.variables.unknowns
        self._dt = assembler.variables.dt
        self._shares = fem.Function(fem.functionspace(level.space.mesh, ("DG", 0)))
        self._dofs = self._shares.function_space.dofmap.list[: len(level.space.cells), 0]
        self._values = Stack([fem.Function(u.function_space) for u in self._unknowns.functions])

    def by_step(self, u: NDArray) -> NDArray:
        return u.reshape(len(self._assembler.variables.steps), self._unknowns.size)

    def hessian(self, shares: Floats) -> Matrix:
        """In one step, of the sum of the cells' costs over their shares."""
        self._shares.x.array[self._dofs] = shares / self._dt
        self._shares.x.scatter_forward()
        return self._assembler.matrix(self._grid, self._unknowns, self._unknowns)

    def on_cells(self, u: Floats) -> Floats:
        """Each cell's part of u·Au / 2, for the cost's Hessian A."""
        total = np.zeros(len(self._dofs))
        for values in self.by_step(u):
            self._values.assign(values)
            total += self._assembler.vector(self._squares, self._shares.function_space)[self._dofs]
        return np.maximum(total, 0.0) * self._dt / 2

    @cached_property
    def _grid(self) -> list[list[ufl.Form]]:
        shared = _times(self._assembler.adopt(self.form), 1 / self._shares)
        return [differentiate(row, self._unknowns) for row in differentiate(shared, self._unknowns)]

    @cached_property
    def _squares(self) -> ufl.Form:
        form = self._assembler.adopt(self.form)
        for _ in range(2):
            pairs = zip(self._unknowns.functions, self._values.functions, strict=True)
            parts = [expand_derivatives(ufl.derivative(form, u, along)) for u, along in pairs]
            form = ufl.Form([integral for part in parts for integral in part.integrals()])
        return _times(form, ufl.TestFunction(self._shares.function_space))


def _times(form: ufl.Form, factor: ufl.core.expr.Expr) -> ufl.Form:
    return ufl.Form([part.reconstruct(part.integrand() * factor) for part in form.integrals()])
