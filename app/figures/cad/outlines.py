"""Which outlines a result gets."""

from pathlib import Path

import numpy as np

from app.figures.cad import formats
from app.figures.cad.lines import chains, loops
from app.figures.cad.surface import outwards, skin
from app.figures.reading import Contents, read_contents
from app.storage.atomic import replacing
from app.storage.outline_files import DXF, STL, SVG, remove_outlines
from app.storage.result_folder import read_summary


def write_outlines(folder: Path) -> None:
    """Those of the result in this folder, in place of any earlier ones."""
    file = read_contents(folder / read_summary(folder)["fields"])
    remove_outlines(folder, but=_write(folder, file))


def _write(folder: Path, file: Contents) -> tuple[str, ...]:
    points, cells, facets, flags, _ = file
    dim = cells.shape[1] - 1
    on_facets = len(facets) > 0
    sites = facets[flags[len(cells) :]] if on_facets else cells[flags]
    if dim == 1 or not len(sites):
        return ()
    x, y, z = (np.ptp(axis) for axis in points.T)
    if dim == 2 and z <= 1e-12 * max(x, y):
        lines = chains(sites) if on_facets else loops(points, sites)
        with replacing(folder / DXF) as path:
            formats.write_dxf(path, points, lines)
        with replacing(folder / SVG) as path:
            formats.write_svg(path, points, lines, filled=not on_facets)
        return DXF, SVG
    if sites.shape[1] == 2:  # lines in space
        return ()
    if dim == 3:
        points, sites = (
            (points, outwards(points, cells, sites)) if on_facets else skin(points, sites)
        )
    with replacing(folder / STL) as path:
        formats.write_stl(path, points, sites, oriented=dim == 3)
    return (STL,)
