"""Coarse meshes keep the domain, its groups and its physics, whatever the partition."""

from mpi4py import MPI

import numpy as np
import pytest
import skfem
from dolfinx import mesh as dmesh
from scipy.spatial import KDTree
from skfem.models import laplace, unit_load

from app.geometry.measures import cell_measures
from app.geometry.rows import distinct_rows, facets_of
from app.mesh.distribute.scatter import distribute
from app.mesh.generate.coarse.options import CoarseOptions
from app.mesh.generate.coarsening import coarsened
from app.mesh.group_index import GroupIndex
from app.mesh.grouped import GroupedMesh, Groups
from app.mesh.plain import Block, RawMesh
from app.mesh.refine.refinement import refine
from app.mesh.repair.clean import clean

SELF, WORLD = MPI.COMM_SELF, MPI.COMM_WORLD


def grid(dim, n):
    mesh = (skfem.MeshTri if dim == 2 else skfem.MeshTet).init_tensor(
        *[np.linspace(0, 1, n + 1)] * dim
    )
    return mesh.p.T.copy(), mesh.t.T.astype(np.int64)


def built(points, cells, cell_groups=(), facet_groups=(), comm=SELF):
    """A cell is in a group if its centre passes the test, and a facet if all its corners do."""
    dim, facets = points.shape[1], facets_of(cells)
    facets = facets[distinct_rows(facets)[0]]
    centres = points[cells].mean(axis=1).T
    inside = {name: np.flatnonzero(test(centres)) for name, test in dict(cell_groups).items()}
    blocks = [Block("triangle" if dim == 2 else "tetra", cells, inside)]
    for name, test in dict(facet_groups).items():
        rows = facets[test(points.T)[facets].all(axis=1)]
        blocks.append(Block("line" if dim == 2 else "triangle", rows, {name: np.arange(len(rows))}))
    raw = RawMesh(np.pad(points, ((0, 0), (0, 3 - dim))), blocks)
    return distribute(comm, clean(raw) if comm.rank == 0 else None)


def arrays(grouped):
    geometry = grouped.mesh.geometry
    return geometry.x[:, : geometry.dim], geometry.dofmaps[0]


def facet_nodes(grouped, name):
    facets = GroupIndex(grouped).facets([name])
    return dmesh.entities_to_geometry(grouped.mesh, grouped.mesh.topology.dim - 1, facets)


def area(grouped, name):
    return cell_measures(grouped.mesh.geometry.x, facet_nodes(grouped, name)).sum()


def volume(grouped, name):
    cells = arrays(grouped)[1][GroupIndex(grouped).cells([name])]
    return cell_measures(grouped.mesh.geometry.x, cells).sum()


def energy(grouped, held):
    """Of Poisson's problem with a unit load, and zero on the group."""
    points, cells = arrays(grouped)
    mesh = (skfem.MeshTri if points.shape[1] == 2 else skfem.MeshTet)(
        points.T.copy(), cells.T.copy()
    )
    basis = skfem.Basis(mesh, mesh.elem(), intorder=1)
    load, fixed = unit_load.assemble(basis), np.unique(facet_nodes(grouped, held))
    return load @ skfem.solve(*skfem.condense(laplace.assemble(basis), load, D=fixed))


def slit(dim, n):
    """Cut at y = 0.5 from x = 0.5 on."""
    points, cells = grid(dim, n)
    cut = np.isclose(points[:, 1], 0.5) & (points[:, 0] > 0.501)
    above = points[cells, 1].mean(axis=1, keepdims=True) > 0.5
    return np.vstack([points, points]), cells + len(points) * (cut[cells] & above)


def left(x):
    return x[0] < 1e-9


def parts(dim, comm):
    groups = {
        "left": left,
        "spot": lambda x: (x[0] > 0.999) & (abs(x[1:] - 0.5) < 0.07).all(axis=0),
        "sheet": lambda x: np.isclose(x[1], 0.5) & (x[0] > 0.499) & (x[0] < 0.751),
    }
    materials = {"near": lambda x: x[0] < 0.25, "all": lambda x: x[0] < 2}
    return built(*grid(dim, {2: 48, 3: 16}[dim]), materials, groups, comm)


@pytest.mark.parametrize(("dim", "cells"), [(2, 400), (3, 2500)])
def test_groups_keep_their_measures_and_can_be_refined(dim, cells):
    fine = parts(dim, SELF)
    coarse = coarsened(fine, cells)
    assert 0.6 * cells < len(arrays(coarse)[1]) < 2 * cells
    for mesh in (coarse, refine(coarse, None, True)[0]):
        for name in ("left", "spot", "sheet"):
            assert area(mesh, name) == pytest.approx(area(fine, name))
        assert (volume(mesh, "near"), volume(mesh, "all")) == pytest.approx((0.25, 1))
    assert energy(coarse, "left") == pytest.approx(1 / 3, rel=0.02)


@pytest.mark.parametrize(("dim", "n", "cells"), [(2, 48, 400), (3, 12, 2000)])
def test_a_slit_stays_open(dim, n, cells):
    floor = {"floor": lambda x: x[1] < 1e-9}
    fine = built(*slit(dim, n), facet_groups=floor)
    assert energy(fine, "floor") > 1.15 / 3
    assert energy(coarsened(fine, cells), "floor") == pytest.approx(energy(fine, "floor"), rel=0.04)


def test_a_thin_bridge_still_conducts():
    points, cells = grid(2, 80)
    x, y = points[cells].mean(axis=1).T
    kept = (abs(x - 0.5) > 0.15) | (abs(y - 0.5) < 0.0125)
    fine = built(points, cells[kept], facet_groups={"left": left})
    assert energy(coarsened(fine, 300), "left") == pytest.approx(energy(fine, "left"), rel=0.04)


def test_a_thin_domain_keeps_nodes_inside():
    points, cells = grid(2, 100)
    frame = abs(points[cells].mean(axis=1) - 0.5).max(axis=1) > 0.44
    fine = built(points, cells[frame])
    x, nodes = arrays(coarsened(fine, 150))
    inner = abs(abs(x - 0.5).max(axis=1) - 0.47) < 0.029
    assert inner[nodes].any(axis=1).mean() > 0.7


def test_the_grading_is_followed():
    points, cells = grid(2, 64)
    fine = built(points * points.max(axis=1, keepdims=True) ** 2, cells)
    shares = [
        np.mean(x[nodes].mean(axis=1).max(axis=1) < 0.05)
        for x, nodes in map(arrays, (fine, coarsened(fine, 800)))
    ]
    assert shares[0] > 0.1
    assert shares[1] == pytest.approx(shares[0], rel=0.5)


@pytest.mark.parametrize(("dim", "n", "cells"), [(2, 100, 300), (3, 20, 2500)])
def test_an_interface_that_zigzags_is_smoothed(dim, n, cells):
    fine = built(*grid(dim, n), {"ball": lambda x: ((x - 0.5) ** 2).sum(axis=0) < 0.1})
    coarse = coarsened(fine, cells)
    assert len(arrays(coarse)[1]) < 2 * cells
    assert volume(coarse, "ball") == pytest.approx(volume(fine, "ball"), rel=0.08)


def test_none_where_no_coarse_mesh_is_faithful():
    points, cells = grid(2, 40)
    holes = (np.floor(40 * points[cells].mean(axis=1)) % 4 == 1).all(axis=1)
    assert coarsened(built(points, cells[~holes]), 100) is None
    assert coarsened(built(points, cells), 3000) is None
    assert coarsened(built(points, cells), 300, CoarseOptions(most_sides=160)) is not None
    assert coarsened(built(points, cells), 300, CoarseOptions(most_sides=159)) is None
    assert coarsened(GroupedMesh(dmesh.create_unit_interval(SELF, 100)), 10) is None
    bent = RawMesh(np.c_[points, points[:, 0] ** 2], [Block("triangle", cells)])
    assert coarsened(distribute(SELF, clean(bent)), 100) is None


def users_mesh(dim, comm):
    """With ghost cells, and with tags that are zero or negative."""
    mesh = dmesh.create_unit_square(comm, 30, 30, ghost_mode=dmesh.GhostMode.shared_facet)
    cells = dmesh.locate_entities(mesh, dim, lambda x: x[0] < 0.501)
    facets = dmesh.locate_entities_boundary(mesh, dim - 1, left)
    return GroupedMesh(
        mesh,
        Groups(dmesh.meshtags(mesh, dim, cells, 0 * cells), {"near": (0,)}),
        Groups(dmesh.meshtags(mesh, dim - 1, facets, 0 * facets - 4), {"left": (-4,)}),
    )


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("make", "dim", "cells"), [(parts, 2, 400), (parts, 3, 2500), (users_mesh, 2, 200)]
)
def test_the_same_mesh_on_any_number_of_ranks(make, dim, cells):
    alone, shared = (coarsened(make(dim, comm), cells) for comm in (SELF, WORLD))
    same = KDTree(arrays(alone)[0]).query(arrays(shared)[0])[1]
    numbers = [np.asarray(g.mesh.geometry.input_global_indices) for g in (alone, shared)]
    assert np.array_equal(arrays(alone)[0][same], arrays(shared)[0])
    assert np.array_equal(numbers[0][same], numbers[1])
    assert WORLD.allreduce(len(arrays(shared)[1])) == len(arrays(alone)[1])
    assert WORLD.allreduce(area(shared, "left")) == pytest.approx(1)
    assert WORLD.allreduce(volume(shared, "near")) == pytest.approx(volume(alone, "near"))
    assert volume(alone, "near") > 0.2
