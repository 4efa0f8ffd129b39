"""The lower bound that anyone can see: zero for a sum of squares."""

from functools import partial

import ufl

from app import parallel
from app.discrete.assembly import degree_limit
from app.discrete.level import MeshLevel
from app.discrete.separation import has_negative_weights, never_negative
from app.forms import rules
from app.forms.convexity import Convexity
from app.forms.terms import summands


def evident_bound(level: MeshLevel) -> float | None:
    """The terms that are free of u and the states, if no other is ever negative. Sensors, an L1
    term and a price never are."""
    problem, assembler, objective = level.problem, level.assembler, level.objective
    earlier = problem.time.earlier.values() if problem.time else ()
    variables = [*problem.unknowns, *problem.states, *earlier]
    signed = [] if parallel.anywhere(assembler.comm, objective.lower < 0) else problem.unknowns
    positive = [u for u in signed if not u.ufl_shape]
    clock, bound = assembler.variables, 0.0
    timing = [(problem.objective, clock.times, clock.dt), (problem.final, clock.times[-1:], 1.0)]
    for form, times, length in timing:
        free = []
        for given in () if form is None else form.integrals():
            integral = rules.with_fixed_rule(given, degree_limit(problem))
            if has_negative_weights(given, integral):
                return None
            proof = Convexity(variables, partial(never_negative, assembler, integral), positive)
            for weight, factors in summands(integral.integrand(), variables):
                if not factors:
                    free.append(integral.reconstruct(weight))
                elif not proof.is_never_negative(weight, factors):
                    return None
        rest = assembler.adopt(ufl.Form([part for part in free if part.integrand() != 0]))
        for t in times if rest.integrals() else ():
            clock.set_clock(t)
            bound += length * assembler.scalar(rest)
    return bound
