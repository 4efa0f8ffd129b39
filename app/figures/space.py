"""An oblique view of a mesh in space."""

import numpy as np
from matplotlib.axes import Axes

from app.core.arrays import Floats, Ints
from app.figures import page
from app.figures.arrows import arrows, solids
from app.figures.boundary import boundary, outwards
from app.figures.colours import Scale, number
from app.figures.fields import Field, Fields
from app.figures.render import Layer, render
from app.figures.view import extents, facing, stretch_note, stretches
from app.geometry.measures import dots
from app.geometry.rows import equal_pairs, facets_of, row_keys

OBLIQUE = np.array([0.48, -0.76, 0.44])
_CREASE = np.cos(np.radians(40))  # between the normals on either side
LIT = {"lighting": True, "ambient": 0.55, "diffuse": 0.45, "specular": 0.0}


def show(
    ax: Axes,
    fields: Fields,
    field: Field,
    scale: Scale,
    layers: list[Layer],
    direction: Floats,
    pixels: int,
) -> None:
    """The layers, and the field's arrows if it is a vector."""
    factors = stretches(extents(fields.points))
    points = fields.points * factors
    if field.is_vector:
        across = 14 if fields.dim < 3 else 9
        more, triangles = solids(*arrows(fields, field, np.diag(factors), across, scale.knee))
        layers = [*layers, Layer(triangles + len(points), None, {"color": "#333333"} | LIT)]
        points = np.vstack([points, more])
    render(ax, points @ facing(direction).T, layers, pixels)
    ax.set_axis_off()


def context(fields: Fields) -> list[Layer]:
    """The domain as a faint hull with its sharp edges."""
    hull = outwards(fields.points, fields.cells, boundary(fields.cells))
    free = ~np.isin(hull, fields.facets).all(axis=1)  # the others are drawn with their values
    return [
        Layer(hull[free], None, {"color": page.GREY, "opacity": 0.04} | LIT),
        Layer(_creases(fields.points, hull), None, {"color": page.GREY, "line_width": 3}),
    ]


def _creases(points: Floats, faces: Ints) -> Ints:
    """The sharp edges of an oriented surface."""
    a, b, c = points[faces.T]
    normals = np.cross(b - a, c - a)
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    edges = facets_of(faces)
    one, other = equal_pairs(row_keys(edges))
    sharp = edges[one[dots(normals[one // 3], normals[other // 3]) < _CREASE]]
    # OpenGL leaves out a line's last pixel, so two that run towards each other would have a gap.
    return np.take_along_axis(sharp, np.argsort(points[sharp] @ OBLIQUE), axis=1)


def add_triad(ax: Axes, direction: Floats) -> None:
    """Show the directions of x, y and z below the lower left corner."""
    for name, arrow in zip("xyz", facing(direction)[:2].T, strict=True):
        length = float(np.linalg.norm(arrow))
        if length > 0.2:  # a shorter one points at the viewer
            ax.annotate(
                f"${name}$",
                (0, 0),
                tuple(arrow * (16 + 7 / length)),
                xycoords="axes fraction",
                textcoords="offset points",
                arrowprops={"arrowstyle": "<-", "color": page.GREY, "shrinkB": 0, "shrinkA": 0},
                bbox={"pad": 0, "visible": False},
                ha="center",
                va="center",
            )


def describe(points: Floats) -> str:
    """The range of each coordinate, in place of axes."""
    return ",   ".join(
        f"${name}$ from {number(column.min())} to {number(column.max())}{stretch_note(factor)}"
        for name, column, factor in zip("xyz", points.T, stretches(extents(points)), strict=True)
        if column.min() < column.max()
    )
