"""Photograph cells off screen with PyVista. This has a process of its own, and is the only user of
OpenGL."""

from contextlib import suppress
from multiprocessing.connection import Connection
from typing import Any

import numpy as np
import pyvista as pv
from numpy.typing import NDArray

from app.core.arrays import Ints


def serve(connection: Connection, early: bool) -> None:
    """Answer the arguments of `photograph` with pixels, until the other end closes."""
    plotter = _plotter()
    if early:  # compiles the usual shaders
        triangle = np.array([[0, 1, 2]]), {"scalars": np.zeros(3), "preference": "point"}
        photograph(plotter, np.eye(3, dtype=np.float32), [triangle], [16, 16], 1.0, 2.0)
    with suppress(EOFError):
        while True:
            connection.send(photograph(plotter, *connection.recv()))


def photograph(
    plotter: pv.Plotter,
    points: NDArray,
    layers: list[tuple[Ints, dict[str, Any]]],
    window: list[int],
    height: float,
    distance: float,
) -> NDArray:
    """Look down the third axis at the origin. A layer has cells and the options of `add_mesh`."""
    plotter.window_size = window
    for cells, style in layers:
        kind = ("verts", "lines", "faces")[cells.shape[1] - 1]
        mesh = pv.PolyData(points, **{kind: pv.CellArray.from_regular_cells(cells)})
        style = {"lighting": False, "show_scalar_bar": False, "render": False} | style
        plotter.add_mesh(mesh, reset_camera=False, **style)
    plotter.camera_position = [(0, 0, distance), (0, 0, 0), (0, 1, 0)]
    plotter.camera.parallel_scale = height / 2
    plotter.camera.clipping_range = (distance / 4, 2 * distance)
    plotter.render()
    image = np.asarray(plotter.screenshot(return_img=True))
    plotter.clear_actors()
    return image


def _plotter() -> pv.Plotter:
    """One window serves all pictures, as opening it costs more than most of them."""
    plotter = pv.Plotter(off_screen=True, notebook=False, theme=pv.themes.DocumentTheme())
    plotter.disable_anti_aliasing()  # slow in software; the picture is scaled down instead
    plotter.enable_parallel_projection()
    plotter.remove_all_lights()  # the default ones are tinted, which would falsify the colours
    plotter.add_light(pv.Light(position=(-0.3, 0.5, 1), light_type="camera light"))
    plotter.window_size = [16, 16]
    plotter.show(auto_close=False)
    return plotter
