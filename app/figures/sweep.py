"""The objective against the budget, above small pictures of the supports."""

import math
from pathlib import Path

import numpy as np
from matplotlib.axes import Axes

from app.figures import page
from app.figures.colours import COLOURS, PlainTicks, number
from app.figures.tables import SweepRow

_MAX_PICTURES = 12
_PER_LINE = 6


class SweepFigure:
    """The graph, and in `thumbnails` empty axes for the folders whose supports are shown."""

    def __init__(self, rows: list[SweepRow]) -> None:
        shown = np.linspace(0, len(rows) - 1, min(len(rows), _MAX_PICTURES)).round().astype(int)
        lines = math.ceil(len(shown) / _PER_LINE)
        columns = math.ceil(len(shown) / lines)
        self.figure = page.blank(7.6, 3.6 + 1.5 * lines)
        grid = self.figure.add_gridspec(2, height_ratios=[3.6, 1.5 * lines])
        above, below = map(self.figure.add_subfigure, (grid[0], grid[1]))
        _graph(above.subplots(), rows)
        self.thumbnails: dict[Path, Axes] = {}
        for place, index in enumerate(shown.tolist(), start=1):
            ax = below.add_subplot(lines, columns, place)
            ax.set_title(f"$K$ = {number(rows[index].K)}", fontsize=9)
            ax.set_axis_off()
            self.thumbnails[rows[index].folder] = ax


def _graph(ax: Axes, rows: list[SweepRow]) -> None:
    budgets, objectives, bounds, proven = np.array([row[:4] for row in rows]).T
    ax.plot(budgets, objectives, "o-", color=COLOURS(0.1), markersize=5, label="objective")
    if np.isfinite(proven).any():
        ax.plot(
            budgets, proven, "^--", color=COLOURS(0.8), markersize=5, label="proven lower bound"
        )
    failed = np.array([not row.converged for row in rows])
    if failed.any():
        ax.plot(budgets[failed], objectives[failed], "rx", markersize=10, label="not converged")
    if np.isfinite(bounds).any():
        label = "lower bound (no constraint)"
        ax.axhline(np.nanmin(bounds), color=page.INK, linestyle=":", label=label)
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_formatter(PlainTicks())
    if budgets[-1] > 50 * budgets[0] > 0:
        ax.set_xscale("log")
    ax.set(xlabel="budget $K$", ylabel="objective")
    ax.grid(color="#eeeeee")
    ax.legend()
