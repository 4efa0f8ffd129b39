"""The terms of the objective that hold neither u nor a state."""

import ufl

from app.discrete.assembly.assembler import Assembler, degree_limit
from app.discrete.assembly.dependence import variables_of
from app.forms import rules
from app.forms.terms import summands
from app.problem.problem import Problem


def constant_terms(problem: Problem, assembler: Assembler) -> float:
    """Their value, as they are written: a square is not multiplied out."""
    variables = variables_of(problem)
    clock = assembler.variables
    total = 0.0
    timing = [(problem.objective, clock.times, clock.dt), (problem.final, clock.times[-1:], 1.0)]
    for form, times, length in timing:
        parts = [
            rules.with_fixed_rule(integral, degree_limit(problem)).reconstruct(weight)
            for integral in (() if form is None else form.integrals())
            for weight, factors in summands(integral.integrand(), variables)
            if not factors and weight != 0
        ]
        constant = assembler.adopt(ufl.Form(parts))
        for t in times if parts else ():
            clock.set_clock(t)
            total += length * assembler.scalar(constant)
    return total
