"""A field on a curved surface, seen from two opposite sides, or on a curved line."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.core.arrays import Floats, Mask
from app.figures import page, space
from app.figures.boundary import boundary
from app.figures.colours import Scale, add_bar
from app.figures.fields import Field, Fields
from app.figures.outline import outline
from app.figures.render import Layer
from app.figures.view import extents, facing

_BRIGHT = {"ambient": 0.8, "diffuse": 0.2}  # the edges of a volume show the shape already


class Shell:
    """The surface may be facets of a volume, which the layers of `context` show."""

    def __init__(self, fields: Fields, context: Sequence[Layer] = ()) -> None:
        self.fields = fields
        self.context = list(context)
        self.direction = space.OBLIQUE if context else _best_direction(fields)
        self.sides = {"front": 1, "back": -1} if fields.dim == 2 else {"": 1}
        self.aspects = [1.0] * len(self.sides)
        if fields.dim == 2:
            self.rim = boundary(fields.cells)
            self.edge = outline(fields, fields.points)

    def figure(self, field: Field, scale: Scale) -> Figure:
        count = len(self.sides)
        figure = page.blank(8.4 if count == 2 else 5.6, 4.4)
        *axes, slot = figure.subplots(1, count + 1, width_ratios=[1] * count + [0.05])
        self.panels(axes, field, scale, 1200)
        for ax, title in zip(axes, self.sides, strict=True):
            ax.set_title(title or "the support is drawn thick")
        figure.supxlabel(space.describe(self.fields.points), fontsize=9)
        add_bar(slot, field.label, scale)
        return figure

    def panels(self, axes: Sequence[Axes], field: Field, scale: Scale, pixels: int) -> None:
        layers = self._layers(field, scale)
        for ax, side in zip(axes, self.sides.values(), strict=True):
            space.show(ax, self.fields, field, scale, layers, side * self.direction, pixels)
            space.add_triad(ax, side * self.direction)

    def sketch(self, ax: Axes, field: Field, scale: Scale) -> None:
        space.show(ax, self.fields, field, scale, self._layers(field, scale), self.direction, 800)

    def _layers(self, field: Field, scale: Scale) -> list[Layer]:
        fields = self.fields
        shades = scale(field.scalars)
        per_cell = field.on != "points"
        cells = fields.facets if field.on == "facets" else fields.cells
        support = fields.marked if field.on == "facets" else fields.support

        def some(kept: Mask, style: dict[str, Any]) -> Layer:
            return Layer(cells[kept], shades[kept] if per_cell else shades, style, per_cell)

        if cells.shape[1] < 3:
            body = Layer(fields.cells, None, {"color": page.BODY} | _tube(8))
            lines = [some(~support, _tube(12)), some(support, _tube(28))]
            return [body, *lines] if field.on == "facets" else lines
        edge = Layer(self.edge, None, {"color": page.INK, "line_width": 5})
        if (field.role, field.on) == ("multiplier", "points"):
            edge = Layer(self.edge, shades, {"line_width": 7})
        return [
            Layer(cells, shades, space.LIT | (_BRIGHT if self.context else {}), per_cell),
            Layer(self.rim, None, {"color": page.GREY, "line_width": 4}),
            edge,
            Layer(fields.facets[fields.marked], None, {"color": page.INK} | _tube(14)),
            *self.context,
        ]


def _tube(width: int) -> dict[str, Any]:
    """For lines, and for the points at their ends."""
    round_ = {"render_lines_as_tubes": True, "render_points_as_spheres": True}
    return space.LIT | round_ | {"line_width": width, "point_size": 2 * width}


def _best_direction(fields: Fields) -> Floats:
    """Face the support, a little obliquely so that the shape shows."""
    cells = fields.cells[fields.support] if fields.support.any() else fields.cells
    centre = fields.points.mean(axis=0)
    size = extents(fields.points).max()
    if fields.dim == 1:
        centred = (fields.points - centre) / size
        normal = np.linalg.eigh(centred.T @ centred)[1][:, 0]
        return normal if normal[2] >= 0 else -normal
    a, b, c = (fields.points[cells[:: len(cells) // 50000 + 1].T] - centre) / size
    # The cells are not oriented, so the normals are averaged as axes and not as vectors.
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1)
    direction = np.linalg.eigh(normals.T @ (normals / areas[:, None]))[1][:, -1]
    side = 1 if areas @ a @ direction >= 0 else -1
    return np.array([0.25, 0.3, 1]) @ facing(side * direction)
