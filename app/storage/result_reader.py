"""Read a saved solution: as a start on another mesh, or as functions on its own."""

import math
from pathlib import Path

import basix.ufl
import numpy as np
import ufl
from dolfinx import fem
from dolfinx import mesh as dmesh
from numpy.typing import NDArray

from app.core.arrays import Floats
from app.core.errors import InputError
from app.core.parallel import Comm, largest, on_root, together
from app.geometry.patch import Patch
from app.geometry.rows import find_rows
from app.mesh.grouped import cell_facets
from app.storage.result_folder import field_files, read_summary
from app.storage.vtu import Mapped, role_of


def read_unknowns(folder: Path, comm: Comm, points: Floats) -> dict[str, Patch]:
    """Those saved in `folder`, by name, for a mesh with these points (n x 3). Collective."""
    files = _mapped(folder, comm)
    patches = {}
    last = files[-1]
    old = _dimension(last.nodes)
    new = int(largest(comm, _dimension(points)))
    if old != new:
        raise InputError(
            f"the result in {folder} is {old}D and this mesh is {new}D. Choose another start."
        )
    sites, first = (last.facets, len(last.cells)) if len(last.facets) else (last.cells, 0)
    with together(comm):
        for name in (name for name in last.names if role_of(name) == "u"):
            steps = [file.values(name)[0][first:] for file in files]
            if not all(np.isfinite(values).all() for values in steps):
                raise InputError(f"the solution in {folder} is not finite. Choose another start.")
            patches[name] = Patch(last.nodes[:, :old], sites, steps, last.values(name)[1])
    return patches


class SavedFields:
    """The saved mesh, which lies in `dim` dimensions, and its arrays. Each rank reads a part.

    Attributes:
        sites: the mesh, or the submesh of the saved facets.
    """

    def __init__(self, folder: Path, comm: Comm, dim: int) -> None:
        self._files = _mapped(folder, comm)
        file = self._files[-1]
        self.steps = range(len(self._files))
        nodes, cells = (np.array_split(a, comm.size)[comm.rank] for a in (file.nodes, file.cells))
        simplex = ("interval", "triangle", "tetrahedron")[cells.shape[1] - 2]
        element = ufl.Mesh(basix.ufl.element("Lagrange", simplex, 1, shape=(dim,)))
        self.mesh = self.sites = dmesh.create_mesh(
            comm,
            cells.astype(np.int64),
            element,
            nodes[:, :dim].copy(),
            max_facet_to_cell_links=None,
        )
        self._site_rows = np.asarray(self.mesh.topology.original_cell_index)
        if len(file.facets):
            self.sites = _submesh(self.mesh, file.facets)
            self._site_rows = len(file.cells) + find_rows(_nodes(self.sites), file.facets)

    def names(self, role: str) -> list[str]:
        return [name for name in self._files[-1].names if role_of(name) == role]

    def fill(self, function: fem.Function, name: str, step: int) -> None:
        """Give a function on `mesh` or `sites` the values of an array, or their interpolant."""
        space = function.function_space
        shape = function.ufl_shape
        mesh = space.mesh
        with together(mesh.comm):
            values, on_cells = self._files[step].values(name)
        element = basix.ufl.element(
            "Lagrange", mesh.basix_cell(), 1 - on_cells, shape=shape or None, discontinuous=on_cells
        )
        exact = element == function.ufl_element() and not space.component()
        stored = function if exact else fem.Function(fem.functionspace(mesh, element))
        cells = self._site_rows if mesh is self.sites else mesh.topology.original_cell_index
        rows = np.asarray(cells)[:, None] if on_cells else _nodes(mesh)
        width = math.prod(shape)
        blocks = stored.x.array.reshape(-1, width)
        blocks[stored.function_space.dofmap.list] = values[rows][..., :width]
        if not exact:
            function.interpolate(stored)
            function.x.scatter_forward()


def _mapped(folder: Path, comm: Comm) -> list[Mapped]:
    paths = on_root(comm, lambda: field_files(folder, read_summary(folder)))
    with together(comm):
        return [Mapped(path) for path in paths]


def _nodes(mesh: dmesh.Mesh) -> NDArray:
    """The corners of the local cells, as rows of the file."""
    return np.asarray(mesh.geometry.input_global_indices)[mesh.geometry.dofmaps[0]]


def _submesh(mesh: dmesh.Mesh, saved: NDArray) -> dmesh.Mesh:
    dim = mesh.topology.dim
    facets = np.unique(cell_facets(mesh))
    nodes = dmesh.entities_to_geometry(mesh, dim - 1, facets)
    numbers = np.asarray(mesh.geometry.input_global_indices)[nodes]
    return dmesh.create_submesh(mesh, dim - 1, facets[find_rows(numbers, saved) >= 0])[0]


def _dimension(points: Floats) -> int:
    """DOLFINx pads coordinates with zeros, so the last axis in use gives the dimension."""
    reach = np.abs(points).max(axis=0, initial=0.0)
    return int(np.flatnonzero(reach > 1e-14 * reach.max()).max(initial=0)) + 1
