"""Read field files, also if another program has saved them again."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.figures.fields import ROLES, Field, Fields
from app.storage.vtu import CELL_TYPES, Mapped, reading, role_of

type Arrays = dict[str, tuple[NDArray, bool]]  # by name, as `Mapped.values` gives them


def read_fields(files: Mapping[float | None, Path], steady: Collection[str] = ()) -> Fields:
    """From the field file of each instant, or of the time None. `steady` fields have no time."""
    values: dict[str, Field] = {}
    for time, path in files.items():
        with reading(path):
            points, cells, facets, arrays = _contents(path)
            if not np.isfinite(points).all():
                raise ValueError("its mesh is damaged")
            if missing := {"u", "multiplier", "support"} - set(map(role_of, arrays)):
                raise ValueError(f"it lacks the array {min(missing)!r}")
            flags = arrays["support"][0].reshape(len(cells) + len(facets)) != 0
        for each in _fields(arrays, len(cells)):
            field = each if each.name in steady else replace(each, time=time)
            values[field.key] = field
    support, marked = np.split(flags, [len(cells)])
    points = np.array(points, float)
    return Fields(points, cells.astype(int), support, values, facets.astype(int), marked)


def _fields(arrays: Arrays, cells: int) -> Iterator[Field]:
    for name in sorted(name for name in arrays if role_of(name) in ROLES):
        rows, on_cells = arrays[name]
        values = np.array(rows[:, 0] if rows.shape[1] == 1 else rows, dtype=float)
        if not on_cells:
            yield Field(name, "points", values)
        elif len(values) > cells and role_of(name) != "state":
            yield Field(name, "facets", values[cells:])
        else:
            yield Field(name, "cells", values[:cells])


def _contents(path: Path) -> tuple[Floats, Ints, Ints, Arrays]:
    try:
        file = Mapped(path)
        return file.nodes, file.cells, file.facets, {name: file.values(name) for name in file.names}
    except InputError:
        return _through_vtk(path)


def _through_vtk(path: Path) -> tuple[Floats, Ints, Ints, Arrays]:
    """Only for other programs' files, as loading VTK takes longer than drawing in the plane."""
    import pyvista as pv

    with path.open("rb") as file:  # VTK reads a short file without complaint
        file.seek(max(path.stat().st_size - 64, 0))
        if b"</VTKFile>" not in file.read():
            raise ValueError("it is cut short")
        file.seek(0)
        try:  # VTK takes no name that is not UTF-8
            grid = pv.XMLUnstructuredGridReader(f"/dev/fd/{file.fileno()}").read()
        except RuntimeError as error:  # its text speaks only of VTK's pipeline
            raise ValueError("it is damaged") from error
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
