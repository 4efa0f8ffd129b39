"""Splitting the objective of a piecewise constant unknown into a cost on each site and a rest."""

from functools import partial

import basix
import numpy as np
import ufl
from dolfinx import fem
from petsc4py import PETSc
from ufl.classes import Integral
from ufl.corealg.traversal import traverse_unique_terminals

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.assembler import Assembler, degree_limit, differentiate
from app.discrete.assembly.operators import Operator
from app.discrete.objectives.constant_terms import constant_terms
from app.forms import rules
from app.forms.convexity import Convexity
from app.forms.terms import Expr, degree, terms
from app.numerics.matrix import Matrix
from app.problem.functions import Piecewise, is_piecewise_constant, is_piecewise_linear
from app.problem.problem import Problem
from app.problem.time import Clock
from app.protocols.objective import Separation


def separate(problem: Problem, assembler: Assembler, linear_states: bool) -> Separation:
    """The cost is made of the quadratic terms in u alone. The rest is proved convex by its form."""
    others = [*problem.states, *(problem.time.earlier.values() if problem.time else ())]
    variables = [*problem.unknowns, *others]
    own = []
    doubt = None
    for form in (problem.objective, problem.final):
        for given in () if form is None else form.integrals():
            integral = rules.with_fixed_rule(given, degree_limit(problem))
            proof = Convexity(variables, partial(never_negative, assembler, integral))
            for weight, factors in terms(integral.integrand(), variables):
                term = weight * ufl.product(factors)
                alone = not degree(term, others) and integral.integral_type() != "interior_facet"
                if form is problem.objective and alone and degree(term, variables) == 2:
                    own.append(integral.reconstruct(term))
                elif not proof.of_term(weight, factors):
                    doubt = f"the term {str(ufl.product(factors))[:80]} is not plainly convex"
                elif degree(term, variables) > 1 and has_negative_weights(given, integral):
                    doubt = "a quadrature rule has a negative weight; give dx(degree=4)"
    curvatures = _curvatures(assembler, ufl.Form(own))
    if parallel.anywhere(assembler.comm, curvatures < 0):
        doubt = "the cost of u couples its components too strongly"
    if not linear_states:
        doubt = "the state equation is not linear, so the problem need not be convex"
    return Separation(np.maximum(curvatures, 0.0), doubt, constant_terms(problem, assembler))


def _curvatures(assembler: Assembler, cost: ufl.Form) -> Floats:
    """A diagonal that leaves a convex rest: by Gershgorin, what exceeds the rest of its row."""
    variables = assembler.variables
    gradient = differentiate(assembler.adopt(cost), variables.unknowns)
    hessian = Operator.derivatives(assembler, gradient, variables.unknowns).get(0)
    if hessian is None:
        return np.zeros(len(variables.steps) * variables.unknowns.size)
    with hessian:
        steps: list[Floats] = []
        for step in variables.steps:
            variables.set_clock(variables.times[step])
            steps.append(_dominance(hessian[step]) if hessian.assemble(step) else steps[-1])
    return variables.dt * np.concatenate(steps)


def _dominance(matrix: Matrix) -> Floats:
    """Of the matrix scaled to a unit diagonal, so that the components' units do not matter."""
    starts, columns, values = matrix.mat.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1, dtype=PETSc.IntType), np.diff(starts))
    columns = columns - matrix.mat.getOwnershipRange()[0]  # a site's coefficients lie on one rank
    diagonal = matrix.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    coupled = (rows != columns) & (values != 0)
    rows = rows[coupled]
    columns = columns[coupled]
    values = values[coupled]
    excess = diagonal - roots * np.bincount(rows, np.abs(values) / roots[columns], len(diagonal))
    return np.where(np.abs(excess) < 1e-14 * diagonal, 0.0, excess)


def never_negative(assembler: Assembler, integral: Integral, weight: Expr) -> bool:
    """At the points where the integral is evaluated, in every step."""
    if all(map(_is_number, traverse_unique_terminals(weight))):
        return float(weight) >= 0
    if _is_plainly_not_negative(assembler, weight):
        return True
    form = assembler.adopt(ufl.Form([integral.reconstruct(ufl.conditional(weight < 0, 1.0, 0.0))]))
    variables = assembler.variables
    for t in variables.times if variables.time_occurs_in(form) else variables.times[:1]:
        variables.set_clock(t)
        if assembler.scalar(form) != 0:
            return False
    return True


def _is_plainly_not_negative(assembler: Assembler, weight: Expr) -> bool:
    """Most weights are products of such data, and need no form to be compiled."""
    if isinstance(weight, ufl.classes.Sum | ufl.classes.Product | ufl.classes.Division):
        return all(_is_plainly_not_negative(assembler, part) for part in weight.ufl_operands)
    if isinstance(weight, fem.Function):
        nodal = is_piecewise_constant(weight) or is_piecewise_linear(weight)
        steady = isinstance(weight, Piecewise) or len(assembler.variables.times) == 1
        return nodal and steady and not parallel.anywhere(assembler.comm, weight.x.array < 0)
    if _is_number(weight):
        return float(weight) >= 0
    return isinstance(weight, ufl.classes.Abs | ufl.classes.Exp | ufl.classes.Sqrt)


def _is_number(terminal: Expr) -> bool:
    """UFL may try for ever to make a float of anything else, such as a cell's diameter."""
    if isinstance(terminal, fem.Constant):
        return not (terminal.ufl_shape or isinstance(terminal, Clock))
    return isinstance(terminal, ufl.classes.ScalarValue | ufl.classes.Zero)


def has_negative_weights(given: Integral, fixed: Integral) -> bool:
    """Such a rule keeps a term convex only if it integrates it exactly."""
    metadata = fixed.metadata()
    cell = fixed.ufl_domain().ufl_cell()
    if metadata.get("quadrature_rule") == "custom":
        return bool(np.min(metadata["quadrature_weights"]) < 0)
    if (
        cell.cellname != "tetrahedron"
        or fixed.integral_type() != "cell"
        or rules.is_exact(given, fixed)
    ):
        return False
    _, weights = basix.make_quadrature(basix.CellType.tetrahedron, metadata["quadrature_degree"])
    return bool(weights.min() < 0)
