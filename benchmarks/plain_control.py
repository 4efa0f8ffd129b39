"""Plain DOLFINx solves, as yardsticks: `python -m benchmarks.plain_control KIND NODES`."""

import argparse
import math

from mpi4py import MPI  # before DOLFINx, so that both use the same MPI library

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem, NonlinearProblem, assemble_vector
from petsc4py import PETSc
from ufl import dx, exp, grad, inner, pi, sin

_DIRECT = {"ksp_type": "preonly", "pc_type": "lu", "pc_factor_mat_solver_type": "mumps"}
_OPTIONS = _DIRECT | {"ksp_error_if_not_converged": True}


def _held(V: fem.FunctionSpace) -> list[fem.DirichletBC]:
    V.mesh.topology.create_connectivity(1, 2)
    dofs = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(V.mesh.topology))
    return [fem.dirichletbc(fem.Function(V), dofs)]


def _target(square: mesh.Mesh) -> ufl.core.expr.Expr:
    x, y = ufl.SpatialCoordinate(square)
    return sin(2 * pi * x) * sin(2 * pi * y) * exp(2 * x) / 6


def _linear(a: ufl.Form, L: ufl.Form) -> LinearProblem:
    bcs = _held(a.arguments()[0].ufl_function_space())
    return LinearProblem(a, L, bcs=bcs, petsc_options_prefix="plain_", petsc_options=_OPTIONS)


def optimality(square: mesh.Mesh) -> None:
    """State and adjoint of `actuators` without a budget, with u = -p / alpha put in."""
    linear = basix.ufl.element("Lagrange", "triangle", 1)
    W = fem.functionspace(square, basix.ufl.mixed_element([linear, linear]))
    (y, p) = ufl.TrialFunctions(W)
    (v, q) = ufl.TestFunctions(W)
    a = inner(grad(y), grad(v)) + p * v / 1e-5 + inner(grad(p), grad(q)) - y * q
    _linear(a * dx, -_target(square) * q * dx(degree=4)).solve()


def poisson(square: mesh.Mesh) -> None:
    V = fem.functionspace(square, ("Lagrange", 1))
    y = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    _linear(inner(grad(y), grad(v)) * dx, _target(square) * v * dx(degree=4)).solve()


def semilinear(square: mesh.Mesh) -> None:
    V = fem.functionspace(square, ("Lagrange", 1))
    y = fem.Function(V)
    v = ufl.TestFunction(V)
    F = (inner(grad(y), grad(v)) + 50 * y**3 * v - 80 * _target(square) * v) * dx(degree=4)
    options = _OPTIONS | {"snes_error_if_not_converged": True}
    NonlinearProblem(
        F, y, bcs=_held(V), petsc_options_prefix="plain_", petsc_options=options
    ).solve()


def heat(square: mesh.Mesh) -> None:
    """Twenty steps with one factorisation."""
    V = fem.functionspace(square, ("Lagrange", 1))
    y = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    before = fem.Function(V)
    a = (20 * y * v + 0.1 * inner(grad(y), grad(v))) * dx
    problem = _linear(a, (20 * before + _target(square)) * v * dx(degree=4))
    before.x.array[:] = problem.solve().x.array
    for _ in range(19):
        with problem.b.localForm() as local:
            local.set(0.0)
        assemble_vector(problem.b, problem.L)
        problem.b.ghostUpdate(PETSc.InsertMode.ADD, PETSc.ScatterMode.REVERSE)
        problem.bcs[0].set(problem.b.array_w)
        problem.solver.solve(problem.b, before.x.petsc_vec)
        before.x.scatter_forward()
    assert np.isfinite(before.x.array).all()


if __name__ == "__main__":
    kinds = {solve.__name__: solve for solve in (optimality, poisson, semilinear, heat)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kind", choices=kinds)
    parser.add_argument("nodes", type=int)
    given = parser.parse_args()
    n = max(round(math.sqrt(given.nodes)) - 1, 2)
    kinds[given.kind](mesh.create_unit_square(MPI.COMM_WORLD, n, n))
