"""A control problem as an energy: the rest G of its objective lies above each tangent, whose
gradient is a source for the cost. That source is the adjoint state."""

from numbers import Real

import ufl

from app.bounds import shares
from app.bounds.cost import Cost
from app.bounds.energy import Energy
from app.bounds.inverse import Inverse
from app.core import parallel
from app.core.errors import Unsuitable
from app.discrete.unknowns.constraints import BoundaryValues
from app.forms import rules
from app.problem.checks import bound_pairs
from app.protocols import Point


def tangent_energy(cost: Cost, point: Point, held: BoundaryValues) -> Energy:
    """It lies below the objective on the cost's level."""
    level = cost.level
    problem = level.problem
    objective = level.objective
    # Only then is the cost on the mesh the very integral that a calibration bounds.
    numbers = all(isinstance(x, Real) for x in (problem.weight, *bound_pairs(problem)[0]))
    exact = all(rules.is_exact(part, part) for part in cost.form.integrals())
    alone = list(cost.form.coefficients()) == problem.unknowns
    pinned = parallel.anywhere(objective.comm, objective.pinned)
    if pinned or not (level.unknowns.plain and numbers and exact and alone):
        raise Unsuitable("the cost is not an energy with plain data")
    height, gradient = shares.tangent(cost, point)
    V = level.space.V
    stack = level.assembler.variables.unknowns
    mass = ufl.TrialFunction(V) * ufl.TestFunction(V) * ufl.dx
    with (
        level.assembler.matrix([[mass]], stack, stack) as matrix,
        Inverse(matrix.mat.copy(), 1) as inverse,
    ):
        adjoint = level.space.function("adjoint", -inverse(gradient[None])[0])
    return Energy(level, cost.form, height, held, adjoint)
