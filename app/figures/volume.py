"""A field on tetrahedra: the support's surface, and three slices through the largest |u|."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from app.core.arrays import Floats
from app.figures import page, space
from app.figures.boundary import boundary
from app.figures.colours import Scale, add_bar, number
from app.figures.fields import Field, Fields
from app.figures.plane import Plane
from app.figures.render import Layer
from app.figures.shell import Shell
from app.figures.view import coordinate_view, extents, stretches

_PLANES = {2: (0, 1), 1: (0, 2), 0: (1, 2)}
# Unequal weights keep the slices off the nodes of a regular mesh.
_INSIDE = np.array([0.2137, 0.2391, 0.2613, 0.2859])


class Volume:
    """`shell` shows an unknown on facets, and is None without one."""

    def __init__(self, fields: Fields) -> None:
        self.fields = fields
        self.centre = _centre(fields)
        self.slices = {
            axis: Plane(_slice(fields, axis, self.centre), coordinate_view(*others))
            for axis, others in _PLANES.items()
        }
        self.aspects = [1.0, min(self.slices[2].aspect, 1.2)]
        self.context = space.context(fields)
        self.shell = None
        if len(fields.facets):
            own = {k: replace(f, on="cells") for k, f in fields.values.items() if f.on == "facets"}
            facets = Fields(fields.points, fields.facets, fields.marked, own)
            self.shell = Shell(facets, self.context)
        self.sites = fields.facets[fields.marked] if self.shell else fields.cells[fields.support]
        self.surface = self.sites if self.shell else boundary(self.sites)

    def figure(self, field: Field, scale: Scale) -> Figure:
        aspects = [min(plane.aspect, 1.2) for plane in self.slices.values()]
        heights = [2.9 * max(aspects[0], 0.6) + 0.7, 2.9 * max(aspects[1:]) + 0.7]
        figure = page.blank(8.4, sum(heights) + 0.3)
        grid = figure.add_gridspec(2, 3, width_ratios=[1, 1, 0.06], height_ratios=heights)
        ax = figure.add_subplot(grid[0, 0])
        self._overview(ax, field, scale, 1000)
        space.add_triad(ax, space.OBLIQUE)
        title = "the support, coloured by the sign of $u$" if _by_sign(field) else "the support"
        note = "\n(not to scale)" if stretches(extents(self.fields.points)).max() > 1 else ""
        ax.set_title((title if len(self.surface) else "the support is empty") + note)
        for place, axis in zip((grid[0, 1], grid[1, 0], grid[1, 1]), self.slices, strict=True):
            self._section(figure.add_subplot(place), axis, field, scale, 700)
        add_bar(figure.add_subplot(grid[:, 2]), field.label, scale)
        return figure

    def panels(self, axes: Sequence[Axes], field: Field, scale: Scale, pixels: int) -> None:
        self._overview(axes[0], field, scale, pixels)
        self._section(axes[1], 2, field, scale, pixels)

    def sketch(self, ax: Axes, field: Field, scale: Scale) -> None:
        self._overview(ax, field, scale, 600)

    def _section(self, ax: Axes, axis: int, field: Field, scale: Scale, pixels: int) -> None:
        plane = self.slices[axis]
        plane.paint(ax, plane.fields.values[field.key], scale, pixels)
        ax.set_title(f"${'xyz'[axis]}$ = {number(self.centre[axis])}")

    def _overview(self, ax: Axes, field: Field, scale: Scale, pixels: int) -> None:
        style = space.LIT | ({"opacity": 0.35} if field.is_vector else {})
        layers = [Layer(self.surface, self._shades(field, scale), style), *self.context]
        space.show(ax, self.fields, field, scale, layers, space.OBLIQUE, pixels)

    def _shades(self, field: Field, scale: Scale) -> Floats:
        """At the nodes of the support's surface."""
        fields = self.fields
        cells = self.sites
        if field.on == "cells":
            kept = fields.support if fields.support.any() else slice(None)
            cells = fields.cells[kept]
            values = field.scalars[kept]
        elif field.role == "u":
            values = field.scalars[cells].mean(axis=1)  # it is zero on the surface itself
        else:
            return scale(field.scalars)
        sums, counts = (
            np.bincount(cells.ravel(), weights, len(fields.points))
            for weights in (np.repeat(values, 4), None)
        )
        return 0.6 * np.sign(sums) if _by_sign(field) else scale(sums / np.maximum(counts, 1))


def _by_sign(field: Field) -> bool:
    return (field.role, field.on, field.values.ndim) == ("u", "points", 1)


def _centre(fields: Fields) -> Floats:
    """A point inside a cell at the largest |u|, or near the middle if u is zero. From facets it is
    halfway to the middle."""
    field = fields.leading
    points = fields.points
    middle = fields.points.mean(axis=0)
    peak = int(np.nan_to_num(np.abs(field.scalars)).argmax())
    if field.on == "facets" or not field.peak:
        there = points[fields.facets[peak]].mean(axis=0) if field.peak else middle
        peak = int(np.linalg.norm(points - (there + middle) / 2, axis=1).argmin())
    elif field.on == "cells":
        return _INSIDE @ points[fields.cells[peak]]
    return _INSIDE @ points[fields.cells[np.argmax(fields.cells.ravel() == peak) // 4]]


def _slice(fields: Fields, axis: int, centre: Floats) -> Fields:
    import pyvista as pv  # slow to load, and not needed in the plane

    # VTK gets only the cells that the plane cuts, in coordinates of size one.
    above = (fields.points[:, axis] > centre[axis])[fields.cells].sum(axis=1, dtype=np.int8)
    cut = np.flatnonzero((above > 0) & (above < 4))
    nodes, cells = np.unique(fields.cells[cut], return_inverse=True)
    sizes = extents(fields.points)
    points = (fields.points[nodes] - centre) / sizes
    grid = pv.UnstructuredGrid({pv.CellType.TETRA: cells.reshape(-1, 4)}, points)
    nodal = {key: field for key, field in fields.values.items() if field.on == "points"}
    grid.point_data.update({key: field.values[nodes] for key, field in nodal.items()})
    grid.cell_data["cell"] = cut
    section = grid.slice(np.eye(3)[axis], origin=(0, 0, 0), generate_triangles=True)
    parents = np.asarray(section.cell_data["cell"])
    values = {
        key: replace(f, values=np.asarray(section[key]) if key in nodal else f.values[parents])
        for key, f in fields.values.items()
        if f.on != "facets"
    }
    points = np.asarray(section.points * sizes + centre, dtype=float)
    return Fields(points, np.array(section.regular_faces), fields.support[parents], values)
