"""The look that all figures share."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from app.io.atomic import replacing

DPI = 200
INK = "#111111"
GREY = "#666666"
SHADE = "#f6dfb0"  # the support, behind a curve
STYLE: dict[str, Any] = {
    "font.size": 10,
    "figure.titlesize": 11,
    "axes.titlesize": 10,
    "axes.linewidth": 0.6,
    "axes.formatter.limits": (-3, 4),
    "axes.formatter.use_mathtext": True,
    "legend.frameon": False,
    "legend.fontsize": 9,
    "lines.linewidth": 1.2,
    "agg.path.chunksize": 20000,
}


def blank(width: float, height: float) -> Figure:
    """A page of this size in inches."""
    return Figure(figsize=(width, height), dpi=DPI, layout="constrained")


def save(figure: Figure, path: Path) -> Path:
    with replacing(path) as temporary:
        figure.savefig(temporary, format="png", dpi=DPI, pil_kwargs={"compress_level": 3})
    return path
