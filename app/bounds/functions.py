"""Finite element functions on parts of another mesh of the same polygon.

A function by groups of cells is read exactly. Any other is sampled, which is one reason why a
bound that reads one is not claimed for every mesh.
"""

from collections.abc import Collection
from functools import cache

import basix
import numpy as np
from dolfinx import fem

from app.bounds import simplex
from app.core.arrays import Floats, Ints
from app.core.errors import Unsuitable
from app.discrete.assembly.interpolant import barycentric
from app.discrete.assembly.space import Space
from app.forms.enclosure import Enclosure, linear, near
from app.forms.polynomials import Reader
from app.forms.subdivision import inset
from app.geometry.simplices import Simplices
from app.problem.functions import Piecewise

MARGIN = 2.0  # times what a linear function misses at the samples, for the places between them


class Functions:
    """Of a space's mesh. Each rank gets their values on the cells that meet its `box`, which has
    the lowest and the highest coordinates. Making it is collective, and reading is not."""

    def __init__(self, space: Space, functions: Collection[fem.Function], box: Floats) -> None:
        self.box = box
        self._dim = space.dim
        self._values: dict[fem.Function, Floats] = {}
        if not functions:
            return
        corners = space.points[space.cells][..., : space.dim]
        lows = corners.min(axis=1)
        highs = corners.max(axis=1)
        wanted = [((highs >= a) & (lows <= b)).all(axis=1) for a, b in space.comm.allgather(box)]

        def exchanged(table: Floats) -> Floats:
            return np.concatenate(space.comm.alltoall([table[cells] for cells in wanted]))

        nodes = exchanged(corners).reshape(-1, self._dim)
        cells = np.arange(len(nodes)).reshape(-1, self._dim + 1)
        self._simplices = Simplices(nodes, cells, margin=1e-6)
        for function in functions:
            foreign = function.function_space.mesh is not space.mesh
            if foreign or function.ufl_element().is_quadrature:
                raise Unsuitable("a coefficient has no values between its points")
            self._values[function] = exchanged(_by_cell(function, corners))

    def reader(self, corners: Floats) -> Reader:
        """For simplices with these corners, by axis, corner and simplex."""
        width, count = corners.shape[1:]

        @cache
        def located(at_centres: bool) -> tuple[Ints, Floats]:
            centre = np.full((1, width), 1 / width)
            weights = centre if at_centres else simplex.sample_points(width - 1)
            points = (weights @ inset(corners)).reshape(self._dim, -1).T
            cells = self._simplices.locate(points)
            if (cells < 0).any():
                raise Unsuitable("the data cannot be carried to the mesh of the bound")
            return cells, self._simplices.weights(cells, points)

        @cache
        def read(function: fem.Function, component: int) -> Enclosure:
            if not count:
                return linear(np.zeros((1, 0)))
            cells, weights = located(isinstance(function, Piecewise))
            values = self._values[function][cells, :, component]
            basis = _lagrange(function).tabulate(0, np.ascontiguousarray(weights[:, 1:]))[0, ..., 0]
            # A bound on u may be infinite, and is so in the whole cell then.
            samples = (values * basis).sum(axis=1).reshape(-1, count)
            return _from_samples(samples, width) if len(samples) > 1 else linear(samples)

        return read


def _lagrange(function: fem.Function) -> basix.finite_element.FiniteElement:
    """An element that holds each of its components on a cell."""
    cell = simplex.CELLS[function.function_space.mesh.topology.dim]
    degree = function.ufl_element().embedded_superdegree
    variant = basix.LagrangeVariant.equispaced
    return basix.create_element(basix.ElementFamily.P, cell, degree, variant, discontinuous=True)


def _by_cell(function: fem.Function, corners: Floats) -> Floats:
    """Its coefficients in that element, by owned cell, node and component."""
    nodes = _lagrange(function).points
    points = barycentric(nodes) @ corners
    shape = len(corners), len(nodes), function.function_space.value_size
    if not len(corners):
        return np.zeros(shape)
    flat = np.pad(points.reshape(-1, points.shape[-1]), [(0, 0), (0, 3 - points.shape[-1])])
    cells = np.repeat(np.arange(len(corners), dtype=np.int32), len(nodes))
    return np.asarray(function.eval(flat, cells).reshape(shape))


def _from_samples(values: Floats, width: int) -> Enclosure:
    """From a function's values at the `simplex.sample_points`, by point and simplex."""
    corners = values[:width]
    points = simplex.sample_points(width - 1)
    missed = MARGIN * np.abs(values - values[0] - points @ (corners - values[0])).max(axis=0)
    low = values.min(axis=0)
    high = values.max(axis=0)
    # Data that are not negative at any sample are taken to stay so.
    rounding = 1e-12 * high
    low = np.where(low >= -rounding, np.maximum(low - missed, np.maximum(low, 0) / 2), low - missed)
    return near(corners, missed, (low, high + missed))
