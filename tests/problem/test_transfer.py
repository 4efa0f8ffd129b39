"""Candidates and starts on another mesh: each side of a slit keeps its own values."""

from contextlib import ExitStack

from mpi4py import MPI

import numpy as np
import pytest
import skfem
from ufl import ds, dx

import app
from app.discrete.level import MeshLevel, Statement
from app.discrete.transfer.candidate import from_candidate, to_candidate
from app.discrete.transfer.carrying import carried
from app.discrete.transfer.interpolation import Source, places
from app.discrete.transfer.starts import as_start, source_of
from app.mesh.distribute.scatter import distribute
from app.mesh.plain import Block, RawMesh
from app.mesh.repair.clean import clean
from app.problem.domain import domain_of
from app.storage.result_reader import read_unknowns
from app.storage.result_writer import save_result

pytestmark = pytest.mark.mpi
WORLD = MPI.COMM_WORLD


def in_volume(domain):
    u = domain.function()
    return app.Problem(u, u**2 * dx)


def on_walls(domain):
    u = domain.function(degree=0, on=ds)
    return app.Problem(u, u**2 * ds)


@pytest.fixture
def halves():
    """The unit square or cube, cut through at y = 1/2."""

    def make(dim, n, define=in_volume):
        kind = {2: skfem.MeshTri, 3: skfem.MeshTet}[dim]
        mesh = kind.init_tensor(*[np.linspace(0, 1, n + 1)] * dim)
        above = mesh.p[1, mesh.t].mean(axis=0) > 0.5
        cells = Block({2: "triangle", 3: "tetra"}[dim], (mesh.t + mesh.nvertices * above).T)
        raw = RawMesh(np.hstack([mesh.p, mesh.p]).T, [cells])
        grouped = distribute(WORLD, clean(raw) if WORLD.rank == 0 else None)
        return stack.enter_context(MeshLevel(Statement(define), domain_of(grouped)))

    with ExitStack() as stack:
        yield make


def jumping(level, below):
    above = np.zeros(len(level.space.points), bool)
    above[level.space.cells] = level.centres[:, 1:2] > 0.5
    return np.where(above[: level.space.owned], 1 + places(level, False)[:, 0], below)


def by_candidate(source, u, target, folder):
    return from_candidate(target, to_candidate(source, u, chunk_cells=11))[0]


def by_function(source, u, target, folder):
    return as_start(target, [source_of(target, [source.space.function("u", u)])], "the start")


def by_folder(source, u, target, folder):
    support = np.ones(len(source.space.cells), bool)
    save_result(folder, {}, [{"u": source.space.function("u", u)}], support)
    patch = read_unknowns(folder, WORLD, target.space.points)["u"]
    return as_start(target, [Source("u", patch)], "the result")


def by_level(source, u, target, folder):
    return carried(source, u, target)


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("way", [by_candidate, by_function, by_folder, by_level])
def test_a_node_on_a_slit_takes_the_value_of_its_side(halves, folder, dim, way):
    source = halves(dim, 2)
    for target in (source, halves(dim, 6)):
        for below in (0.0, -3.0):
            found = way(source, jumping(source, below), target, folder)
            expected = jumping(target, below)
            assert WORLD.allreduce(np.count_nonzero(np.abs(found - expected) > 1e-12)) == 0
            assert not found[expected == 0].any()


def test_a_candidate_keeps_the_faces_of_a_slit_apart(halves):
    level = halves(2, 4, on_walls)
    sites = level.assembler.sites
    heights = level.space.points[level.space.cells[sites.cells], 1].mean(axis=1)
    u = level.unknowns.join([heights[None, :, None]])
    found, same_sites = from_candidate(level, to_candidate(level, u))
    assert same_sites and np.array_equal(found, u)
