"""Splitting the objective of a piecewise constant unknown into a cost on each site and a rest."""

from collections.abc import Sequence

import numpy as np
import ufl
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.assembler import Assembler, differentiate
from app.discrete.assembly.operators import Operator
from app.discrete.objectives.summands import Summand, constant_of, first_doubt, form_of, summands
from app.discrete.objectives.terms import Term
from app.numerics.matrix import Matrix
from app.protocols import Separation


def separate(assembler: Assembler, terms: Sequence[Term], linear_states: bool) -> Separation:
    """The cost is made of the quadratic terms in u alone. The rest is proved convex by its form."""
    cost: list[Summand] = []
    rest: list[Summand] = []
    for part in summands(assembler, terms):
        on_one_site = part.integral.integral_type() != "interior_facet"
        (cost if part.is_cost and on_one_site else rest).append(part)
    doubt = first_doubt(rest, linear_states)
    curvatures = _curvatures(assembler, form_of(cost))
    if linear_states and parallel.anywhere(assembler.comm, curvatures < 0):
        doubt = "the cost of u couples its components too strongly"
    return Separation(np.maximum(curvatures, 0.0), doubt, constant_of(rest, assembler))


def _curvatures(assembler: Assembler, cost: ufl.Form) -> Floats:
    """A diagonal that leaves a convex rest: by Gershgorin, what exceeds the rest of its row."""
    variables = assembler.variables
    gradient = differentiate(assembler.adopt(cost), variables.unknowns)
    hessian = Operator.derivatives(assembler, gradient, variables.unknowns).get(0)
    if hessian is None:
        return np.zeros(variables.layout.size)
    with hessian:
        steps: list[Floats] = []
        for step in variables.steps:
            variables.set_clock(variables.times[step])
            steps.append(_dominance(hessian[step]) if hessian.assemble(step) else steps[-1])
    return variables.dt * variables.layout.folded(steps)


def _dominance(matrix: Matrix) -> Floats:
    """Of the matrix scaled to a unit diagonal, so that the components' units do not matter."""
    starts, columns, values = matrix.mat.getValuesCSR()
    rows = np.repeat(np.arange(len(starts) - 1, dtype=PETSc.IntType), np.diff(starts))
    columns = columns - matrix.mat.getOwnershipRange()[0]  # a site's coefficients lie on one rank
    diagonal = matrix.diagonal()
    roots = np.sqrt(np.where(diagonal > 0, diagonal, 1.0))
    coupled = (rows != columns) & (values != 0)
    others = np.abs(values[coupled]) / roots[columns[coupled]]
    excess = diagonal - roots * np.bincount(rows[coupled], others, len(diagonal))
    return np.where(np.abs(excess) < 1e-14 * diagonal, 0.0, excess)
