"""Splitting an objective into a quadratic cost on each cell, and a rest that is proved convex."""

from functools import cached_property

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import NDArray
from ufl.algorithms import expand_derivatives

from app.core.arrays import Floats
from app.core.errors import Unsuitable
from app.discrete.assembly.assembler import differentiate
from app.discrete.assembly.variables import Stack
from app.discrete.level import MeshLevel
from app.discrete.objectives.summands import first_doubt, form_of, summands
from app.forms.terms import degree
from app.numerics.matrix import Matrix, Owner


class Cost(Owner):
    """The quadratic terms in u alone, over cells. Raises `Unsuitable` unless every term of the
    objective is convex by its form.

    Attributes:
        form: those terms, with whatever lower ones a square such as (u - d)**2 holds.
    """

    def __init__(self, level: MeshLevel) -> None:
        assembler = level.assembler
        parts = list(summands(assembler, level.discretisation.terms))
        if doubt := first_doubt(parts, level.objective.convex):
            raise Unsuitable(doubt)
        clock = [level.problem.time.t] if level.problem.time else []
        steady = (part for part in parts if part.is_cost and not degree(part.integrand, clock))
        self.level = level
        self.form = form_of(part for part in steady if part.integral.integral_type() == "cell")
        self._assembler = assembler
        self._unknowns = assembler.variables.unknowns
        self._dt = assembler.variables.dt
        self._steps = len(assembler.variables.steps)
        self._layout = assembler.variables.layout
        self._shares = fem.Function(fem.functionspace(level.space.mesh, ("DG", 0)))
        self._dofs = self._shares.function_space.dofmap.list[: len(level.space.cells), 0]
        self._values = Stack([fem.Function(u.function_space) for u in self._unknowns.functions])

    def blocks(self, u: NDArray) -> NDArray:
        """A row for each part of u on which a `hessian` acts: for each step, unless a steady
        unknown ties the steps together."""
        return u[None] if any(self._layout.steady) else self._layout.by_step(u)

    def hessian(self, shares: Floats) -> Matrix:
        """On one of the `blocks`, of the sum of the cells' costs over their shares."""
        self._shares.x.array[self._dofs] = shares / self._dt
        self._shares.x.scatter_forward()
        step = self._assembler.matrix(self._forms, self._unknowns, self._unknowns)
        if not any(self._layout.steady):
            return step
        with step:
            return Matrix(self._layout.folded_matrix([step.mat] * self._steps))

    def times(self, u: Floats, hessian: Matrix | None = None) -> Floats:
        """The product with a `hessian`; by default with that for the shares one."""
        return np.concatenate([(hessian or self._plain) @ block for block in self.blocks(u)])

    def on_cells(self, u: Floats) -> Floats:
        """Each cell's part of u·Au / 2, for the cost's Hessian A."""
        total = np.zeros(len(self._dofs))
        for values in self._layout.by_step(u):
            self._values.assign(values)
            total += self._assembler.vector(self._squares, self._shares.function_space)[self._dofs]
        return np.maximum(total, 0.0) * self._dt / 2

    @cached_property
    def _plain(self) -> Matrix:
        return self.own(self.hessian(np.ones(len(self._dofs))))

    @cached_property
    def _forms(self) -> list[list[ufl.Form]]:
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
