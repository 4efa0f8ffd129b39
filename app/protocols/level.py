"""The problem on one mesh, and the ways from there to other meshes."""

from typing import Protocol, Self

import numpy as np

from app.core.arrays import Floats, Mask
from app.protocols.motion import Motion
from app.protocols.objective import Objective, Point
from app.sparsity.incidence import Incidence


class Level(Protocol):
    """The problem on one mesh.

    Attributes:
        incidence: of the sites and the unknowns' nodes.
        vertices: of the mesh's cells and vertices.
        neighbours: of the sites and the mesh's vertices.
    """

    incidence: Incidence
    vertices: Incidence
    neighbours: Incidence

    @property
    def objective(self) -> Objective: ...

    @property
    def piecewise_constant(self) -> bool:
        """Whether each node is a site of its own."""

    @property
    def centres(self) -> Floats:
        """Of the sites."""

    @property
    def depth(self) -> int:
        """How many refinements have led to it."""

    @property
    def parent(self) -> Self | None:
        """The level that this one was refined from."""

    @property
    def unmoved(self) -> Self | None:
        """The level that this one is a moved copy of."""

    @property
    def is_auxiliary(self) -> bool:
        """Whether it is moved, copied or coarsened from the run's own, or refined from such."""

    @property
    def copy_for_fit(self) -> Self | None:
        """If it is small, the whole level on each rank alone, the same for any number of them."""

    @property
    def copy_for_search(self) -> "Level | None":
        """Such a copy, prepared for many solves. Its points may lack their states."""

    def destroy(self) -> None:
        """Free its matrices and solvers."""

    def finer(self, cells: Mask | None = None) -> Self:
        """The problem after splitting these cells, or all."""

    def prolong(self, coarse: Floats) -> Floats:
        """The coefficients here of a function on the parent."""

    def interpolate(self, other: Self, u: Floats) -> Floats:
        """The coefficients here of a function on any other level."""

    def coarsened(self, cells: int) -> Self | None:
        """The problem on another mesh of its domain with about so many cells, if there is one."""

    def motion(self, point: Point) -> Motion:
        """Set the nodes near this point's support free, or raise `Immovable`."""

    def moved(self, shift: Floats) -> Self:
        """The problem on the same cells, after a `Motion`'s whole shift."""

    def quadrature_change(self, point: Point) -> float:
        """What finer quadrature would add to the point's value."""


def prolonged(level: Level, coarse: Point) -> Point:
    """A point of the parent as a start on this level."""
    point = level.objective.admit(level.prolong(coarse.u))
    return point if np.isfinite(point.value) else level.objective.origin
