"""Facets as one of their cells sees them. Serial."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats, Ints
from app.geometry.measures import diameters, dots, lengths


def spanned(corners: Floats) -> Floats:
    """A normal of each facet, as long as the facet is large."""
    edges = corners[:, 1:] - corners[:, :1]
    if corners.shape[1] == 2:
        return edges[:, 0, ::-1] * [1, -1]
    return np.cross(edges[:, 0], edges[:, 1]) / 2


@dataclass(frozen=True)
class Sides:
    """`apexes` are the cells' other corners, and `materials` number the cells' tags from 1."""

    corners: Floats
    apexes: Floats
    materials: Ints

    @cached_property
    def centres(self) -> Floats:
        return sum(self.corners.swapaxes(0, 1)) / self.corners.shape[1]

    @cached_property
    def measures(self) -> Floats:
        return lengths(spanned(self.corners))

    @cached_property
    def normals(self) -> Floats:
        """Of unit length, and out of the cell."""
        normals = spanned(self.corners) / self.measures[:, None]
        return normals * np.sign(dots(normals, self.centres - self.apexes))[:, None]

    @cached_property
    def widths(self) -> Floats:
        """The longest edges."""
        return diameters(self.corners)

    def enclosed(self) -> Floats:
        """The measure of each material, by the divergence theorem."""
        fluxes = dots(self.centres, self.normals) * self.measures
        return np.bincount(self.materials, fluxes) / self.corners.shape[1]
