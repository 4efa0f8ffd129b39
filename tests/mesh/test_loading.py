"""`load_mesh` and the size limits, on any number of ranks."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from dolfinx import fem
from dolfinx import mesh as dmesh

from app.core.errors import InputError
from app.core.memory import cgroup_limits
from app.core.parallel import on_root
from app.mesh.generate.size import check_size, estimated_nodes
from app.mesh.load import load_mesh

pytestmark = pytest.mark.mpi

SIDES = ["left", "right", "bottom", "top", "back", "front"]


@pytest.fixture(autouse=True)
def own_cache(tmp_path_factory, monkeypatch):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path_factory.getbasetemp() / "mesh cache"))


def strip(comm, folder, count):
    """A row of triangles. Group k has the cell (k, k + 1, k + 2) and the edge (k, k + 1)."""
    nodes = " ".join(f"{k} {k % 2} 0" for k in range(count + 2))
    cells = " ".join(f"{k + 1} {k + 2} {k + 3} {k}" for k in range(count))
    edges = " ".join(f"{k + 1} {k + 2} {k}" for k in range(count + 1))
    text = (
        f"MeshVersionFormatted 2 Dimension 2 Vertices {count + 2} {nodes} "
        f"Triangles {count} {cells} Edges {count + 1} {edges} End"
    )
    on_root(comm, lambda: (folder / "strip.mesh").write_text(text))
    return folder / "strip.mesh"


def members(groups, name):
    return groups.tags.indices[np.isin(groups.tags.values, groups.values[name])]


@pytest.mark.parametrize("dim", [1, 2, 3])
def test_unit_domains_name_their_sides(comm, dim):
    grouped, note = load_mesh(comm, None, dim=dim, default_n={1: 2, 2: 6.5, 3: 4})
    mesh = grouped.mesh
    assert (mesh.topology.dim, mesh.geometry.dim, note) == (dim, dim, "")
    nodes = mesh.geometry.index_map().size_global
    assert nodes == pytest.approx(estimated_nodes(1, dim, (2, 6.5, 4)[dim - 1]), rel=0.2)
    for index, name in enumerate(SIDES[: 2 * dim]):
        side = dmesh.locate_entities(mesh, dim - 1, lambda x, i=index: np.isclose(x[i // 2], i % 2))
        assert np.array_equal(members(grouped.facets, name), side)
        assert grouped.facets.values[str(index + 1)] == grouped.facets.values[name]


@pytest.mark.parametrize("count", [1, 2, 4, 11])
def test_numbers_and_tags_follow_the_file_on_every_rank(comm, folder, count):
    grouped, _ = load_mesh(comm, strip(comm, folder, count), n=-1, default_n={})
    mesh = grouped.mesh
    cells = mesh.topology.index_map(2)
    assert (cells.size_global, cells.num_ghosts) == (count, 0)
    assert cells.size_local <= math.ceil(count / comm.size)
    numbers = np.asarray(mesh.geometry.input_global_indices)
    assert np.array_equal(numbers, mesh.geometry.x[:, 0])

    original = np.asarray(mesh.topology.original_cell_index)
    assert np.array_equal(original, numbers[mesh.geometry.dofmaps[0]].min(axis=1))
    facets = mesh.topology.index_map(1)
    every = np.arange(facets.size_local + facets.num_ghosts, dtype=np.int32)
    ends = np.sort(numbers[dmesh.entities_to_geometry(mesh, 1, every)])
    for k in range(count):
        assert np.array_equal(members(grouped.cells, str(k)), np.flatnonzero(original == k))
        edge = np.flatnonzero((ends == (k, k + 1)).all(axis=1))
        assert np.array_equal(members(grouped.facets, str(k)), edge)


@pytest.mark.parametrize(("dim", "n"), [(1, 2), (2, 6.5), (3, 4)])
def test_dolfinx_sees_one_connected_mesh(comm, dim, n):
    def counts(mesh):
        for d in range(dim):
            mesh.topology.create_entities(d)
        mesh.topology.create_connectivity(dim - 1, dim)
        outer = comm.allreduce(len(dmesh.exterior_facet_indices(mesh.topology)))
        return [mesh.topology.index_map(d).size_global for d in range(dim + 1)], outer

    mesh = load_mesh(comm, None, dim=dim, n=n, default_n={})[0].mesh
    entities, outer = counts(mesh)
    # Euler's formula for a ball, and each inner facet has two cells.
    assert sum(entities[::2]) - sum(entities[1::2]) == 1
    assert outer == 2 * entities[-2] - (dim + 1) * entities[-1]
    finer, finer_outer = counts(dmesh.refine(mesh, partitioner=None)[0])
    assert (finer[0], finer_outer) == (entities[0] + entities[1], outer * 2 ** (dim - 1))

    space = fem.functionspace(mesh, ("Lagrange", 2))
    u = fem.Function(space)
    u.interpolate(lambda x: np.sin(x[0] + 2 * x[1] + 3 * x[2]))
    before = u.x.array.copy()
    u.x.scatter_forward()
    assert u.x.array == pytest.approx(before)


@pytest.mark.parametrize(
    ("name", "message"),
    [("gone.msh", "No such file"), ("gone.geo", "No such file"), ("", "direct")],
)
def test_every_rank_hears_of_a_missing_file(comm, folder, name, message):
    with pytest.raises(InputError, match=f"{name}'.*{message}"):
        load_mesh(comm, folder / name, default_n={})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"n": 1e300}, "cannot fit"),
        ({"n": 1e5, "dim": 3}, "cannot fit"),
        ({"refinements": 1000}, "cannot fit"),
        ({"bytes_per_node": 1e18}, "of memory"),
        ({"n": 0}, "positive"),
        ({"n": math.nan}, "positive"),
        ({"refinements": -1}, "0 or more"),
        ({"dim": 4}, "1, 2 or 3"),
    ],
)
def test_bad_sizes_are_refused_before_meshing(comm, tmp_path, monkeypatch, options, message):
    monkeypatch.setenv("LARGESTK_CACHE", str(tmp_path))
    with pytest.raises(InputError, match=message):
        load_mesh(comm, None, default_n={2: 4}, **options)
    assert not list(tmp_path.iterdir())


def test_refinements_of_a_file_count(comm, folder):
    with pytest.raises(InputError, match="cannot fit"):
        load_mesh(comm, strip(comm, folder, 2), default_n={}, refinements=40)


def test_the_tightest_rank_limits_the_memory(comm, monkeypatch):
    memory = SimpleNamespace(total=1e9 if comm.rank == 0 else 1e12)
    monkeypatch.setattr("psutil.virtual_memory", lambda: memory)
    check_size(comm, 0.9e6, 2, 1000)
    with pytest.raises(InputError, match=r"1\.1 GB of memory, and this job has 1\.0 GB"):
        check_size(comm, 1.1e6, 2, 1000)
    with pytest.raises(InputError, match="for gmsh"):
        load_mesh(comm, None, n=2000, default_n={}, bytes_per_node=1)


def test_a_ranks_indices_limit_the_size(comm):
    check_size(comm, 5e7 * comm.size, 3, 0)
    with pytest.raises(InputError, match=f"at least {comm.size + 1} ranks"):
        check_size(comm, 6e7 * comm.size, 3, 0)


def test_control_groups_of_both_versions(tmp_path):
    files = {
        "self": "4:cpu:/other\n3:memory:/old\n0::/job/step\n",
        "memory/old/memory.limit_in_bytes": "3000\n",
        "job/memory.max": "2000\n",
        "job/step/memory.max": "max\n",
        "other/memory.max": "1\n",
    }
    for name, text in files.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    assert list(cgroup_limits(tmp_path / "self", tmp_path)) == [3000, 2000]
