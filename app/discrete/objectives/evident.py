"""The lower bound that anyone can see: zero for a sum of squares."""

from functools import partial
from itertools import starmap

from app.core import parallel
from app.discrete.assembly.assembler import degree_limit
from app.discrete.assembly.dependence import variables_of
from app.discrete.level import MeshLevel
from app.discrete.objectives.constant_terms import constant_terms
from app.discrete.objectives.separation import has_negative_weights, never_negative
from app.forms import rules
from app.forms.convexity import Convexity
from app.forms.terms import terms


def evident_bound(level: MeshLevel) -> float | None:
    """The terms that are free of u and the states, if no other is ever negative. Sensors, an L1
    term and a price never are."""
    problem = level.problem
    assembler = level.assembler
    objective = level.objective
    variables = variables_of(problem)
    signed = [] if parallel.anywhere(assembler.comm, objective.lower < 0) else problem.unknowns
    positive = [u for u in signed if not u.ufl_shape]
    for form in (problem.objective, problem.final):
        for given in () if form is None else form.integrals():
            integral = rules.with_fixed_rule(given, degree_limit(problem))
            if has_negative_weights(given, integral):
                return None
            proof = Convexity(variables, partial(never_negative, assembler, integral), positive)
            if not all(starmap(proof.is_never_negative, terms(integral.integrand(), variables))):
                return None
    return constant_terms(problem, assembler)
