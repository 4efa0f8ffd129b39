"""Facet groups from a second file, through `load_mesh`, on any number of ranks."""

import meshio
import numpy as np
import pytest
from dolfinx import mesh as dmesh

from app.core.errors import InputError
from app.core.parallel import on_root
from app.mesh.load import load_mesh

pytestmark = pytest.mark.mpi

# Two squares that touch along x = 1 and share only the node (1, 0): a slit.
POINTS = np.array([(0, 0), (1, 0), (2, 0), (0, 1), (1, 1), (2, 1), (1, 1)]) / 3
QUADS = [("quad", [[0, 1, 4, 3], [1, 2, 5, 6]])]


def load(comm, folder, points, cells, tags, own=None):
    def write():
        blocks, labels = (QUADS, [[1, 1]]) if own is None else ([*QUADS, own], [[1, 1], [7]])
        mesh = meshio.Mesh(POINTS, blocks, cell_data={"region": labels})
        meshio.write(folder / "mesh.xdmf", mesh)
        meshio.write(folder / "f.xdmf", meshio.Mesh(points, cells, cell_data={"f": [tags]}))

    on_root(comm, write)
    return load_mesh(comm, folder / "mesh.xdmf", facets=folder / "f.xdmf", default_n={})


def middles(comm, grouped):
    """The midpoints of each group's facets, in sixths."""
    mesh, tags, found = grouped.mesh, grouped.facets.tags, {}
    for name, values in grouped.facets.values.items():
        facets = tags.indices[np.isin(tags.values, values)]
        facets = facets[facets < mesh.topology.index_map(1).size_local]
        rows = np.round(6 * dmesh.compute_midpoints(mesh, 1, facets)[:, :2]).tolist()
        found[name] = sorted(comm.allreduce(rows))
    return found


def test_equal_numbering_marks_one_side_of_a_slit(comm, folder):
    grouped, _ = load(comm, folder, POINTS, [("line", [[3, 0], [1, 6]])], [7, 8])
    assert middles(comm, grouped) == {"7": [[0, 1]], "8": [[2, 1]]}


def test_other_numbers_digits_and_a_third_coordinate(comm, folder):
    points = np.column_stack([POINTS[[5, 2, 4, 1]].round(4), np.full(4, 9.0)])
    grouped, _ = load(comm, folder, points, [("line", [[0, 1], [2, 3]])], [7, 8])
    assert middles(comm, grouped) == {"7": [[4, 1]], "8": [[2, 1], [2, 1]]}


def test_a_group_replaces_the_meshs_own(comm, folder):
    grouped, note = load(comm, folder, POINTS, [("line", [[2, 5]])], [7], ("line", [[0, 3]]))
    assert middles(comm, grouped) == {"7": [[4, 1]]}
    assert "replaced the mesh's own groups 7" in note


@pytest.mark.parametrize(
    ("points", "cells", "message"),
    [
        (POINTS * 1.1, [("line", [[0, 1], [0, 3]])], "does not belong"),
        (POINTS + 50, [("line", [[0, 1], [0, 3]])], "does not belong"),
        (POINTS, [("line", [[0, 1], [0, 2]])], r"does not belong.*near \(0.333333, 0\)"),
        (POINTS, QUADS, "no groups of edges"),
    ],
)
def test_a_file_of_another_mesh_is_refused(comm, folder, points, cells, message):
    with pytest.raises(InputError, match=f"file of facets '.*f.xdmf': .*{message}"):
        load(comm, folder, points, cells, [1, 2])


def test_a_geometry_takes_no_facets(comm, folder):
    with pytest.raises(InputError, match="meshed anew"):
        load_mesh(comm, None, facets=folder / "f.xdmf", default_n={2: 2})
