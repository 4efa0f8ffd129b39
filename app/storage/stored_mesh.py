"""The points and cells of a field file, as this rank's rows of each array."""

from collections.abc import Iterable

import numpy as np
from dolfinx.common import IndexMap
from dolfinx.fem import Function
from dolfinx.mesh import Mesh
from numpy.typing import NDArray

from app.geometry.orientation import orientations
from app.geometry.rows import find_values
from app.problem.functions import is_piecewise_linear
from app.storage.vtu import CELL_TYPES, Rows


class StoredMesh:
    """A mesh's cells, followed by those of `sites` if that is a submesh of its facets.

    The points are in the order of the first piecewise linear one of the `functions`.

    Attributes:
        meshes: those whose cells are written.
        corners: the local points of each local cell.
    """

    def __init__(self, mesh: Mesh, sites: Mesh, functions: Iterable[Function]) -> None:
        self.mesh = mesh
        self.meshes = [mesh] if sites is mesh else [mesh, sites]
        geometry = mesh.geometry
        dim = mesh.topology.dim
        self.corners = geometry.dofmaps[0][:, : dim + 1]
        self._nodes = geometry.index_map()
        if linear := [f.function_space.dofmap for f in functions if is_piecewise_linear(f)]:
            self.corners = linear[0].list
            self._nodes = linear[0].index_map
        self.owned = self._nodes.size_local
        self.point_count = self._nodes.size_global
        self.cell_count = sum(_cell_map(each).size_global for each in self.meshes)
        # tabulate_dof_coordinates is slower and rounds, which would blur a start on the same mesh.
        self._vertex = np.zeros(self.owned + self._nodes.num_ghosts, np.int32)
        self._vertex[self.corners] = geometry.dofmaps[0][:, : dim + 1]
        self.points = np.asarray(geometry.x[self._vertex], float)
        self.structure = self._structure()

    def at_points(self, values: NDArray) -> list[Rows]:
        return [Rows(values[: self.owned], self._nodes.local_range[0], self.point_count)]

    def on_cells(self, mesh: Mesh, values: NDArray, elsewhere: float = 0.0) -> list[Rows]:
        """Values for the owned cells of one of the `meshes`."""
        blocks = []
        for each in self.meshes:
            shape = owned_cells(each), *values.shape[1:]
            rows = values if each is mesh else np.full(shape, elsewhere, values.dtype)
            blocks.append(_rows(each, rows))
        return blocks

    def _structure(self) -> dict[str, list[Rows]]:
        """The arrays that describe the cells."""
        size = sum(_cell_map(each).size_global * (each.topology.dim + 1) for each in self.meshes)
        numbers = np.concatenate([np.arange(*self._nodes.local_range), self._nodes.ghosts])
        numbers = numbers.astype(np.int32 if size < 2**31 else np.int64)
        arrays: dict[str, list[Rows]] = {"connectivity": [], "offsets": [], "types": []}
        before = 0
        for mesh in self.meshes:
            cells = self._cells() if mesh is self.mesh else self._facets(mesh)
            first, last = _cell_map(mesh).local_range
            width = cells.shape[1]
            ends = before + np.arange(first + 1, last + 1, dtype=numbers.dtype) * width
            types = np.full(len(cells), CELL_TYPES[width], np.uint8)
            for blocks, values in zip(arrays.values(), (numbers[cells], ends, types), strict=True):
                blocks.append(_rows(mesh, values))
            before += _cell_map(mesh).size_global * width
        return arrays

    def _cells(self) -> NDArray:
        """All turned the same way: VTK's volumes are signed, and its lighting follows normals."""
        cells = self.corners[: owned_cells(self.mesh)].copy()
        dim = self.mesh.topology.dim
        if dim == self.mesh.geometry.dim > 1 and len(cells):
            turned = orientations(self.points[:, :dim], list(cells.T)) < 0
            cells[turned, :2] = cells[turned, 1::-1]
        return cells

    def _facets(self, sites: Mesh) -> NDArray:
        """A submesh keeps the input numbers of its nodes, and each facet beside its cell."""
        known = np.asarray(self.mesh.geometry.input_global_indices)[self._vertex]
        nodes = sites.geometry.dofmaps[0][: owned_cells(sites)]
        wanted = np.asarray(sites.geometry.input_global_indices)[nodes]
        return find_values(wanted, known)


def owned_cells(mesh: Mesh) -> int:
    return int(_cell_map(mesh).size_local)


def _cell_map(mesh: Mesh) -> IndexMap:
    return mesh.topology.index_map(mesh.topology.dim)


def _rows(mesh: Mesh, values: NDArray) -> Rows:
    return Rows(values, _cell_map(mesh).local_range[0], _cell_map(mesh).size_global)
