"""Finding poles in an expression. Quadrature alone would step over them, to a huge finite load."""

from collections.abc import Iterator

import ufl
from dolfinx import fem
from dolfinx.mesh import Mesh
from ufl import classes
from ufl.corealg.traversal import unique_pre_traversal

from app.core import parallel
from app.forms.compile import compile_form
from app.forms.terms import Expr

_SINGULAR = (classes.Division, classes.Power, classes.Ln, classes.Tan)


def has_pole(expression: Expr, mesh: Mesh) -> bool:
    """Whether it is infinite at a node, or one of its divisors changes sign. Collective."""
    risky = [node for node in unique_pre_traversal(expression) if _may_blow_up(node)]
    if not risky:
        return False

    def somewhere(condition: Expr) -> bool:
        form = ufl.conditional(condition, 1.0, 0.0) * ufl.dx(mesh, scheme="vertex", degree=1)
        return parallel.total(mesh.comm, fem.assemble_scalar(compile_form(form, mesh.comm))) > 0

    divisors = (factor for node in risky for factor in _divisors(node))
    return somewhere(abs(expression) > 1e300) or any(
        somewhere(divisor > 0) and somewhere(divisor < 0) for divisor in divisors
    )


def _may_blow_up(node: Expr) -> bool:
    if not isinstance(node, _SINGULAR):
        return False
    last = node.ufl_operands[-1]
    return not isinstance(last, classes.ScalarValue) or (
        isinstance(node, classes.Power) and float(last) < 0
    )


def _divisors(node: Expr) -> Iterator[Expr]:
    if isinstance(node, classes.Tan):
        yield ufl.cos(node.ufl_operands[0])
    elif isinstance(node, classes.Division):
        yield from _factors(node.ufl_operands[1])
    elif isinstance(node, classes.Power):
        yield from _factors(node.ufl_operands[0])


def _factors(node: Expr) -> Iterator[Expr]:
    """Squares and magnitudes vanish with their arguments, without a change of sign."""
    if isinstance(node, classes.Product):
        for operand in node.ufl_operands:
            yield from _factors(operand)
    elif isinstance(node, classes.Power | classes.Abs | classes.Sqrt):
        yield from _factors(node.ufl_operands[0])
    elif not isinstance(node, classes.ScalarValue):
        yield node
