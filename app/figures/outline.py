"""The boundary of a set of cells."""

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.figures.fields import Fields
from app.figures.view import extents

# In sizes of the picture: a cell that ink would hide, and the most ink that leaves it readable.
_TINY = 0.025
_LONGEST = 20.0
_FEW = 12  # specks, or corners at which tiny cells touch, that do no harm


def boundary_edges(triangles: Ints) -> Ints:
    """The edges that belong to one triangle only. Sorting is far faster than VTK's filter."""
    following = np.roll(triangles, 1, axis=1)
    keys = np.minimum(triangles, following).astype(np.int64, copy=False).ravel()
    keys <<= 32
    keys |= np.maximum(triangles, following).ravel()
    keys.sort()
    differs = np.ones(len(keys) + 1, dtype=bool)
    differs[1:-1] = keys[1:] != keys[:-1]
    single = keys[differs[:-1] & differs[1:]]
    return np.column_stack([single >> 32, single & 0xFFFFFFFF])


def outline(fields: Fields, points: Floats) -> Ints:
    """That of a support of triangles, whose `points` are as they are drawn. Ink around each of many
    tiny cells would hide them, so a fine mixture gets one line around all of it, or none."""
    triangles = fields.cells
    support = fields.support
    size = extents(points).max()
    edges = boundary_edges(triangles[support])
    if any(field.role == "u" and field.on == "points" for field in fields.values.values()):
        return edges
    if any(field.time is not None for field in fields.values.values()):
        size *= 2  # instants are drawn half as large
    for rings in (0, 1, 3):
        if rings:
            edges = boundary_edges(triangles[_closed(triangles, support, rings, len(points))])
        lengths = np.linalg.norm(np.subtract(*points[edges.T]) / size, axis=1)
        specks, count = _short_loops(edges, lengths, len(points))
        touching = np.count_nonzero(np.bincount(edges[lengths < _TINY].ravel()) > 2)
        if count <= _FEW and touching <= _FEW and lengths.sum() < _LONGEST:
            break
    if rings:
        edges = edges[~specks]
        lengths = lengths[~specks]
    return edges if lengths.sum() < _LONGEST else edges[:0]


def _short_loops(edges: Ints, lengths: Floats, points: int) -> tuple[Mask, int]:
    """Their edges, and their number."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    graph = coo_array((np.ones(len(edges)), tuple(edges.T)), (points, points))
    loop = connected_components(graph, directed=False)[1][edges[:, 0]]
    short = np.bincount(loop, lengths)[loop] < 4 * _TINY
    return short, len(np.unique(loop[short]))


def _closed(cells: Ints, chosen: Mask, rings: int, count: int) -> Mask:
    """Grow the set by so many rings and shrink it again, which fills its narrow gaps."""
    for _ in range(2):
        for _ in range(rings):
            touched = np.zeros(count, dtype=bool)
            touched[cells[chosen]] = True
            chosen = touched[cells].any(axis=1)
        chosen = ~chosen
    return chosen


def boundary_faces(points: Floats, tetrahedra: Ints) -> Ints:
    """The faces that belong to one tetrahedron only."""
    import pyvista as pv  # slow to load, and not needed in the plane
    from vtkmodules.vtkFiltersGeometry import vtkGeometryFilter

    if len(tetrahedra) == 0:
        return np.empty((0, 3), dtype=np.int64)
    grid = pv.UnstructuredGrid({pv.CellType.TETRA: tetrahedra}, points)
    grid.point_data["node"] = np.arange(len(points))
    extraction = vtkGeometryFilter()  # PyVista's default filter is slower, and varies by version
    extraction.SetInputData(grid)
    extraction.Update()
    surface = pv.wrap(extraction.GetOutput())
    return np.asarray(surface.point_data["node"])[surface.regular_faces]


def creases(points: Floats, faces: Ints) -> Ints:
    """The sharp edges of a surface."""
    import pyvista as pv  # slow to load, and not needed in the plane

    surface = pv.PolyData.from_regular_faces((points - points[0]) / extents(points).max(), faces)
    surface.point_data["node"] = np.arange(len(points))
    # The tetrahedra have any orientation, and a flipped face would look like a crease.
    surface = surface.compute_normals(consistent_normals=True)
    edges = surface.extract_feature_edges(40, boundary_edges=False, manifold_edges=False)
    if edges.n_cells == 0:
        return np.empty((0, 2), dtype=np.int64)
    return np.asarray(edges.point_data["node"])[edges.lines.reshape(-1, 3)[:, 1:]]
