"""The fields of a calibration, and the points at which they are looked at."""

import numpy as np
import pytest
from dolfinx import mesh as dmesh

from app.bounds import simplex
from app.bounds.cells import Cells
from app.bounds.fluxes import Fluxes
from app.core import parallel
from app.mesh.grouped import GroupedMesh

pytestmark = pytest.mark.parametrize("dim", [1, 2, 3])


def skewed_cells(comm, dim):
    make = {1: dmesh.create_unit_interval, 2: dmesh.create_unit_square, 3: dmesh.create_unit_cube}
    mesh = make[dim](comm, *[5 - dim] * dim, ghost_mode=dmesh.GhostMode.none)
    x = mesh.geometry.x[:, :dim]
    x += 0.1 * np.sin(3 * x[:, ::-1] + 1)
    return Cells(GroupedMesh(mesh), 1.0)


def moments(fluxes, fields):
    """For v = 1 + x·y: the integrals of div(v σ) and of v σ·n."""
    cells, rim, local = fluxes.cells, fluxes.cells.boundary, fluxes.local(fields)
    points, weights = simplex.gauss(cells.dim, 5)
    flux, div = fluxes.values(local[0], fluxes.basis(points))
    x = (points @ cells.corners).T
    inner = (1 + x[0] * x[-1]) * div + flux[0] * x[-1] + flux[-1] * x[0]
    edge = simplex.gauss(cells.dim - 1, 4)
    x = (edge.points @ np.take_along_axis(cells.corners[rim.cells], rim.corners[..., None], 1)).T
    outer = (1 + x[0] * x[-1]) * (edge.points @ fluxes.outflow(local)[0])
    sums = weights @ inner @ cells.sizes, edge.weights @ outer @ rim.sizes
    return [parallel.total(cells.comm, each) for each in sums]


@pytest.mark.mpi
def test_any_field_obeys_the_divergence_theorem_and_survives_refinement(comm, dim):
    coarse = Fluxes(skewed_cells(comm, dim))
    fields = np.random.default_rng(comm.rank).standard_normal((1, coarse.size))
    inner, outer = moments(coarse, fields)
    assert inner == pytest.approx(outer, rel=1e-10)
    cells, parents = coarse.cells.finer(coarse.cells.corners[:, :, 0].mean(axis=1) < 0.5)
    fine = Fluxes(cells)
    assert cells.total > coarse.cells.total
    assert moments(fine, fine.carried(coarse, fields, parents)) == pytest.approx([inner] * 2)


def test_control_values_enclose_a_quadratic_and_have_its_mean(dim):
    net, (points, weights) = simplex.net(dim, 3), simplex.gauss(dim, 4, 5)
    form = np.random.default_rng(dim).standard_normal((dim + 1, dim + 1))
    form += form.T
    values = np.einsum("pi,ij,pj->p", points, form, points)
    controls = np.einsum("pi,ij,pj->p", net.first, form, net.second)
    assert len(simplex.parts(dim, 3)) == 3**dim
    assert controls.min() <= values.min() and values.max() <= controls.max()
    assert net.weights @ controls == pytest.approx(weights @ values)
