"""The objective's forms as a sum of products, and what the form of each shows of it."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import groupby

import ufl
from dolfinx import fem
from ufl import classes
from ufl.corealg.traversal import traverse_unique_terminals

from app.core import parallel
from app.discrete.assembly.assembler import Assembler, degree_limit
from app.discrete.assembly.dependence import variables_of
from app.discrete.objectives.terms import Term
from app.forms import rules
from app.forms.convexity import Convexity
from app.forms.terms import Expr, degree, products
from app.problem.functions import Piecewise, is_piecewise_constant, is_piecewise_linear
from app.problem.time import Clock


@dataclass(frozen=True)
class Summand:
    """A `weight` that is free of the variables, times `factors` that are not.

    Attributes:
        integral: that it stands in, with its rule of quadrature fixed.
        negative_rule: whether that rule has a negative weight, and is not exact.
        is_cost: whether it is quadratic in u alone, and in the objective's own form.
    """

    weight: Expr
    factors: list[Expr]
    integral: classes.Integral
    term: Term
    negative_rule: bool
    is_cost: bool
    proof: Convexity

    @cached_property
    def integrand(self) -> Expr:
        return self.weight * ufl.product(self.factors)

    @property
    def doubt(self) -> str | None:
        """Why it is not proved convex, if it is not. Collective."""
        if not self.proof.of_term(self.weight, self.factors):
            return f"the term {str(ufl.product(self.factors))[:80]} is not plainly convex"
        if self.negative_rule and degree(self.integrand, self.proof.variables) > 1:
            return "a quadrature rule has a negative weight; give dx(degree=4)"
        return None


def summands(
    assembler: Assembler, terms: Sequence[Term], positive: Collection[Expr] = ()
) -> Iterator[Summand]:
    """Of the terms that have a form; any other is convex and never negative. `positive` are the
    unknowns that their bounds keep from falling below zero."""
    variables = variables_of(assembler.problem)
    states = variables[len(assembler.problem.unknowns) :]
    for term in terms:
        for given in () if term.written is None else term.written.integrals():
            integral = rules.with_fixed_rule(given, degree_limit(assembler.problem))
            negative = rules.has_negative_weights(given, integral)
            proof = Convexity(variables, partial(_never_negative, assembler, integral), positive)
            for weight, factors in products(integral.integrand(), variables):
                product = weight * ufl.product(factors)
                alone = term is terms[0] and not degree(product, states)
                is_cost = alone and degree(product, variables) == 2
                yield Summand(weight, factors, integral, term, negative, is_cost, proof)


def form_of(parts: Iterable[Summand]) -> ufl.Form:
    return ufl.Form([part.integral.reconstruct(part.integrand) for part in parts])


def first_doubt(parts: Iterable[Summand], linear_states: bool) -> str | None:
    """Why their sum is not proved convex in u, if it is not."""
    if not linear_states:
        return "the state equation is not linear, so the problem need not be convex"
    return next(filter(None, (part.doubt for part in parts)), None)


def constant_of(parts: Iterable[Summand], assembler: Assembler) -> float:
    """The value of those without factors, as they are written: a square is not multiplied out."""
    constants = (part for part in parts if not part.factors and part.weight != 0)
    clock = assembler.variables
    total = 0.0
    for term, own in groupby(constants, lambda part: part.term):
        form = assembler.adopt(form_of(own))
        for step in term.steps:
            clock.set_clock(clock.times[step])
            total += term.weight * assembler.scalar(form)
    return total


def _never_negative(assembler: Assembler, integral: classes.Integral, weight: Expr) -> bool:
    """At the points where the integral is evaluated, in every step."""
    if all(map(_is_number, traverse_unique_terminals(weight))):
        return float(weight) >= 0
    if _is_plainly_not_negative(assembler, weight):
        return True
    form = assembler.adopt(ufl.Form([integral.reconstruct(ufl.conditional(weight < 0, 1.0, 0.0))]))
    return all(assembler.scalar(form) == 0 for _ in assembler.variables.at_each_time(form))


def _is_plainly_not_negative(assembler: Assembler, weight: Expr) -> bool:
    """Most weights are products of such data, and need no form to be compiled."""
    if isinstance(weight, classes.Sum | classes.Product | classes.Division):
        return all(_is_plainly_not_negative(assembler, part) for part in weight.ufl_operands)
    if isinstance(weight, fem.Function):
        nodal = is_piecewise_constant(weight) or is_piecewise_linear(weight)
        steady = isinstance(weight, Piecewise) or len(assembler.variables.times) == 1
        return nodal and steady and not parallel.anywhere(assembler.comm, weight.x.array < 0)
    if _is_number(weight):
        return float(weight) >= 0
    return isinstance(weight, classes.Abs | classes.Exp | classes.Sqrt)


def _is_number(terminal: Expr) -> bool:
    """UFL may try for ever to make a float of anything else, such as a cell's diameter."""
    if isinstance(terminal, fem.Constant):
        return not (terminal.ufl_shape or isinstance(terminal, Clock))
    return isinstance(terminal, classes.ScalarValue | classes.Zero)
