"""A form of the objective, as a function of the variables' coefficients in one step."""

from collections.abc import Sequence
from functools import partial

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.assembler import Assembler, differentiate
from app.discrete.assembly.operators import Hessian, Operator
from app.discrete.assembly.variables import Frame
from app.discrete.objectives.terms import Term
from app.forms.jumps import switches
from app.numerics.matrix import Matrix
from app.problem.functions import is_piecewise_linear

DAMPING = 1e-8  # of the largest curvature; it changes Newton's steps, never their limit


class Functional(Term):
    """`weight` times a form, in each of these steps. A quadratic is assembled once and for all.

    `rest` has the variables of each step for u = 0, unless they all vanish.

    Attributes:
        at_rest: the value and the derivatives in each step, where the Hessian is first assembled.
    """

    def __init__(
        self,
        assembler: Assembler,
        form: ufl.Form,
        steps: Sequence[int],
        weight: float = 1.0,
        rest: Sequence[Frame] | None = None,
    ) -> None:
        self.assembler = assembler
        self.comm = assembler.comm
        self.steps = steps
        self.weight = weight
        variables = self._variables = assembler.variables
        self._value = assembler.adopt(form)
        self.written = form
        self.form: ufl.Form = assembler.powers.lifted(self._value)
        self._first = [differentiate(self.form, stack) for stack in variables.stacks]
        self.hessian = self.own(Hessian(assembler, self._first))
        # The derivative of abs, min or max branches, which a constant Hessian does not show.
        self.branches = any(
            switches(integral.integrand(), variables.functions)
            for column in self._first
            for form in column
            for integral in form.integrals()
        )
        self.quadratic = all(block.constant for block in self.hessian.blocks.values())
        if self.hessian.blocks.keys() <= {(0, 0)}:
            self.rank = 0
        self._damping: Operator | None = None
        self.at_rest: dict[int, tuple[float, Frame]] = {}
        self._rest = rest
        if self.quadratic and rest is None:
            # With zero put in symbolically, most objectives have nothing left to integrate.
            zero = {function: ufl.zero(*function.ufl_shape) for function in variables.functions}
            self._value = expand_derivatives(ufl.replace(expand_derivatives(self._value), zero))
        self._expand()

    def reassemble(self) -> None:
        for block in self.hessian.blocks.values():
            block.outdate()
        if self.quadratic:
            self._expand()

    def evaluate(self, frame: Frame, step: int, gradient: Frame) -> float:
        if self.quadratic:
            value, linear = self.at_rest[step]
            if self._rest is not None:
                frame = [x - c for x, c in zip(frame, self._rest[step], strict=True)]
            curved = self._variables.zeros()
            self.hessian.add_product(curved, frame, step, 1.0)
            terms = [x @ (b + h / 2) for x, b, h in zip(frame, linear, curved, strict=True)]
            value += parallel.total(self.comm, terms)
            derivatives: Frame = [b + h for b, h in zip(linear, curved, strict=True)]
        else:
            self._variables.move_to(frame, step)
            value, derivatives = self._assemble()
        for total, derivative in zip(gradient, derivatives, strict=True):
            total += self.weight * derivative
        return self.weight * value

    def blows_up(self) -> bool:
        """Whether a root or a power makes the Hessian infinite at rest."""
        stacks = range(len(self._variables.stacks))

        def diagonals(step: int) -> Floats:
            self.hessian.assemble(step)
            return np.concatenate([self.diagonal(stack, step) for stack in stacks])

        powers = self.assembler.powers
        for step in self.steps if powers.occur_in(self._value) else ():
            self._move_to_rest(step)
            if powers.blow_up(partial(diagonals, step)):
                return True
        return False

    def add_hessian_product(self, total: Frame, directions: Frame, step: int) -> None:
        self.hessian.add_product(total, directions, step, self.weight)

    def blocks(self) -> dict[tuple[int, int], Matrix]:
        return {pair: block[0] for pair, block in self.hessian.blocks.items()}

    def diagonal(self, stack: int, step: int) -> Floats:
        if (block := self.hessian.blocks.get((stack, stack))) is None:
            return np.zeros(self._variables.stacks[stack].size)
        return self.weight * block[step].diagonal()

    def diagonal_by_u(self) -> Floats:
        """Of the Hessian by the flat vector u. The form must count in every step."""
        return self._variables.layout.folded([self.diagonal(0, step) for step in self.steps])

    def linearise(self, frame: Frame, step: int, damped: bool = True) -> None:
        """`damped` keeps a Hessian regular whose curvature may vanish."""
        if self.quadratic:
            return
        self._variables.move_to(frame, step)
        self.hessian.assemble(step)
        cost = self.hessian.blocks.get((0, 0))
        if damped and cost is not None and not cost.constant:
            self._damp(cost, step)

    def _expand(self) -> None:
        """About the rest. At zero a law in kelvin has no value, and a small misfit between large
        temperatures would lose its digits."""
        first = self.steps[0]
        steady = self._rest is None and not self._variables.time_occurs_in(self.form)
        for step in self.steps:
            self._move_to_rest(step)
            known = steady and step != first
            self.at_rest[step] = self.at_rest[first] if known else self._assemble()
            self.hessian.assemble(step)

    def _move_to_rest(self, step: int) -> None:
        variables = self._variables
        variables.move_to(variables.zeros() if self._rest is None else self._rest[step], step)

    def _assemble(self) -> tuple[float, Frame]:
        stacks = zip(self._first, self._variables.stacks, strict=True)
        derivatives = [self.assembler.column(*pair) for pair in stacks]
        return self.assembler.scalar(self._value), derivatives

    def _damp(self, cost: Operator, step: int) -> None:
        """The curvature of a convex energy may vanish, as that of |grad u|^4 does where u = 0."""
        if self._damping is None:
            self._damping = self.own(self._norm())
            self._damping.assemble(0)
        hessian = cost[step]
        norm = self._damping[0]
        curvature = parallel.largest(self.comm, hessian.diagonal() / norm.diagonal())
        hessian.mat.axpy(DAMPING * curvature or 1.0, norm.mat)

    def _norm(self) -> Operator:
        assembler = self.assembler
        unknowns = self._variables.unknowns
        weight = fem.Constant(assembler.space.mesh, assembler.space.extent() ** -2.0)
        square = sum(
            weight * ufl.inner(u, u) + (ufl.grad(u) ** 2 if is_piecewise_linear(u) else 0)
            for u in assembler.problem.unknowns
        )
        gradient = differentiate(assembler.adopt(square / 2 * assembler.sites.measure), unknowns)
        return Operator.derivatives(assembler, gradient, unknowns)[0]
