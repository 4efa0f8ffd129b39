"""Carrying the unknowns between meshes that are not nested."""

from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
import pytest
import skfem
from ufl import dx, inner

import app
from app.discrete.level import MeshLevel, Statement
from app.discrete.transfer.carrying import carried
from app.discrete.transfer.interpolation import places
from app.mesh.distribute.scatter import distribute
from app.mesh.plain import Block, RawMesh
from app.mesh.repair.clean import clean
from app.problem.domain import domain_of

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def grid(dim, n, power=1):
    kind = {1: skfem.MeshLine1, 2: skfem.MeshTri, 3: skfem.MeshTet}[dim]
    return kind.init_tensor(*[np.linspace(0, 1, n + 1) ** power] * dim)


def scalar(domain):
    u = domain.function()
    return app.Problem(u, u**2 * dx)


@pytest.fixture
def level():
    def make(points, cells, define=scalar):
        shape = ("line", "triangle", "tetra")[len(points) - 1]
        raw = RawMesh(points.T, [Block(shape, cells.T)])
        grouped = distribute(WORLD, clean(raw) if WORLD.rank == 0 else None)
        return stack.enter_context(MeshLevel(Statement(define), domain_of(grouped)))

    with ExitStack() as stack:
        yield make


def nodes(level):
    return places(level, False)[:, : level.space.dim].T


def bump(x):
    return np.maximum(0.2 - ((x - 0.3) ** 2).sum(axis=0), 0)


@pytest.mark.parametrize(("dim", "n", "power"), [(1, 9, 1), (2, 1, 1), (2, 12, 3), (3, 4, 2)])
def test_values_and_zeros_are_those_of_the_interpolant(level, dim, n, power):
    coarse, fine = grid(dim, n, power), grid(dim, 2 * n + 2, power)
    source, target = level(coarse.p, coarse.t), level(fine.p, fine.t)
    found = carried(source, bump(nodes(source)), target)
    if found.size:
        expected = skfem.Basis(coarse, coarse.elem()).probes(nodes(target)) @ bump(coarse.p)
        assert found == pytest.approx(expected, abs=1e-12)
        assert np.array_equal(found == 0, abs(expected) < 1e-14)
    assert not carried(source, 0 * bump(nodes(source)), target).any()


@pytest.mark.parametrize("dim", [2, 3])
def test_nodes_beyond_the_source_take_the_nearest_value(level, dim):
    coarse, fine = grid(dim, 4), grid(dim, 7)
    source, target = level(coarse.p, coarse.t), level(1.1 * fine.p - 0.05, fine.t)

    def ramp(x):
        return np.maximum(x[0] - 0.5, 0)

    found, expected = carried(source, ramp(nodes(source)), target), ramp(nodes(target).clip(0, 1))
    assert found == pytest.approx(expected, abs=1e-12)
    assert not found[expected == 0].any()


@pytest.mark.parametrize("dim", [2, 3])
def test_each_side_of_a_slit_keeps_its_values(level, dim):
    def halves(n):
        mesh = grid(dim, n)
        above = mesh.p[1, mesh.t].mean(axis=0) > 0.5
        made = level(np.hstack([mesh.p, mesh.p]), mesh.t + mesh.nvertices * above)
        upper = np.zeros(len(made.space.points))
        upper[made.space.cells] = made.centres[:, 1:2] > 0.5
        return made, upper[: made.space.owned] * (1 + nodes(made)[0])

    (source, u), (target, expected) = halves(4), halves(6)
    assert carried(source, u, target) == pytest.approx(expected, abs=1e-12)


def test_lists_of_vectors_and_constants_in_time(level):
    def define(domain):
        u, w, y = domain.function("u", 1, (2,)), domain.function("w", 0), domain.function("y")
        time, v = domain.time(1.0, 3), domain.test_function(y)
        equation = (y - time.previous(y) - u[0] - w) * v * dx
        cost = (y**2 + inner(u, u) + w**2) * dx
        return app.Problem([u, w], cost, state=y, equation=equation, time=time)

    def coefficients(level):
        steps, right = np.arange(3)[:, None, None], level.centres[:, :1] > 0.5
        return level.unknowns.join(
            [steps * (nodes(level).T + np.array([1, 3])), steps * right + 0.0]
        )

    source, target = (level(mesh.p, mesh.t, define) for mesh in (grid(2, 4), grid(2, 6)))
    assert carried(source, coefficients(source), target) == pytest.approx(coefficients(target))


@pytest.mark.parametrize(("dim", "n"), [(2, 1), (2, 4), (3, 1), (3, 3)])
def test_a_refinement_inherits_its_boundary(level, dim, n):
    """These grids have inner edges with both ends on the boundary."""
    mesh = grid(dim, n)
    fine = level(mesh.p, mesh.t)
    for locally in (False, True, False):
        fine = fine.finer(fine.centres[:, 0] < 0.4 if locally else None)
        on_a_side = (np.abs(nodes(fine) - 0.5) > 0.5 - 1e-12).any(axis=0)
        assert WORLD.allreduce(np.count_nonzero(fine.space.outer_nodes != on_a_side)) == 0
