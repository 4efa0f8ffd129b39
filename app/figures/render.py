"""Put the camera's pictures of cells into matplotlib axes that carry the lettering."""

from concurrent.futures import Future, ThreadPoolExecutor
from multiprocessing.connection import Connection
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backend_bases import RendererBase
from matplotlib.image import AxesImage
from numpy.typing import NDArray
from PIL import Image

from app.core.arrays import Floats, Ints
from app.figures.colours import COLOURS
from app.figures.view import extents

_MARGIN = 0.015
_camera: Connection | None = None
_queue = ThreadPoolExecutor(1)  # waits for the camera, while the lettering goes on


class Layer(NamedTuple):
    """Points, lines or triangles, with shades in [-1, 1] or else a colour in `style`."""

    cells: Ints
    shades: Floats | None
    style: dict[str, Any]
    per_cell: bool = False  # or else the shades are those of the first points


def connect(camera: Connection) -> None:
    """To a process in `camera.serve`. If that dies, drawing raises EOFError or ConnectionError."""
    global _camera
    _camera = camera


def render(
    ax: Axes, points: Floats, layers: list[Layer], pixels: int, stretch: float = 1.0
) -> None:
    """Show `layers` as seen down the third coordinate, with the second one stretched."""
    sizes = extents(points)
    centre = np.array([column.min() for column in points.T]) + sizes / 2
    factors = np.array([1, stretch, 1]) / max(sizes[0], sizes[1] * stretch)
    # OpenGL works in single precision, so it gets coordinates of size one.
    unit = ((points - centre) * factors).astype(np.float32)
    window = np.ceil(((sizes * factors)[:2] + 2 * _MARGIN) * pixels).astype(int)

    shown = [(layer.cells, _style(layer, len(unit))) for layer in layers if len(layer.cells)]
    depth = sizes[2] * factors[2] + 1
    image = _queue.submit(_photograph, unit, shown, window.tolist(), window[1] / pixels, depth)

    low, high = (centre[:2] + side * window / pixels / 2 / factors[:2] for side in (-1, 1))
    extent = (low[0], high[0], low[1], high[1])
    # Only a picture in depth has lines and silhouettes of its own to smooth.
    sharp = sizes[2] == 0 and all(layer.cells.shape[1] == 3 for layer in layers)
    picture = _Picture(ax, image, sharp)
    ax.set_aspect(stretch)
    ax.add_image(picture)
    picture.set_extent(extent)


class _Picture(AxesImage):
    """Pillow scales the pixels as they are, in a tenth of the time that matplotlib takes."""

    def __init__(self, ax: Axes, pixels: Future[NDArray], sharp: bool) -> None:
        super().__init__(ax)
        self._pixels = pixels
        self._filter = Image.Resampling.NEAREST if sharp else Image.Resampling.HAMMING

    def draw(self, renderer: RendererBase) -> None:
        left, bottom, right, top = np.rint(self.get_window_extent().extents).astype(int).tolist()
        if right > left and top > bottom:
            image = Image.fromarray(self._pixels.result())
            image = image.resize((right - left, top - bottom), self._filter).convert("RGBA")
            renderer.draw_image(renderer.new_gc(), left, bottom, np.asarray(image)[::-1])


def _style(layer: Layer, points: int) -> dict[str, Any]:
    if layer.shades is None:
        return layer.style
    shades = layer.shades.astype(np.float32)
    return layer.style | {
        "scalars": shades if layer.per_cell else np.pad(shades, (0, points - len(shades))),
        "preference": "cell" if layer.per_cell else "point",
        "cmap": COLOURS,
        "n_colors": COLOURS.N,
        "clim": (-1, 1),
    }


def _photograph(*arguments: object) -> NDArray:
    assert _camera is not None, "connect a camera first"
    _camera.send(arguments)
    return np.asarray(_camera.recv())
