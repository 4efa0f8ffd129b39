"""Proving that an integrand is convex, by the rules of disciplined convex programming.

A failed proof says nothing: the integrand may still be convex.
"""

from collections.abc import Callable, Collection
from dataclasses import dataclass

import ufl
from ufl import classes
from ufl.algorithms.renumbering import renumber_indices

from app.forms.terms import Expr, degree, exponent, products, weighted


@dataclass(frozen=True)
class Convexity:
    """`never_negative` decides for an expression that is free of the variables. Those of these
    that are `positive` are kept from falling below zero."""

    variables: Collection[Expr]
    never_negative: Callable[[Expr], bool]
    positive: Collection[Expr] = ()

    def of_sum(self, expression: Expr, weight: Expr | float = 1.0) -> bool:
        terms = products(expression, self.variables)
        return all(self.of_term(weight * w, rest) for w, rest in terms)

    def of_term(self, weight: Expr, factors: list[Expr]) -> bool:
        if sum(degree(factor, self.variables) for factor in factors) <= 1:
            return True
        if len(factors) == 2:
            return self._is_square(weight, *factors)
        if len(factors) > 2:
            return False
        node = factors[0]
        operands = node.ufl_operands
        if isinstance(node, classes.IndexSum):
            return self.of_sum(operands[0], weight)
        if isinstance(node, classes.Inner | classes.Dot):
            return self._is_square(weight, *operands)
        return self._is_convex(node) and self.never_negative(weight)

    def is_never_negative(self, weight: Expr, factors: list[Expr]) -> bool:
        """Of a term, whether it is convex or not."""
        if len(factors) == 1 and isinstance(factors[0], classes.IndexSum):
            inner = products(factors[0].ufl_operands[0], self.variables)
            return all(self.is_never_negative(weight * w, rest) for w, rest in inner)
        if len(factors) == 1 and isinstance(factors[0], classes.Inner | classes.Dot):
            factors = list(factors[0].ufl_operands)
        if len(factors) == 2 and self._is_square(weight, factors[0], factors[1], affine=False):
            return True
        scalars = not any(factor.ufl_shape for factor in factors)
        signs = map(self._is_never_negative, factors)
        return scalars and all(signs) and self.never_negative(weight)

    def _is_square(self, weight: Expr, a: Expr, b: Expr, affine: bool = True) -> bool:
        first, a = self._unscaled(a)
        second, b = self._unscaled(b)
        same = a == b or (not a.ufl_free_indices and renumber_indices(a) == renumber_indices(b))
        fits = bool(same) and (not affine or self._is_affine(a))
        return fits and self.never_negative(weight * first * second)

    def _unscaled(self, tensor: Expr) -> tuple[Expr, Expr]:
        """UFL writes k * T as the tensor of the components k * T[i]."""
        if isinstance(tensor, classes.ComponentTensor):
            component, indices = tensor.ufl_operands
            weight, (entry, *others) = weighted(component, self.variables)
            whole = isinstance(entry, classes.Indexed) and entry.ufl_operands[1] == indices
            if whole and not others:
                return weight, entry.ufl_operands[0]
        return ufl.as_ufl(1.0), tensor

    def _is_affine(self, expression: Expr) -> bool:
        return degree(expression, self.variables) <= 1

    def _is_convex(self, node: Expr) -> bool:
        operands = node.ufl_operands
        if isinstance(node, classes.Cosh | classes.Abs):
            return self._is_affine(operands[0])
        if isinstance(node, classes.Exp | classes.MaxValue):
            return all(map(self.of_sum, operands))
        if isinstance(node, classes.Power) and (power := exponent(node)) >= 1:
            base = operands[0]
            if power % 2 == 0 and self._is_affine(base):
                return True
            return self._is_never_negative(base) and self.of_sum(base)
        return False

    def _is_never_negative(self, node: Expr) -> bool:
        operands = node.ufl_operands
        if not degree(node, self.variables):
            return not node.ufl_free_indices and self.never_negative(node)
        if isinstance(node, classes.Sum | classes.Product | classes.Division):
            return all(map(self._is_never_negative, operands))
        if isinstance(node, classes.MaxValue):
            return any(map(self._is_never_negative, operands))
        if isinstance(node, classes.Inner | classes.Dot):
            return bool(operands[0] == operands[1])
        if isinstance(node, classes.Power):
            return exponent(node) % 2 == 0 or self._is_never_negative(operands[0])
        plain = classes.Abs | classes.Exp | classes.Cosh | classes.Sqrt
        return isinstance(node, plain) or node in self.positive
