"""A field on a straight line, as a graph."""

from collections.abc import Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.core.arrays import Floats
from app.figures import page
from app.figures.colours import COLOURS, PlainTicks, Scale, number
from app.figures.fields import Field, Fields
from app.figures.view import View

_COLOURS = (COLOURS(0.05), COLOURS(0.9), "#009e73", page.GREY)
_MANY = 25  # pieces of a support
_TIMES = matplotlib.colormaps["viridis"]


class Curve:
    def __init__(self, fields: Fields, view: View) -> None:
        self.fields = fields
        self.name = view.names[0]
        self.x = fields.points @ view.axes[0]
        ends = self.x[fields.cells]
        order = np.argsort(ends.min(axis=1))
        cells = np.where(ends[:, :1] < ends[:, 1:], fields.cells, fields.cells[:, ::-1])[order]
        self.intervals = _merged(self.x[cells[fields.support[order]]])
        # Both ends of each cell from left to right, and the cell of each. A -1 marks each gap.
        gaps = 2 + 2 * np.flatnonzero(np.append(cells[1:, 0] != cells[:-1, 1], True))
        self.nodes = np.insert(cells.ravel(), gaps, -1)
        self.cells = np.insert(order.repeat(2), gaps, -1)

    def figure(self, fields: Sequence[Field], scale: Scale) -> Figure:
        """A curve for each instant of a field, or else for each of its components."""
        figure = page.blank(6.7, 4.2)
        first = fields[0]
        ax = figure.subplots()
        self._frame(ax)
        for axis in (ax.xaxis, ax.yaxis):
            axis.set_major_formatter(PlainTicks())
        single = all(len(_components(field)) == 1 for field in fields)
        curves: list[tuple[Floats, Any, str]] = []
        if first.time is None:
            for i, column in enumerate(_components(first)):
                label = "" if single else f"component {i}"
                curves.append((column, _COLOURS[i % len(_COLOURS)], label))
        else:
            for field, shade in zip(fields, np.linspace(0.85, 0, len(fields)), strict=True):
                values = _components(field)[0] if single else field.scalars
                curves.append((values, _TIMES(shade), f"$t$ = {number(field.time or 0.0)}"))
        text = first.title if single or first.time is None else first.label
        if first.values.ndim > 1:
            scale = Scale.of(np.concatenate([values for values, _, _ in curves]))
        for values, colour, label in curves:
            self._plot(ax, first, scale(values) if scale.logarithmic else values, colour, label)
        if scale.logarithmic:
            ax.set_yticks(*scale.ticks())
        ax.set(xlabel=self.name, ylabel=scale.label(text))
        if ax.get_legend_handles_labels()[0]:
            figure.legend(loc="outside lower right", ncols=5)
        return figure

    def sketch(self, ax: Axes, field: Field, scale: Scale) -> None:
        self._frame(ax)
        for column, colour in zip(_components(field), _COLOURS, strict=False):
            self._plot(ax, field, column, colour, "")
        ax.set_box_aspect(0.7)

    def _frame(self, ax: Axes) -> None:
        fields = self.fields
        where = ax.get_xaxis_transform()
        if spans := [(left, right - left) for left, right in self.intervals]:
            ax.broken_barh(spans, (0, 1), transform=where, color=page.SHADE, label="support")
        if len(marked := self.x[fields.facets[fields.marked, 0]]):
            ax.vlines(marked, 0, 1, page.SHADE, linewidth=9, transform=where, label="support")
        ax.axhline(0, color=page.GREY, linewidth=0.5)
        margin = 0.04 * np.ptp(self.x) if len(fields.facets) else 0.0
        ax.set_xlim(self.x.min() - margin, self.x.max() + margin)

    def _plot(self, ax: Axes, field: Field, values: Floats, colour: Any, label: str) -> None:
        if field.on == "facets":
            ax.plot(self.x[self.fields.facets[:, 0]], values, "o", color=colour, label=label)
            return
        rows = self.cells if field.on == "cells" else self.nodes
        if field.on == "cells" and field.role == "u" and len(self.intervals) > _MANY:
            # The risers of a fine mixture would fill the picture.
            x = self.x[self.fields.cells].mean(axis=1)
            on = self.fields.support
            ax.plot(x[on], values[on], ".", color=colour, markersize=2, label=label)
        else:
            ax.plot(self.x[self.nodes], np.append(values, np.nan)[rows], color=colour, label=label)


def _components(field: Field) -> list[Floats]:
    """Without the zeros that pad a vector."""
    columns = list(field.values.reshape(len(field.values), -1).T)
    while len(columns) > 1 and not columns[-1].any():
        columns.pop()
    return columns


def _merged(intervals: Floats) -> Floats:
    """Join the sorted intervals that touch."""
    apart = np.ones(len(intervals) + 1, dtype=bool)
    apart[1:-1] = intervals[1:, 0] > intervals[:-1, 1]
    return np.column_stack([intervals[apart[:-1], 0], intervals[apart[1:], 1]])
