"""Refusing a term that jumps with an unknown or a state."""

import numpy as np
import ufl
from dolfinx import fem

from app.core import parallel
from app.core.errors import InputError
from app.discrete.assembly.dependence import variables_of
from app.discrete.assembly.space import Space
from app.forms.jumps import Range, find_step, switches
from app.problem import checks
from app.problem.problem import Problem
from app.problem.time import Clock, Signal


def refuse_steps(problem: Problem, space: Space) -> None:
    variables = variables_of(problem)
    low, high = (ends[: space.mesh.geometry.dim] for ends in space.box())
    for name, form in checks.forms(problem):
        # Terms over one domain may make up for each other's jumps.
        integrands: dict[object, ufl.core.expr.Expr] = {}
        for integral in form.integrals() if name != "misfit" else ():
            key = integral.integral_type(), integral.subdomain_id()
            integrands[key] = integrands.get(key, 0) + integral.integrand()
        for integrand in integrands.values():
            if not switches(integrand, variables):
                continue
            step = find_step(integrand, variables, (low, high), _ranges(form, variables))
            if step is not None:
                raise InputError(
                    f"the {name} has a step where {str(step)[:80]} (from conditional or sign), "
                    "and a step has no derivative to follow. Smooth it, as with tanh. For a cost "
                    "of the support's measure give the problem a price."
                )


def _ranges(form: ufl.Form, variables: list[fem.Function]) -> dict[ufl.core.expr.Expr, Range]:
    ranges: dict[ufl.core.expr.Expr, Range] = {
        c: c.range if isinstance(c, Clock | Signal) else (c.value, c.value)
        for c in form.constants()
    }
    for function in form.coefficients():
        if function not in variables:
            comm = function.function_space.mesh.comm
            values = function.x.array
            ends = parallel.smallest(comm, values), parallel.largest(comm, values, -np.inf)
            ranges[function] = np.full(function.ufl_shape, ends[0]), ends[1]
    return ranges
