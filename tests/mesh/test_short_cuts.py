"""The quick ways to read and check a mesh agree with the plain ones."""

from collections import Counter

import gmsh
import numpy as np
import pytest
from scipy.spatial import Delaunay

from app.core.errors import InputError
from app.geometry.rows import facets_of
from app.mesh.read.formats.msh_plain import read_plain
from app.mesh.read.read import read
from app.mesh.read.through_gmsh import model_of
from app.mesh.repair.checks import outer_rows
from app.mesh.workers import gmsh_files

KINDS = [(2.2, False), (4.1, False), (4.1, True)]


def written(path, version, binary, everything=False):
    """Prisms, hexahedra and tetrahedra, in groups that overlap, with gaps in the numbers."""
    gmsh.initialize(readConfigFiles=False, interruptible=False)
    try:
        gmsh.option.setNumber("General.Terminal", 0)
        shapes = gmsh.model.occ
        shapes.extrude([(2, shapes.addDisk(0, 0, 0, 1, 1))], 0, 0, 1, [2], recombine=True)
        shapes.addBox(2, 0, 0, 1, 1, 1)
        shapes.synchronize()
        gmsh.model.addPhysicalGroup(3, [2], 7, "Würfel $1")
        gmsh.model.addPhysicalGroup(3, [1, 2], 3)
        gmsh.model.addPhysicalGroup(2, [1, 2, 5], 3, "some faces")
        gmsh.model.addPhysicalGroup(0, [1], 1, "tip")
        gmsh.model.mesh.setRecombine(2, 1)
        options = {"MshFileVersion": version, "Binary": binary, "SaveAll": everything}
        options |= {"MeshSizeMin": 0.7, "RecombinationAlgorithm": 0}
        for name, value in options.items():
            gmsh.option.setNumber(f"Mesh.{name}", value)
        gmsh.model.mesh.generate(3)
        gmsh.model.mesh.addNodes(3, 2, [900], [2.5, 0.4, 0.3])
        numbers = gmsh.model.mesh.getNodes()[0]
        gmsh.model.mesh.renumberNodes(numbers, 2 * np.arange(len(numbers))[::-1] + 5)
        gmsh.write(str(path))
    finally:
        gmsh.finalize()
    return path.read_bytes()


def as_lists(found):
    model = model_of(found)
    elements = [
        (e.shape, e.entity, e.numbers.tolist(), e.nodes.tolist(), e.groups) for e in model.elements
    ]
    return model.numbers.tolist(), model.points.tolist(), elements


@pytest.mark.parametrize("everything", [False, True])
@pytest.mark.parametrize(("version", "binary"), KINDS)
def test_plain_files_read_as_gmsh_reads_them(tmp_path, version, binary, everything):
    content = written(tmp_path / "a.msh", version, binary, everything)
    options = {"Mesh.SwitchElementTags": 1} if version < 3 else {}
    try:
        expected = as_lists(gmsh_files.read(str(tmp_path / "a.msh"), options))
    finally:
        gmsh.finalize()
    assert as_lists(read_plain(content)) == expected
    if not binary:
        assert as_lists(read_plain(content.replace(b"\n", b"\r\n"))) == expected


@pytest.mark.parametrize(("version", "binary"), KINDS)
def test_a_file_that_lacks_a_line_or_its_end_is_left_to_gmsh(tmp_path, version, binary):
    content = written(tmp_path / "a.msh", version, binary)
    lines = content.splitlines(keepends=True)
    for at in np.random.default_rng(0).integers(len(lines), size=40):
        assert read_plain(b"".join(lines[:at])) is None
        assert read_plain(b"".join(lines[:at] + lines[at + 1 :])) is None
    assert read_plain(content + b"$Periodic\n0\n$EndPeriodic\n") is None


def test_med_files_have_their_corners_in_gmshs_order(tmp_path):
    def elements(name):
        written(tmp_path / name, 4.1, True)
        mesh = read(tmp_path / name)
        return sorted((b.shape, x) for b in mesh.cells for x in mesh.points[b.nodes].tolist())

    expected = elements("a.msh")
    assert {shape for shape, _ in expected} >= {"tetra", "wedge", "hexahedron"}
    assert elements("a.med") == expected


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("scale", [1e-150, 1, 1e150])
def test_outer_facets_are_those_that_occur_once(dim, scale):
    random = np.random.default_rng(dim)
    points = random.random((80, dim))
    cells = Delaunay(points).simplices.astype(np.int64)
    cells = random.permuted(cells[random.random(len(cells)) < 0.8], axis=1)
    facets = [tuple(sorted(row)) for row in facets_of(cells).tolist()]
    once = sorted(facet for facet, count in Counter(facets).items() if count == 1)
    assert [facets[row] for row in outer_rows(scale * points, cells)] == once
    points[np.bincount(cells.ravel()).argmax()] = 5
    with pytest.raises(InputError, match="folded"):
        outer_rows(scale * points, cells)
