"""One plain DOLFINx Poisson solve, as a yardstick: `python -m benchmarks.plain_poisson NODES`."""

import argparse
import math

from mpi4py import MPI  # before DOLFINx, so that both use the same MPI library

import ufl
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem


def solve(nodes: int) -> fem.Function:
    """Solve −Δu = g with the paper's g on a unit square of about that many nodes."""
    n = max(round(math.sqrt(nodes)) - 1, 2)
    square = mesh.create_unit_square(MPI.COMM_WORLD, n, n)
    V = fem.functionspace(square, ("Lagrange", 1))
    square.topology.create_connectivity(1, 2)
    boundary = fem.locate_dofs_topological(V, 1, mesh.exterior_facet_indices(square.topology))
    u = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    x, y = ufl.SpatialCoordinate(square)
    problem = LinearProblem(
        ufl.inner(ufl.grad(u), ufl.grad(v)) * ufl.dx,
        10 * x * ufl.sin(5 * x) * ufl.sin(7 * y) * v * ufl.dx,
        bcs=[fem.dirichletbc(0.0, boundary, V)],
        petsc_options_prefix="plain_",
        petsc_options={"ksp_type": "cg", "pc_type": "gamg", "ksp_rtol": 1e-8},
    )
    solution = problem.solve()
    if (reason := problem.solver.getConvergedReason()) <= 0:
        raise RuntimeError(f"CG failed with PETSc's reason {reason}")
    return solution


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=solve.__doc__)
    parser.add_argument("nodes", type=int)
    solve(parser.parse_args().nodes)
