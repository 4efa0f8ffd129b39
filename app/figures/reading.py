"""A field file as plain arrays."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints, Mask
from app.core.errors import InputError
from app.core.startup import as_utf8
from app.storage.vtu import CELL_TYPES, Mapped

type Arrays = dict[str, tuple[NDArray, bool]]


class Contents(NamedTuple):
    """`support` flags the cells and then the facets. Each of the `arrays` has a row for each of
    these if it comes with True, and else for each point."""

    points: Floats
    cells: Ints
    facets: Ints
    support: Mask
    arrays: Arrays


def read_contents(path: Path) -> Contents:
    with reading(path):
        try:
            file = Mapped(path)
            points = file.nodes
            cells = file.cells
            facets = file.facets
            arrays = {name: file.values(name) for name in file.names}
        except InputError:  # another program may have saved it again
            points, cells, facets, arrays = _through_vtk(path)
        if not np.isfinite(points).all():
            raise ValueError("its mesh is damaged")
        support = arrays["support"][0].reshape(len(cells) + len(facets)) != 0
    return Contents(np.array(points, float), cells.astype(int), facets.astype(int), support, arrays)


@contextmanager
def reading(path: Path) -> Iterator[None]:
    try:
        yield
    except KeyError as error:
        raise InputError(f"the field file {path} lacks the array {error}. Solve again.") from error
    except RuntimeError as error:  # VTK's own text speaks only of its pipeline
        raise InputError(f"the field file {path} is damaged. Solve again.") from error
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the field file {path}: {error}. Solve again.") from error


def _through_vtk(path: Path) -> tuple[Floats, Ints, Ints, Arrays]:
    import pyvista as pv

    with path.open("rb") as file:  # VTK reads a short file without complaint
        file.seek(max(path.stat().st_size - 64, 0))
        if b"</VTKFile>" not in file.read():
            raise ValueError("it is cut short")
        # VTK takes no name that is not UTF-8, but the open file has a second one.
        name = path if str(path) == as_utf8(str(path)) else f"/dev/fd/{file.fileno()}"
        file.seek(0)
        grid = pv.XMLUnstructuredGridReader(name).read()
    if grid.n_cells == 0:
        raise ValueError("it holds no mesh")
    types = grid.celltypes
    corners = np.asarray(grid.cell_connectivity)
    width = next((n for n in (2, 3, 4) if CELL_TYPES[n] == types[0]), None)
    count = np.count_nonzero(types == types[0])
    if width is None or np.any(types[count:] != CELL_TYPES[width - 1]):
        raise ValueError("its cells are not lines, triangles or tetrahedra")
    if corners.min() < 0 or corners.max() >= grid.n_points:
        raise ValueError("its mesh is damaged")
    cells, facets = np.split(corners, [count * width])
    arrays = {
        name: (np.asarray(values).reshape(len(values), -1), on_cells)
        for data, on_cells in ((grid.cell_data, True), (grid.point_data, False))
        for name, values in data.items()
    }
    return grid.points, cells.reshape(-1, width), facets.reshape(-1, width - 1), arrays
