"""A function of any element as arrays at the vertices or on the cells."""

import math
from collections.abc import Iterator, Mapping

import numpy as np
from dolfinx.fem import Function

from app.core.arrays import Floats
from app.problem.functions import is_piecewise_constant, is_piecewise_linear
from app.storage.stored_mesh import StoredMesh, owned_cells
from app.storage.vtu import Rows


def parts(functions: Mapping[str, Function]) -> dict[str, Function]:
    """By the names of their arrays, with the parts of a mixed function apart."""
    named: dict[str, Function] = {}
    for name, function in functions.items():
        for path, part in _leaves(function, ""):
            # XML has no way to write a control character.
            free = "".join(c if c.isprintable() else "_" for c in name) + path
            while free in named:
                free += "_"
            named[free] = part
    return named


def sample(function: Function, stored: StoredMesh) -> tuple[str, list[Rows]]:
    """Its section of the file and its rows: at the points if it is continuous, else at the
    midpoints of the cells."""
    mesh = function.function_space.mesh
    if function.ufl_element().sobolev_space.name in ("H1", "H2") and mesh is stored.mesh:
        return "PointData", stored.at_points(_padded(function, _at_points(function, stored)))
    values = _padded(function, _on_cells(function))
    # An unknown on facets is zero off them, but a state is not zero on them.
    return "CellData", stored.on_cells(mesh, values, np.nan if mesh is stored.mesh else 0.0)


def _leaves(function: Function, path: str) -> Iterator[tuple[str, Function]]:
    element = function.ufl_element()
    if not element.is_mixed:
        yield path, function
        return
    for index in range(element.num_sub_elements):
        yield from _leaves(function.sub(index), f"{path}_{index}")


def _at_points(function: Function, stored: StoredMesh) -> Floats:
    dofmap = function.function_space.dofmap
    if is_piecewise_linear(function) and _is_plain(function):
        if dofmap.bs == _width(function) and np.array_equal(dofmap.list, stored.corners):
            return function.x.array.reshape(-1, dofmap.bs)
        values = np.zeros((len(stored.points), _width(function)))
        values[stored.corners] = _by_cell(function)
        return values
    cell = np.zeros(len(stored.points), np.int32)
    cell[stored.corners] = np.arange(len(stored.corners))[:, None]
    return _evaluated(function, stored.points[: stored.owned], cell[: stored.owned])


def _on_cells(function: Function) -> Floats:
    mesh = function.function_space.mesh
    count = owned_cells(mesh)
    pointwise = is_piecewise_constant(function) or function.ufl_element().is_quadrature
    if pointwise and _is_plain(function):
        return np.asarray(_by_cell(function)[:count].mean(axis=1))
    midpoints = mesh.geometry.x[mesh.geometry.dofmaps[0][:count]].mean(axis=1)
    return _evaluated(function, midpoints, np.arange(count, dtype=np.int32))


def _by_cell(function: Function) -> Floats:
    """The coefficients by local cell, basis function and component."""
    dofmap = function.function_space.dofmap
    width = _width(function)
    cells, dofs = dofmap.list.shape
    blocks = function.x.array.reshape(-1, dofmap.bs)[dofmap.list]
    return blocks.reshape(cells, dofs * dofmap.bs // width, width)


def _evaluated(function: Function, points: Floats, cells: np.ndarray) -> Floats:
    values = function.eval(points, cells) if len(cells) else np.empty(0)
    return np.reshape(values, (len(cells), _width(function)))


def _is_plain(function: Function) -> bool:
    """Whether each component has its own coefficients, as in a symmetric tensor it has not."""
    return bool(function.ufl_element().block_size == _width(function))


def _width(function: Function) -> int:
    return math.prod(function.ufl_shape)


def _padded(function: Function, values: Floats) -> Floats:
    """ParaView takes only three components for a vector."""
    short = len(function.ufl_shape) == 1 and values.shape[1] < 3
    return np.pad(values, ((0, 0), (0, 3 - values.shape[1]))) if short else values
