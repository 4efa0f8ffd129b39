"""Roots and fractional powers of the variables, made fit for differentiation.

UFL's derivatives of |y|^p y are 0/0 or 0 times infinity at y = 0, though they have a limit there.
The forms that are made here are only ever differentiated: values come from the user's own.
"""

from collections.abc import Callable, Collection, Iterator

import numpy as np
import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.algorithms import expand_derivatives
from ufl.algorithms.map_integrands import map_integrand_dags
from ufl.corealg.traversal import unique_post_traversal

from app.core import parallel
from app.core.arrays import Floats
from app.forms.terms import Expr, degree, exponent

TINY = 1e-100  # changes no number of any physical size, and its inverse square does not overflow
GROWTH = 10  # of a derivative over fifty decades towards zero, beyond which it has no limit


class Powers:
    def __init__(self, mesh: Mesh, variables: Collection[Expr]) -> None:
        self._comm = mesh.comm
        self._variables = variables
        self._lift = fem.Constant(mesh, TINY)
        self._tilt = fem.Constant(mesh, 0.0)

    def occur_in(self, form: ufl.Form) -> bool:
        return any(self._powers(form))

    def lifted(self, form: ufl.Form) -> ufl.Form:
        """Where a base is zero, its derivatives are their limits, or huge if there are none."""
        if not self.occur_in(form):
            return form
        form = expand_derivatives(form)
        powers = set(self._powers(form))
        # The derivative of abs is zero at zero, which would hide from `blow_up` what lies beside.
        signed = {
            node.ufl_operands[0]
            for power in powers
            for node in unique_post_traversal(power)
            if isinstance(node, classes.Abs) and not (node.ufl_shape or node.ufl_free_indices)
        }

        def change(old: Expr, new: Expr) -> Expr:
            if old in powers:
                new = _with_base(new, new.ufl_operands[0] + self._lift)
            return new + self._tilt if old in signed else new

        return _rebuilt(form, change)

    def levelled(self, form: ufl.Form) -> ufl.Form:
        """Where a base is zero, its power has no derivatives. That suits those of second order in
        an equation, which may be infinite and only steer the steps."""
        powers = set(self._powers(form))

        def change(old: Expr, new: Expr) -> Expr:
            if old not in powers:
                return new
            base = new.ufl_operands[0]
            return _with_base(new, ufl.conditional(base * base < TINY**2, TINY, base))

        return _rebuilt(form, change) if powers else form

    def blow_up(self, derivatives: Callable[[], Floats]) -> bool:
        """Whether these derivatives of lifted forms have no limit."""
        far, near = (parallel.largest(self._comm, x) for x in self._approach(derivatives))
        return near > GROWTH * far

    def fade(self, derivatives: Callable[[], Floats]) -> bool:
        """Whether one of these derivatives of lifted forms is tiny only for its limit of zero."""
        far, near = self._approach(derivatives)
        return parallel.anywhere(self._comm, far > GROWTH * near)

    def _approach(self, derivatives: Callable[[], Floats]) -> list[Floats]:
        """Their sizes close to a base of zero, and far closer. The function assembles them, and is
        called last for their usual values."""
        sizes = []
        for lift, tilt in ((TINY**0.5, TINY**0.5), (TINY, TINY), (TINY, 0.0)):
            self._lift.value = lift
            self._tilt.value = tilt
            sizes.append(np.abs(derivatives()))
        return sizes[:2]

    def _powers(self, form: ufl.Form) -> Iterator[Expr]:
        for integral in form.integrals():
            for node in unique_post_traversal(integral.integrand()):
                if _is_fractional(node) and degree(node.ufl_operands[0], self._variables):
                    yield node


def _is_fractional(node: Expr) -> bool:
    """An exponent that is no plain number may be. Under a negative one, zero has no value."""
    if isinstance(node, classes.Power):
        return not (exponent(node) % 1 == 0 or exponent(node) < 0)
    return isinstance(node, classes.Sqrt)


def _with_base(power: Expr, base: Expr) -> Expr:
    return power._ufl_expr_reconstruct_(base, *power.ufl_operands[1:])


def _rebuilt(form: ufl.Form, change: Callable[[Expr, Expr], Expr]) -> ufl.Form:
    """`change` takes each node, as it was and with its new operands."""

    def rebuild(node: Expr, *operands: Expr) -> Expr:
        return change(node, node._ufl_expr_reconstruct_(*operands) if operands else node)

    return map_integrand_dags(rebuild, form)
