"""A field on a curved surface or a bent line, seen from two opposite sides."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.arrays import Floats
from app.io.figures import page, space
from app.io.figures.colours import Scale, add_bar
from app.io.figures.fields import Fields
from app.io.figures.outline import boundary_edges
from app.io.figures.render import Layer
from app.io.figures.view import extents, facing


class Shell:
    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.direction = _best_direction(fields)
        if fields.dim == 2:
            self.rim = boundary_edges(fields.cells)
            self.edge = boundary_edges(fields.cells[fields.support])

    def figure(self, name: str, scale: Scale) -> Figure:
        figure = page.blank(8.4, 4.4)
        front, back, slot = figure.subplots(1, 3, width_ratios=[1, 1, 0.05])
        layers = self._layers(name, scale)
        for ax, side, title in ((front, 1, "front"), (back, -1, "back")):
            space.show(ax, self.fields.points, layers, side * self.direction, 1200)
            space.add_triad(ax, side * self.direction)
            ax.set_title(title)
        figure.supxlabel(space.describe(self.fields.points), fontsize=9)
        add_bar(slot, name, scale)
        return figure

    def sketch(self, ax: Axes) -> None:
        layers = self._layers("u", Scale.of(self.fields.values["u"]))
        space.show(ax, self.fields.points, layers, self.direction, 800)

    def _layers(self, name: str, scale: Scale) -> list[Layer]:
        cells, shades = self.fields.cells, scale(self.fields.values[name])
        if self.fields.dim == 1:
            return [
                Layer(cells, None, {"color": "#bbbbbb", "line_width": 16}),
                Layer(cells[self.fields.support], None, {"color": page.INK, "line_width": 22}),
                Layer(cells, shades, {"line_width": 12}),
            ]
        edge = Layer(self.edge, None, {"color": page.INK, "line_width": 5})
        return [
            Layer(cells, shades, space.LIT),
            Layer(self.rim, None, {"color": page.GREY, "line_width": 4}),
            Layer(self.edge, shades, {"line_width": 7}) if name == "multiplier" else edge,
        ]


def _best_direction(fields: Fields) -> Floats:
    """Face the support, from a little aside so that the shape shows."""
    cells = fields.cells[fields.support] if fields.support.any() else fields.cells
    centre = fields.points.mean(axis=0)
    size = extents(fields.points).max()
    if fields.dim == 1:
        centred = (fields.points - centre) / size
        return np.linalg.eigh(centred.T @ centred)[1][:, 0]
    a, b, c = (fields.points[cells[:: len(cells) // 50000 + 1].T] - centre) / size
    # The cells are not oriented, so the normals are averaged as axes and not as vectors.
    normals = np.cross(b - a, c - a)
    areas = np.linalg.norm(normals, axis=1)
    direction = np.linalg.eigh(normals.T @ (normals / areas[:, None]))[1][:, -1]
    side = 1 if areas @ a @ direction >= 0 else -1
    return np.array([0.25, 0.3, 1]) @ facing(side * direction)
