"""The look that all figures share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import matplotlib.style
import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from app.storage.atomic import replacing

DPI = 200
_MARGIN = 16  # pixels
INK = "#111111"
GREY = "#666666"
PALE = "#b5b5b5"
BODY = "#ececec"  # a domain that has no values of its own
SHADE = "#f6dfb0"  # the support, behind a curve
STYLE: dict[str, Any] = {
    "font.size": 10,
    "figure.titlesize": 11,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.2,
    "agg.path.chunksize": 20000,
}


def prepare() -> None:
    """Set the style, and load the fonts and the parser of formulas."""
    matplotlib.style.use(["default", STYLE])
    figure = blank(1, 1, arranged=False)
    figure.text(0, 0, "solution $u$")
    FigureCanvasAgg(figure).draw()


def blank(width: float, height: float, *, arranged: bool = True) -> Figure:
    """A page of this size in inches. Unless it is `arranged`, the caller places the axes."""
    return Figure(figsize=(width, height), dpi=DPI, layout="constrained" if arranged else None)


def save(figure: Figure, path: Path) -> Path:
    return _write(_pixels(figure), path)


def save_together(figures: Sequence[Figure], title: str, path: Path) -> Path:
    """Under one title, in pairs unless they are wide."""
    if len(figures) == 1:
        figures[0].suptitle(title, parse_math=False)
        return save(figures[0], path)
    heading = blank(12, 0.5)
    heading.suptitle(title, parse_math=False, fontsize=13)
    tiles = [_pixels(figure) for figure in figures]
    count = 1 if tiles[0].shape[1] > 1.6 * len(tiles[0]) else 2
    lines = [_joined(tiles[at : at + count], 1) for at in range(0, len(tiles), count)]
    return _write(_joined([_pixels(heading), *lines], 0), path)


def _pixels(figure: Figure) -> NDArray:
    """With an even margin. Cropping pixels spares savefig's second drawing."""
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    pixels = np.asarray(canvas.buffer_rgba())
    inked = pixels.view(np.uint32)[..., 0] != 0xFFFFFFFF
    rows = np.flatnonzero(inked.any(axis=1))
    columns = np.flatnonzero(inked.any(axis=0))
    cropped = pixels[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1]
    return np.pad(cropped, [(_MARGIN, _MARGIN)] * 2 + [(0, 0)], constant_values=255)


def _joined(tiles: Sequence[NDArray], axis: int) -> NDArray:
    """Along this axis, and centred across it."""
    across = max(tile.shape[1 - axis] for tile in tiles)
    padded = []
    for tile in tiles:
        spare = across - tile.shape[1 - axis]
        widths = [(_MARGIN, _MARGIN), (_MARGIN, _MARGIN)]
        widths[1 - axis] = spare // 2, spare - spare // 2
        padded.append(np.pad(tile, [*widths, (0, 0)], constant_values=255))
    return np.concatenate(padded, axis)


def _write(pixels: NDArray, path: Path) -> Path:
    with replacing(path) as temporary:
        Image.fromarray(pixels).convert("RGB").save(temporary, dpi=(DPI, DPI), compress_level=2)
    return path
