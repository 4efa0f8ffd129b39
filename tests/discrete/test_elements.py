"""States in each kind of element: derivatives, scikit-fem's solution, and the iterative solvers."""

from functools import partial
from types import SimpleNamespace

from mpi4py import MPI

import elements
import numpy as np
import pytest
import skfem
from petsc4py import PETSc
from scipy import sparse
from skfem.helpers import ddot, div, dot, grad, sym_grad
from tools import level_of

import app
from app.discrete.unknowns.functions import functions
from app.numerics.krylov import Accuracy
from app.sparsity.keys import noise

KINDS = ["quadratic", "elastic", "stokes", "helmholtz", "discontinuous", "darcy"]


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.three
def test_taylor(kind):
    test = app.taylor_test(getattr(elements, kind), n=4)
    assert test.gradient_order == pytest.approx(2, abs=0.01)
    assert test.hessian_order == np.inf


def force(x):
    return np.array([np.sin(5 * x[0] + x[1]), np.cos(3 * x[1]) * x[0]])


def side(basis, x):
    return basis.get_dofs(lambda points: np.isclose(points[0], x))


def solved(matrix, load, held, values):
    return skfem.solve(*skfem.condense(matrix, load, x=values, D=held))


def laplacian(basis):
    return skfem.BilinearForm(lambda y, v, _: dot(grad(y), grad(v))).assemble(basis)


def source(basis, u):
    return skfem.LinearForm(lambda v, _: u[0] * v).assemble(basis)


def quadratic(mesh, u):
    basis = skfem.Basis(mesh, skfem.ElementTriP2(), intorder=4)
    y = solved(laplacian(basis), source(basis, u), side(basis, 0), basis.doflocs[1] ** 2)
    return basis, basis.interpolate(y)[None]


def elastic(mesh, u):
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP1()), intorder=4)
    form = skfem.BilinearForm(
        lambda y, v, _: 2 * ddot(sym_grad(y), sym_grad(v)) + 3 * div(y) * div(v)
    )
    pulled, values = side(basis, 1).all("u^1"), basis.zeros()
    values[pulled] = 0.05
    load = skfem.LinearForm(lambda v, _: dot(u, v)).assemble(basis)
    y = solved(form.assemble(basis), load, np.append(side(basis, 0).all(), pulled), values)
    return basis, basis.interpolate(y)


def stokes(mesh, u):
    """The mean of the pressure has a Lagrange multiplier."""
    basis = skfem.Basis(mesh, skfem.ElementVector(skfem.ElementTriP2()), intorder=4)
    other = basis.with_element(skfem.ElementTriP1())
    A = skfem.BilinearForm(lambda y, v, _: ddot(grad(y), grad(v))).assemble(basis)
    B = skfem.BilinearForm(lambda y, q, _: -div(y) * q).assemble(basis, other)
    mean = sparse.csr_matrix(source(other, [1.0]))
    matrix = sparse.bmat([[A, B.T, None], [B, None, mean.T], [None, mean, None]], "csr")
    load = np.pad(skfem.LinearForm(lambda v, _: dot(u, v)).assemble(basis), (0, other.N + 1))
    w = solved(matrix, load, basis.get_dofs().all(), 0 * load)
    return basis, [*basis.interpolate(w[: basis.N]), other.interpolate(w[basis.N : -1])]


def helmholtz(mesh, u):
    """In complex numbers."""
    basis = skfem.Basis(mesh, skfem.ElementTriP1(), intorder=4)
    mass = skfem.BilinearForm(lambda y, v, _: y * v)
    matrix = laplacian(basis) - 49 * mass.assemble(basis) - 7j * mass.assemble(basis.boundary())
    y = solved(matrix, source(basis, u) + 0j, side(basis, 0), basis.zeros() + 0.1 + 0j)
    return basis, [basis.interpolate(y.real), basis.interpolate(y.imag)]


def discontinuous(mesh, u):
    element = skfem.ElementDG(skfem.ElementTriP1())
    basis = skfem.Basis(mesh, element, intorder=4)
    sides = [skfem.InteriorFacetBasis(mesh, element, side=index) for index in (0, 1)]

    def penalty(y, v, w, share):
        jy, jv = ((-1) ** index * f for index, f in zip(w.idx, (y, v), strict=True))
        return 200 * jy * jv - share * (dot(grad(y), w.n) * jv + dot(grad(v), w.n) * jy)

    matrix = laplacian(basis)
    for bases, share in ((sides, 0.5), ([basis.boundary()], 1.0)):
        matrix += skfem.asm(skfem.BilinearForm(lambda *a, s=share: penalty(*a, s)), bases, bases)
    return basis, basis.interpolate(skfem.solve(matrix, source(basis, u)))[None]


def darcy(mesh, u):
    basis = skfem.Basis(mesh, skfem.ElementTriRT1(), intorder=4)
    other, left = basis.with_element(skfem.ElementTriP0()), basis.boundary(lambda x: x[0] < 1e-9)
    A = skfem.BilinearForm(lambda s, t, _: dot(s, t)).assemble(basis)
    B = skfem.BilinearForm(lambda s, v, _: div(s) * v).assemble(basis, other)
    held, values = side(basis, 0).all(), np.zeros(basis.N + other.N)
    flux = skfem.LinearForm(lambda t, w: 0.3 * dot(t, w.n)).assemble(left)
    square = skfem.LinearForm(lambda t, w: dot(t, w.n) ** 2).assemble(left)
    values[held] = flux[held] / square[held]
    load = np.append(basis.zeros(), -source(other, u))
    w = solved(sparse.bmat([[A, B.T], [B, None]], "csr"), load, held, values)
    return basis, [*basis.interpolate(w[: basis.N]), other.interpolate(w[basis.N :])]


def forced(level):
    """The point at which u has the force's values in the cells' centres."""
    (part,) = level.unknowns.parts
    table = force(level.centres.T)[: part.width].T
    return level.objective.evaluate(level.unknowns.join([table[None]])), table


@pytest.mark.mpi
@pytest.mark.parametrize("kind", KINDS)
def test_state_and_objective_are_scikit_fems(comm, kind):
    with level_of(getattr(elements, kind), n=5) as level:
        (point, table), space = forced(level), level.space
        state = functions(level, point)["state"]
    mesh = skfem.MeshTri(space.points[:, :2].T.copy(), space.cells.T.copy())
    u = table.T[:, :, None]
    basis, expected = globals()[kind](mesh, u)
    x, expected = np.array(basis.global_coordinates()), np.array(expected)
    points = np.pad(x.reshape(2, -1).T, ((0, 0), (0, 1)))
    parts = [f.collapse() for f in state.split()] if state.ufl_element().is_mixed else [state]
    found = np.hstack([f.eval(points, np.arange(len(table)).repeat(x.shape[2])) for f in parts])
    assert found.T.reshape(expected.shape) == pytest.approx(expected, abs=1e-11)
    seen = expected[-1:] if kind == "darcy" else expected
    value = np.sum((((seen - x[0] / 10) ** 2).sum(axis=0) + 1e-4 * (u**2).sum(axis=0)) * basis.dx)
    with level_of(getattr(elements, kind), comm=comm, n=5) as level:
        point = forced(level)[0]
        assert point.value == pytest.approx(value / 2, rel=1e-10)
        assert level.discretisation.verify(point) == []


def probe(problem, comm, **options):
    """The objective, a derivative, and the iterations of the state's last solves."""
    with level_of(problem, comm=comm, **options) as level:
        objective, rough = level.objective, noise(level.incidence.keys)
        solver = objective.states.equations[0].solver(0)
        before, point = solver.iterations, objective.evaluate(1 + rough)
        slope = comm.allreduce(point.gradient @ rough)
        return (point.value, slope), solver.iterations - before


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("problem", "most"),
    [
        (elements.quadratic, 50),
        (elements.elastic, 60),
        (elements.stokes, 300),
        (partial(elements.stokes, viscosity=1e9), 300),
        (partial(elements.stokes, viscosity=1e-9), 300),
        (elements.discontinuous, 120),
        (elements.darcy, 0),
    ],
)
def test_large_systems_iterate_to_the_same_result(comm, problem, most):
    expected, _ = probe(problem, MPI.COMM_SELF, n=20)
    found, iterations = probe(problem, comm, n=20, discrete=elements.iterating())
    assert found == pytest.approx(expected, rel=1e-8)
    assert min(most, 1) <= iterations <= most


@pytest.mark.mpi
def test_an_indefinite_matrix_is_factorised_if_there_is_memory(comm, monkeypatch):
    problem = partial(elements.helmholtz, k=30.0)
    expected, _ = probe(problem, MPI.COMM_SELF, n=24)
    options = elements.iterating(patience=20)
    assert probe(problem, comm, n=24, discrete=options) == (pytest.approx(expected, rel=1e-8), 0)
    with level_of(elements.darcy, comm=comm, n=4, discrete=options) as level:
        monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(total=1e3))
        with pytest.raises(app.InputError, match="factorisation needs about"):
            level.objective.evaluate(1 + noise(level.incidence.keys))


@pytest.mark.mpi
@pytest.mark.parametrize("refinements", [0, 1])
@pytest.mark.parametrize(
    ("problem", "n"),
    [(partial(elements.elastic, cost=1e-7), 48), (partial(elements.stokes, degree=1), 24)],
)
def test_coarse_states_halve_the_iterations(comm, problem, n, refinements):
    with level_of(problem, comm=comm, n=n >> refinements) as first:
        level = first.finer() if refinements else first
        objective, incidence, counts = level.objective, level.incidence, []
        free = objective.movable & incidence.spread(incidence.nodes_of(level.centres[:, 0] > 0.5))
        for _ in ("with them", "without"):
            objective.linear_iterations = 0
            objective.newton_step(objective.origin, free, objective.origin.gradient, Accuracy(1e-4))
            counts.append(objective.linear_iterations)
            objective.preconditioner.drop_states()
        assert counts[0] <= counts[1] / 2


@pytest.mark.mpi
def test_a_nonlinear_state_keeps_its_ordering(comm):
    PETSc.Log.begin()
    events = [PETSc.Log.Event(name) for name in ("MatLUFactorSym", "MatLUFactorNum")]
    before = [event.getPerfInfo()["count"] for event in events]
    with level_of(elements.navier_stokes, comm=comm, n=4) as level:
        for size in (1, 2, 3):
            point = level.objective.evaluate(size * noise(level.incidence.keys))
        level.discretisation.verify(point)
    orderings, factorisations = np.subtract([e.getPerfInfo()["count"] for e in events], before)
    assert orderings == 1
    assert factorisations >= 3


@pytest.mark.mpi
@pytest.mark.three
def test_taylor_for_an_enclosed_nonlinear_flow():
    test = app.taylor_test(elements.navier_stokes, n=4)
    assert (test.gradient_order, test.hessian_order) == pytest.approx((2, 3), abs=0.1)


@pytest.mark.parametrize("viscosity", [1e-12, 1e12])
def test_the_units_of_a_flow_do_not_matter(viscosity):
    def state(viscosity):
        with level_of(partial(elements.stokes, viscosity=viscosity), n=24) as level:
            pressure = level.objective.states.equations[0].space.masks[1]
            return forced(level)[0].state[1] * np.where(pressure, 1, viscosity)

    assert state(viscosity) == pytest.approx(state(1.0), abs=1e-11)


@pytest.mark.parametrize("name", ["elastic", "stokes"])
def test_the_gallery_proves_its_gap(name):
    assert app.solve(name, n=16).certificate["gap"] < 0.005
