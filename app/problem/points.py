"""Components of a function at points of the domain."""

import math
from pathlib import Path

import numpy as np
import ufl
from dolfinx import fem
from numpy.typing import ArrayLike
from ufl.algorithms import expand_indices

from app.core import parallel
from app.core.arrays import Floats, Ints
from app.core.errors import InputError
from app.problem.data.files import check_count, checksum
from app.problem.data.location import (
    Hits,
    bounding_box,
    locate,
    nodes_and_cells,
    onto_mesh,
)
from app.problem.data.tables.numerals import rounding
from app.problem.data.wording import LineError, box_text, naming, point_text

MAX_POINTS = 100_000


class Points:
    """Collective; each rank gives all.

    Args:
        y: a function, or a part of one such as `y[0]` or `ufl.split(y)[1]`.
        points: a row of coordinates for each.
        noun: what stands at a point, for messages.
        origin: what a refusal begins with: a file, or the name of a class.
        lines: of the points in that file.

    Attributes:
        function: the whole function that `y` belongs to.
        components: those of `y`, as places in the function's flattened value.
        points: of shape (points, coordinates).
    """

    def __init__(
        self,
        y: ufl.core.expr.Expr,
        points: ArrayLike,
        noun: str,
        origin: Path | str = "PointLoads",
        lines: Ints | None = None,
    ) -> None:
        self._noun = noun
        self._origin = origin
        self._lines = lines
        with naming(origin):
            self.function, self.components = part_of(y)
            mesh = self.function.function_space.mesh
            with parallel.together(mesh.comm):
                self.points = _points(points, mesh.geometry.dim, noun)
            self._require_alike(checksum(repr(self.components), self.points))
        self.locate()

    def locate(self) -> Hits:
        """Where the points are in the mesh as it now stands. Collective."""
        mesh = self.function.function_space.mesh
        points = self.points.copy()
        with naming(self._origin):
            hits = locate(mesh, points)
            if hits.counts.all():
                return hits
            box = bounding_box(mesh.comm, nodes_and_cells(mesh)[0])
            sides = np.ptp(box, axis=0)
            lost = hits.counts == 0
            error = rounding(points, float(sides[sides > 0].min())) * math.sqrt(len(sides))
            points[lost] = onto_mesh(mesh, points[lost], error, float(sides.max()))
            hits = locate(mesh, points)
            if hits.counts.all():
                return hits
            first, *others = np.flatnonzero(hits.counts == 0)
            which = f"points[{first}] =" if self._lines is None else f"line {self._lines[first]}:"
            refusal = InputError if self._lines is None else LineError
            raise refusal(
                f"{which} {point_text(self.points[first])} is outside the domain, which lies in "
                f"{box_text(box)}"
                + (f", and so are {len(others)} more" if others else "")
                + f". Check the units and the origin, or remove the {self._noun}"
            )

    def _require_alike(self, digest: str) -> None:
        if len(set(self.function.function_space.mesh.comm.allgather(digest))) > 1:
            raise InputError(
                f"the ranks were given different numbers. Give each rank all the {self._noun}s, "
                "and any random numbers a seed"
            )


def part_of(y: object) -> tuple[fem.Function, tuple[int, ...]]:
    """The function that `y` is taken from, and which of its components."""
    refusal = InputError(
        "y must be a function, or a part of one such as y[0] or ufl.split(y)[0], "
        f"not {' '.join(str(y).split())[:60]}"
    )
    if not isinstance(y, ufl.core.expr.Expr) or y.ufl_free_indices:
        raise refusal
    found = ufl.algorithms.extract_coefficients(y)
    if len(found) != 1 or not isinstance(function := found[0], fem.Function):
        raise refusal
    if len(function.function_space.component()):
        raise InputError("y.sub(i) is another function than y. Write y[i] or ufl.split(y)[i]")
    family = [function.ufl_element()]
    for element in family:
        family += element.sub_elements
        if element.is_quadrature:
            raise InputError("a quadrature element has no values at other points. Use another")
    places = {}
    for place, index in reversed(list(enumerate(np.ndindex(function.ufl_shape)))):
        places[expand_indices(function[index] if index else function)] = place
    try:
        parts = [expand_indices(y[index] if index else y) for index in np.ndindex(y.ufl_shape)]
        return function, tuple(places[part] for part in parts)
    except (KeyError, ValueError):
        raise refusal from None


def real_array(name: str, given: ArrayLike, gaps: bool = False) -> Floats:
    """With `gaps`, an entry that is NaN, None or masked is NaN."""
    try:
        array = np.asarray(given)
        if array.dtype.kind not in "fiuO" or (np.ma.is_masked(given) and not gaps):
            raise TypeError
        array = np.where(np.ma.getmask(given), np.nan, array.astype(float))
    except (TypeError, ValueError):
        raise InputError(f"{name} must be real numbers, in rows of equal length") from None
    faulty = np.isinf(array) if gaps else ~np.isfinite(array)
    if faulty.any():
        index = np.argwhere(np.atleast_1d(faulty))[0].tolist()
        raise InputError(f"{name}{index if array.ndim else ''} is not finite. Correct or remove it")
    return array


def _points(given: ArrayLike, dim: int, noun: str) -> Floats:
    points = real_array("points", given)
    if not points.size:
        raise InputError("there are no points. Give at least one")
    shape = points.shape
    if points.ndim < 2:
        points = points.reshape((-1, 1) if dim == 1 else (1, -1))
    # DOLFINx pads coordinates with zeros.
    if points.ndim > 2 or points.shape[1] not in (dim, 3) or points[:, dim:].any():
        raise InputError(
            f"points has the shape {shape}. Give a row of {dim} coordinates for each {noun}"
        )
    check_count(len(points), MAX_POINTS, "points", "Give so many as a field, with domain.field")
    return points[:, :dim]
