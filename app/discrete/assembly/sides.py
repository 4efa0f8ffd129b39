"""Which side of an interior facet is '+'. DOLFINx goes by its numbers for the cells, which change
with the partition and from facet to facet."""

from dataclasses import replace
from typing import Any

import numpy as np
import ufl
from dolfinx import mesh as dmesh
from numpy.typing import NDArray
from ufl.classes import Integral

from app.core.arrays import Floats
from app.discrete.assembly.facets import Facets
from app.mesh.grouped import GroupedMesh, cell_facets, from_owners
from app.problem.checks import forms
from app.problem.problem import Problem

# Along x, and failing that along y and z. No facet of an ordinary mesh is parallel to it.
_DIRECTION = np.array([1.0, 2**0.5 * 1e-3, 3**0.5 * 1e-6])


def has_interior_facets(problem: Problem) -> bool:
    return any(form.integrals_by_type("interior_facet") for _, form in forms(problem))


def with_sides(problem: Problem, grouped: GroupedMesh) -> Problem:
    """Between two groups of cells, '+' is the same group all along. Elsewhere it is the side
    whose normal points towards growing x, or else y, or else z."""
    facets = Facets(grouped.mesh)
    numbers, pairs = _pairs(grouped)
    lists: dict[int, list[tuple[int, NDArray]]] = {}
    everywhere = [(0, pairs.ravel())]

    def sided(integral: Integral) -> Integral:
        tags = integral.subdomain_data()
        value = integral.subdomain_id()
        if integral.integral_type() != "interior_facet":
            return integral
        if value == "everywhere":
            return integral.reconstruct(subdomain_id=0, subdomain_data=everywhere)
        if not isinstance(tags, dmesh.MeshTags):
            return integral
        covered = facets.covered(integral)
        known = lists.setdefault(id(tags), [])
        if covered is not None and all(value != other for other, _ in known):
            known.append((value, pairs[covered[numbers]].ravel()))
        return integral.reconstruct(subdomain_data=known)

    def rewritten(given: Any) -> Any:
        if isinstance(given, list | tuple):
            return [rewritten(form) for form in given]
        return None if given is None else ufl.Form(list(map(sided, given.integrals())))

    names = ("objective", "final", "misfit", "equation")
    return replace(problem, **{name: rewritten(getattr(problem, name)) for name in names})


def _pairs(grouped: GroupedMesh) -> tuple[NDArray, NDArray[np.int32]]:
    """The owned interior facets, and for each its '+' and its '-' cell with its place in these."""
    mesh = grouped.mesh
    dim = mesh.topology.dim
    of_cells = cell_facets(mesh)
    links = mesh.topology.connectivity(dim - 1, dim)
    owned = mesh.topology.index_map(dim - 1).size_local
    numbers = np.flatnonzero(np.diff(links.offsets)[:owned] == 2)
    cells = links.array[links.offsets[numbers, None] + np.arange(2)]
    places = np.argmax(of_cells[cells] == numbers[:, None, None], axis=2)
    tags = np.zeros(len(of_cells), dtype=np.int64)
    if (given := grouped.cells.tags) is not None:
        tags[given.indices] = given.values
        tags = from_owners(mesh.topology.index_map(dim), tags)
    a, b = tags[cells].T
    first, second = _outwardness(mesh)[cells, places].T
    swapped = np.where(a == b, first < second, a > b)
    pairs = np.stack([cells, places], axis=2).astype(np.int32)
    return numbers, np.where(swapped[:, None, None], pairs[:, ::-1], pairs)


def _outwardness(mesh: dmesh.Mesh) -> Floats:
    """For each facet of each cell, its outward normal's component along the direction."""
    corners = mesh.geometry.x[mesh.geometry.dofmaps[0]]
    edges = corners[:, 1:] - corners[:, :1]
    gradients = np.linalg.solve(edges @ edges.swapaxes(1, 2), edges)
    normals = np.concatenate([gradients.sum(axis=1, keepdims=True), -gradients], axis=1)
    along = normals @ _DIRECTION / np.linalg.norm(normals, axis=2)
    # The facet k of an interval is its end k; that of any other cell lies opposite corner k.
    return np.asarray(along[:, ::-1] if mesh.topology.dim == 1 else along)
