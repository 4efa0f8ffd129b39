"""Which outlines a result gets."""

from pathlib import Path

import numpy as np

from app.figures.boundary import outwards
from app.figures.cad import formats
from app.figures.cad.lines import chains, loops
from app.figures.cad.surface import skin
from app.figures.fields import Fields
from app.figures.reading import read_fields
from app.figures.tables import result_folders
from app.storage.atomic import replacing
from app.storage.outline_files import DXF, STL, SVG, remove_outlines
from app.storage.result_folder import read_summary


def write_outlines(folder: Path) -> None:
    """Those of the result or the sweep in this folder, in place of any earlier ones."""
    for each in result_folders(folder):
        fields = read_fields({None: each / read_summary(each)["fields"]})
        remove_outlines(each, but=_write(each, fields))


def _write(folder: Path, fields: Fields) -> tuple[str, ...]:
    points = fields.points
    on_facets = len(fields.facets) > 0
    sites = fields.facets[fields.marked] if on_facets else fields.cells[fields.support]
    if fields.dim == 1 or not len(sites):
        return ()
    x, y, z = (np.ptp(axis) for axis in points.T)
    if fields.dim == 2 and z <= 1e-12 * max(x, y):
        lines = chains(sites) if on_facets else loops(points, sites)
        with replacing(folder / DXF) as path:
            formats.write_dxf(path, points, lines)
        with replacing(folder / SVG) as path:
            formats.write_svg(path, points, lines, filled=not on_facets)
        return DXF, SVG
    if sites.shape[1] == 2:  # lines in space
        return ()
    if sites.shape[1] == 4:
        points, sites = skin(points, sites)
    elif fields.dim == 3:
        sites = outwards(points, fields.cells, sites)
    with replacing(folder / STL) as path:
        formats.write_stl(path, points, sites, oriented=fields.dim == 3)
    return (STL,)
