"""A field on a flat mesh of triangles."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from app.core.arrays import Floats, Ints
from app.figures import page
from app.figures.arrows import arrows
from app.figures.boundary import boundary
from app.figures.colours import PlainTicks, Scale, add_bar, colours_of
from app.figures.fields import Field, Fields
from app.figures.outline import outline
from app.figures.render import Layer, render
from app.figures.view import View, extents, stretch_note, stretches

_ARROW: dict[str, Any] = {
    "angles": "xy",
    "scale_units": "xy",
    "scale": 1,
    "pivot": "middle",
    "headwidth": 3.5,
    "headlength": 4,
    "headaxislength": 3.6,
    "color": page.INK,
    "edgecolor": "white",
    "linewidth": 0.25,
    "clip_on": False,
    "in_layout": False,
    "zorder": 3,
}


class Plane:
    def __init__(self, fields: Fields, view: View) -> None:
        self.fields = fields
        self.names = view.names
        self.axes = view.axes
        self.points = fields.points @ np.vstack([view.axes, np.zeros(3)]).T
        sizes = extents(self.points[:, :2])
        self.stretch = stretches(sizes)
        self.aspect = float(sizes[1] * self.stretch[1] / (sizes[0] * self.stretch[0]))
        self.aspects = [self.aspect]
        self.rim = boundary(fields.cells)
        self.edge = outline(fields, self.points * [*self.stretch, 1])

    def figure(self, field: Field, scale: Scale) -> Figure:
        # In inches. What the lettering leaves of the margins is cropped on saving.
        wide = self.aspect < 0.6
        width = 6.4 if wide else min(5.0, 6.0 / self.aspect)
        height = width * self.aspect
        left = 2.4
        bottom = 1.6
        size = np.array([left + width + 2.4, bottom + height + 0.55] * 2)
        figure = page.blank(*size[:2], arranged=False)
        ax = figure.add_axes(tuple([left, bottom, width, height] / size))
        self.paint(ax, field, scale, round(max(width, height) * page.DPI))
        bar = [left, 0.75, width, 0.16] if wide else [left + width + 0.25, bottom, 0.17, height]
        slot = figure.add_axes(tuple(bar / size))
        add_bar(slot, field.label, scale, "horizontal" if wide else "vertical")
        return figure

    def panels(self, axes: Sequence[Axes], field: Field, scale: Scale, pixels: int) -> None:
        self.paint(axes[0], field, scale, pixels)

    def paint(self, ax: Axes, field: Field, scale: Scale, pixels: int) -> None:
        self._draw(ax, field, scale, pixels, pen=min(0.3 + pixels / 1000, 1.0))
        ax.set_xlabel(self.names[0] + stretch_note(self.stretch[0]))
        ax.set_ylabel(self.names[1] + stretch_note(self.stretch[1]).replace(" (", "\n("))
        for axis, share in ((ax.xaxis, 1 / self.aspect), (ax.yaxis, self.aspect)):
            intervals = max(2, round((6 if pixels > 650 else 4) * min(share, 1)))
            axis.set_major_locator(MaxNLocator(intervals, steps=[1, 2, 5, 10]))
            axis.set_major_formatter(PlainTicks())
        ax.spines[:].set_visible(False)

    def sketch(self, ax: Axes, field: Field, scale: Scale) -> None:
        self._draw(ax, field, scale, 400, pen=0.6, across=8)

    def _draw(
        self, ax: Axes, field: Field, scale: Scale, pixels: int, pen: float, across: int = 0
    ) -> None:
        """`pen` scales the lines, and so many arrows fit `across` the picture."""
        fields = self.fields
        shades = scale(field.scalars)
        layer = Layer(fields.cells, shades, {}, field.on == "cells")
        if field.on == "facets":
            layer = Layer(fields.cells, None, {"color": page.BODY})
        render(ax, self.points, [layer], pixels, self.stretch[1] / self.stretch[0])
        self._trace(ax, self.rim, 0.7, page.GREY)
        if (field.role, field.on) == ("multiplier", "points"):
            # The edge carries the multiplier: ink would hide it, and so would a fine mesh.
            ends = shades[self.edge].mean(axis=1)
            shown = np.abs(ends) > 0.1  # a pale line would only wipe out the domain's outline
            self._trace(ax, self.edge[shown], 1.4, colours_of(ends[shown]))
        else:
            self._trace(ax, self.edge, 0.8 * pen, page.INK)
        if field.on == "facets":
            self._trace(ax, fields.facets, 7 * pen, page.PALE, "butt")
            self._trace(ax, fields.facets[fields.marked], 10 * pen, page.INK, "butt")
            self._trace(ax, fields.facets, 6 * pen, colours_of(shades), "butt")
        elif len(fields.facets):
            self._trace(ax, fields.facets[fields.marked], 4 * pen, page.INK, "butt")
        if field.is_vector:
            self._point(ax, field, scale, across or round(8 + pixels / 70))

    def _point(self, ax: Axes, field: Field, scale: Scale, across: int) -> None:
        across = across // 2 if field.on == "facets" else across  # they have the room
        axes = self.axes * self.stretch[:, None]
        middles, spans = arrows(self.fields, field, axes, across, scale.knee)
        if len(middles):
            limits = {"xlim": ax.get_xlim(), "ylim": ax.get_ylim()}
            width = min(0.11 / across, 0.008) * max(self.aspect, 1)
            ax.quiver(*(middles / self.stretch).T, *(spans / self.stretch).T, width=width, **_ARROW)
            ax.set(**limits)

    def _trace(
        self, ax: Axes, edges: Ints, width: float, colours: str | Floats, cap: str = "round"
    ) -> None:
        ends = list(self.points[edges, :2])
        lines = LineCollection(ends, linewidths=width, colors=colours, capstyle=cap, clip_on=False)
        lines.set(snap=False, in_layout=False)
        lines.set_antialiased(cap == "round")  # or seams would show between the facets
        ax.add_collection(lines, autolim=False)
