"""Write DXF, SVG and STL. Each library is imported only for its own format."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from app.core.arrays import Floats, Ints
from app.storage.outline_files import MARK

_SINGLE = 1e-4  # the share of the shortest edge by which single precision may move a point


def write_dxf(path: Path, points: Floats, lines: Sequence[Ints]) -> None:
    from ezdxf.filemanagement import new

    drawing = new("R2010", units=0)  # the mesh's unit is not known
    drawing.header.custom_vars.append("content", MARK)
    drawing.layers.add("support")
    space = drawing.modelspace()
    style = {"layer": "support", "elevation": float(points[0, 2])}
    for corners, closed in _polylines(points, lines):
        line = space.add_lwpolyline([], close=closed, dxfattribs=style)
        # All at once, with their widths and bulges: one by one takes quadratic time.
        line.lwpoints.extend(np.hstack([corners, np.zeros((len(corners), 3))]))
    low = points.min(axis=0)
    high = points.max(axis=0)
    space.reset_extents(low.tolist(), high.tolist())
    # ezdxf copies them to the header only if neither corner is the origin.
    drawing.header["$EXTMIN"] = low.tolist()
    drawing.header["$EXTMAX"] = high.tolist()
    drawing.set_modelspace_vport(1.1 * float((high - low).max()), ((low + high) / 2)[:2].tolist())
    drawing.saveas(path)


def write_svg(path: Path, points: Floats, lines: Sequence[Ints], filled: bool) -> None:
    """The page is the domain's box. The path has the mesh's coordinates, and is mirrored as a
    whole because SVG's y axis points down."""
    low = points[:, :2].min(axis=0)
    high = points[:, :2].max(axis=0)
    pen = 0.0 if filled else float((high - low).max()) / 200
    box = np.array([low[0] - pen, -high[1] - pen, *(high - low + 2 * pen)]) + 0.0
    parts = [
        "M " + " L ".join(f"{x!r},{y!r}" for x, y in corners.tolist()) + (" Z" if closed else "")
        for corners, closed in _polylines(points, lines)
    ]
    stroke = f'fill="none" stroke="black" stroke-width="{pen!r}"'
    style = 'fill="black" fill-rule="evenodd"' if filled else stroke
    path.write_text(
        "<?xml version='1.0' encoding='utf-8'?>\n"
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="{" ".join(map(repr, box.tolist()))}">\n'
        f"  <title>{MARK}</title>\n"
        f'  <path {style} transform="scale(1,-1)" d="{" ".join(parts)}" />\n</svg>'
    )


def _polylines(points: Floats, lines: Sequence[Ints]) -> Iterator[tuple[Floats, bool]]:
    """The corners of each, without the repeated one of a closed line, and whether it is closed."""
    for nodes in lines:
        closed = bool(nodes[0] == nodes[-1])
        yield points[nodes[:-1] if closed else nodes, :2], closed


def write_stl(path: Path, points: Floats, faces: Ints, oriented: bool = True) -> None:
    """Binary, unless its single precision would spoil the shape. Text keeps all digits."""
    import pyvista as pv
    from vtkmodules.vtkIOGeometry import vtkSTLWriter

    nodes, faces = np.unique(faces, return_inverse=True)
    points = points[nodes]
    faces = faces.reshape(-1, 3)
    surface = pv.PolyData.from_regular_faces(points, faces)
    if not oriented:
        surface = surface.compute_normals(consistent_normals=True)
    shortest = np.linalg.norm(points[faces] - points[np.roll(faces, 1, axis=1)], axis=2).min()
    writer = vtkSTLWriter()
    writer.SetInputData(surface)
    writer.SetHeader(MARK)
    if np.abs(points.astype(np.float32) - points).max() <= _SINGLE * shortest:
        writer.SetFileTypeToBinary()
    with path.open("wb") as file:  # VTK takes no name that is not UTF-8
        writer.SetFileName(f"/dev/fd/{file.fileno()}")
        writer.Write()
    if writer.GetErrorCode():
        raise OSError("VTK could not finish it, perhaps on a full disk")
