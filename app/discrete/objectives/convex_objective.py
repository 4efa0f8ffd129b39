"""Whether the objective is convex, so that a critical point of it is a minimum."""

import math
from collections.abc import Sequence

import numpy as np
import ufl
from dolfinx import fem
from ufl.algorithms import expand_derivatives

from app.core import parallel
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.dependence import variables_of
from app.discrete.assembly.variables import Stack
from app.discrete.level import MeshLevel
from app.discrete.objectives.summands import form_of, summands
from app.forms.terms import Expr, degree
from app.problem.functions import is_piecewise_linear

_ROUND_OFF = 1e-12  # in the eigenvalues of a matrix with a unit diagonal


def is_convex(level: MeshLevel) -> bool:
    """Proved from the forms, on this mesh and with its quadrature. False says nothing.

    Each term is plainly convex, but for quadratics in the gradients, which are judged together: an
    anisotropic or an elastic energy is no sum of squares as it is written."""
    if not level.objective.convex:
        return False
    if level.piecewise_constant and level.objective.separation.doubt is None:
        return True
    variables = variables_of(level.problem)
    in_gradients = []
    for part in summands(level.assembler, level.discretisation.terms):
        on_cells = part.integral.integral_type() == "cell"
        if on_cells and _is_quadratic_in_gradients(part.integrand, variables):
            in_gradients.append(part)
        elif part.doubt:
            return False
    for term in level.discretisation.terms:
        parts = [part for part in in_gradients if part.term is term]
        doubtful = any(part.doubt for part in parts)
        if doubtful and not _is_semidefinite(level.assembler, form_of(parts), variables):
            return False
    return True


def _is_quadratic_in_gradients(term: Expr, variables: Sequence[fem.Function]) -> bool:
    if degree(term, variables) != 2:
        return False
    gradients = [ufl.grad(f) for f in variables if is_piecewise_linear(f)]
    # Numbers in their place could cancel, and take a factor u with them.
    x = ufl.SpatialCoordinate(variables[0].function_space.mesh)[0]
    others = {g: _filled(g, [x] * math.prod(g.ufl_shape)) for g in gradients}
    return not degree(ufl.replace(expand_derivatives(term), others), variables)


def _is_semidefinite(
    assembler: Assembler, form: ufl.Form, variables: Sequence[fem.Function]
) -> bool:
    """The gradients are constant on a cell, so the form is a small matrix on each."""
    gradients = [ufl.grad(f) for f in variables if f in form.coefficients()]
    sizes = [math.prod(gradient.ufl_shape) for gradient in gradients]
    width = sum(sizes)
    entries = fem.Function(fem.functionspace(assembler.space.mesh, ("DG", 0, (width,))))
    components = np.split(np.arange(width), np.cumsum(sizes)[:-1])
    free = {
        gradient: _filled(gradient, [entries[int(i)] for i in own])
        for gradient, own in zip(gradients, components, strict=True)
    }
    quadratic = assembler.adopt(ufl.replace(expand_derivatives(form), free))
    hessian = expand_derivatives(ufl.derivative(ufl.derivative(quadratic, entries), entries))
    stack = Stack([entries])
    for _ in assembler.variables.at_each_time(quadratic):
        with assembler.matrix([[hessian]], stack, stack) as matrix:
            blocks = matrix.mat.getValuesCSR()[2].reshape(-1, width, width)
        diagonals = np.abs(np.diagonal(blocks, axis1=1, axis2=2))
        roots = np.sqrt(np.where(diagonals > 0, diagonals, 1.0))
        least = np.linalg.eigvalsh(blocks / roots[:, :, None] / roots[:, None, :])[:, 0]
        coupled = (diagonals == 0) & blocks.any(axis=2)
        if parallel.anywhere(assembler.comm, (least < -_ROUND_OFF) | coupled.any(axis=1)):
            return False
    return True


def _filled(tensor: Expr, entries: Sequence[Expr]) -> Expr:
    """A tensor of this one's shape, with these entries."""
    table = np.fromiter(entries, dtype=object)
    return ufl.as_tensor(table.reshape(tensor.ufl_shape).tolist())
