"""One plain DOLFINx solve of a gallery problem's state equation, as a yardstick:
`python -m benchmarks.plain_states CASE NODES`. Each mesh is structured, with about that many nodes.
"""

import argparse
import math
from collections.abc import Callable, Sequence

from mpi4py import MPI  # before DOLFINx, so that both use the same MPI library

import numpy as np
import ufl
from basix.ufl import element, mixed_element
from dolfinx import fem, mesh
from dolfinx.fem.petsc import LinearProblem
from ufl import div, dx, grad, inner, sym


def rectangle(nodes: int, width: int = 1) -> mesh.Mesh:
    n = max(round(math.sqrt(nodes / width)) - 1, 2)
    box = mesh.create_rectangle(MPI.COMM_WORLD, [(0, 0), (width, 1)], (width * n, n))
    box.topology.create_connectivity(1, 2)
    return box


def factorised(a: ufl.Form, L: ufl.Form, bcs: Sequence[fem.DirichletBC]) -> fem.Function:
    options = {
        "ksp_type": "preonly",
        "pc_type": "cholesky",
        "pc_factor_mat_solver_type": "mumps",
        "ksp_error_if_not_converged": True,
    }
    return LinearProblem(
        a, L, bcs=bcs, petsc_options_prefix="plain_", petsc_options=options
    ).solve()


def elastic(nodes: int) -> fem.Function:
    plate = rectangle(nodes, width=2)
    V = fem.functionspace(plate, ("Lagrange", 1, (2,)))
    y = ufl.TrialFunction(V)
    v = ufl.TestFunction(V)
    mu = ufl.conditional(ufl.SpatialCoordinate(plate)[0] < 1, 2.0, 1.0)
    a = mu * (2 * inner(sym(grad(y)), sym(grad(v))) + div(y) * div(v)) * dx
    left = fem.locate_dofs_geometrical(V, lambda x: np.isclose(x[0], 0))
    return factorised(a, -0.01 * v[1] * dx, [fem.dirichletbc(np.zeros(2), left, V)])


def stokes(nodes: int) -> fem.Function:
    box = rectangle(nodes)
    pair = mixed_element([element("P", "triangle", 2, shape=(2,)), element("P", "triangle", 1)])
    W = fem.functionspace(box, pair)
    (y, p) = ufl.TrialFunctions(W)
    (v, q) = ufl.TestFunctions(W)
    lid, zero = (fem.Function(W.sub(part).collapse()[0]) for part in (0, 1))
    lid.interpolate(lambda x: np.array([4 * x[0] * (1 - x[0]) * np.isclose(x[1], 1), 0 * x[0]]))
    facets = mesh.exterior_facet_indices(box.topology)
    walls = fem.locate_dofs_topological((W.sub(0), lid.function_space), 1, facets)
    corner = fem.locate_dofs_geometrical(
        (W.sub(1), zero.function_space), lambda x: np.isclose(x[0] + x[1], 0)
    )
    bcs = [fem.dirichletbc(lid, walls, W.sub(0)), fem.dirichletbc(zero, corner, W.sub(1))]
    a = (inner(grad(y), grad(v)) - p * div(v) - q * div(y)) * dx
    return factorised(a, inner(fem.Constant(box, np.zeros(2)), v) * dx, bcs)


CASES: dict[str, Callable[[int], fem.Function]] = {"elastic": elastic, "stokes": stokes}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", choices=CASES)
    parser.add_argument("nodes", type=int)
    arguments = parser.parse_args()
    CASES[arguments.case](arguments.nodes)
