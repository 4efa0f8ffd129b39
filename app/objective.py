"""What the solvers know of a discrete problem. `app.discrete` provides it from UFL."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from app import parallel
from app.arrays import Floats, Mask
from app.errors import LargestKError
from app.linalg.krylov import Accuracy
from app.linalg.matrix import Matrix, Owner
from app.parallel import Comm
from app.sparsity.incidence import Incidence


@dataclass(frozen=True, eq=False)
class Point:
    """`u` is this rank's part of a flat vector of coefficients."""

    u: Floats
    value: float
    gradient: Floats
    state: Floats | None = None
    adjoint: Floats | None = None


class Constraints(NamedTuple):
    """Bounds, which are equal where a coefficient is fixed, and the slopes of an L1 term."""

    lower: Floats
    upper: Floats
    slopes: Floats | None = None


@dataclass(frozen=True)
class Separation:
    """A cost ½ Σ curvatures u² within f. `doubt` says why the rest is not proved convex, and
    `constant` is what the terms of f add that no u changes."""

    curvatures: Floats
    doubt: str | None
    constant: float = 0.0


class Objective(Owner, ABC):
    """A smooth function of the coefficients plus Σ slopes |u|, within bounds. A point's gradient
    is that of the smooth part, and its value is infinite where the function has none.

    Attributes:
        convex: False if a nonlinear state equation may spoil that.
        step_length: in time, the weight of each step's integrals.
        price: of a unit of the support's measure. It is no part of a point's value.
        separate: finds the `separation`; None unless each node is a site of its own.
    """

    quadratic: bool
    convex = True
    price = 0.0
    step_length = 1.0
    separate: Callable[[], Separation] | None = None

    def __init__(
        self, comm: Comm, lower: Floats, upper: Floats, slopes: Floats | None = None
    ) -> None:
        super().__init__()
        self.comm, self.lower, self.upper = comm, lower, upper
        self.slopes = 0.0 if slopes is None else slopes
        self.movable = lower < upper
        self.pinned = (lower == upper) & (lower != 0)
        self.linear_iterations = 0

    @cached_property
    def origin(self) -> Point:
        """Zero, but for boundary values."""
        return self.admit(np.zeros(len(self.lower)))

    @cached_property
    def separation(self) -> Separation:
        assert self.separate is not None
        return self.separate()

    @cached_property
    def has_curvature(self) -> bool:
        """Whether Newton's method applies. Between finite bounds a site needs no cost."""
        if self.separate is None:
            return True
        return not parallel.anywhere(self.comm, self.curvatures(self.origin) <= 0)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a bound or an L1 term can hold a coefficient that is not fixed."""
        kinked = np.isfinite(self.lower) | np.isfinite(self.upper) | (self.slopes > 0)
        return parallel.anywhere(self.comm, self.movable & kinked)

    def l1_term(self, u: Floats) -> float:
        if isinstance(self.slopes, float):
            return 0.0
        return parallel.dot(self.comm, self.slopes, np.abs(u))

    def gain(self, point: Point) -> float:
        """How much better than u = 0 the point is: the scale of every tolerance."""
        return max(self.origin.value - point.value, 0.0)

    def clip(self, u: Floats) -> Floats:
        return np.clip(u, self.lower, self.upper)

    def admit(self, u: Floats) -> Point:
        """The point nearest to u within the bounds."""
        return self.evaluate(self.clip(u))

    @abstractmethod
    def evaluate(self, u: Floats) -> Point: ...

    @abstractmethod
    def hessian_times(self, point: Point, direction: Floats) -> Floats: ...

    def convex_times(self, point: Point, direction: Floats) -> Floats:
        """Gauss and Newton's Hessian, without what a nonlinear state equation adds."""
        return self.hessian_times(point, direction)

    @abstractmethod
    def sparse_diagonal(self, point: Point) -> Floats:
        """The diagonal of the Hessian's sparse part."""

    def curvatures(self, point: Point) -> Floats:
        """`sparse_diagonal`, and one where u is fixed."""
        return np.where(self.movable, self.sparse_diagonal(point), 1.0)

    def damped_inverse(self, point: Point, root: Matrix) -> Callable[[Floats], Floats]:
        """Roughly the inverse of I + L' H L, for L = `root` and the Hessian's dense part H."""
        return lambda residual: residual

    @abstractmethod
    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        """Solve with the Hessian on the free nodes. The step is zero on the others."""


class Level(Protocol):
    """The problem on one mesh."""

    incidence: Incidence
    depth: int
    vertices: Incidence  # of the mesh's cells and vertices
    neighbours: Incidence  # of the sites and the mesh's vertices

    @property
    def centres(self) -> Floats:
        """Of the sites."""

    @property
    def objective(self) -> Objective: ...

    @property
    def parent(self) -> "Level | None":
        """The level that this one was refined from."""

    @property
    def unmoved(self) -> "Level | None":
        """The level that this one is a moved copy of."""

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

    def coarsened(self, cells: int) -> Self | None:
        """The problem on another mesh of its domain with about so many cells, if there is one."""

    def moved(self, shift: Floats) -> Self:
        """The problem on the same cells, after a `Motion`'s whole shift."""

    def quadrature_change(self, point: Point) -> float:
        """What finer quadrature would add to the point's value."""


@dataclass(frozen=True)
class Found[L: Level]:
    """A point on its level, with what its method has to say of it."""

    level: L
    point: Point
    notes: dict[str, Any]

    @property
    def value(self) -> float:
        return priced(self.level)(self.point)


class Immovable(LargestKError):
    """Why a mesh is not fitted to the support."""


class Motion(Owner, ABC):
    """The nodes near a support, free to move. A shift is a flat vector of this `size`, and each
    slope is a derivative by it, where the nodes were last placed."""

    size: int
    round_off: float  # of the support's measure, relative to it

    @abstractmethod
    def whole(self, shift: Floats) -> Floats:
        """With a row for every vertex of the level, one after the other."""

    @abstractmethod
    def part(self, whole: Floats) -> Floats: ...

    @abstractmethod
    def rounded(self, shift: Floats, share: float) -> Floats:
        """To a grid of about this share of its largest entry, whatever the unit of length."""

    @abstractmethod
    def place(self, shift: Floats) -> float:
        """Returns what the support costs there."""

    @abstractmethod
    def reassemble(self) -> None:
        """Bring the level's objective there, for the functions on this support."""

    @abstractmethod
    def slope(self, point: Point) -> Floats:
        """Of the least value on the support, which this point has."""

    @abstractmethod
    def cost_slope(self) -> Floats: ...

    @abstractmethod
    def distortion(self) -> tuple[float, Floats]:
        """Of the cells, in units of cost, with its slope. Infinite if one is badly shaped."""

    @abstractmethod
    def renew_metric(self, resistance: float) -> None:
        """The inner product of H¹, stiffer by this weight of the last `distortion`."""

    @abstractmethod
    def smoothed(self, slope: Floats) -> Floats:
        """The shift that stands for a slope in that inner product."""


def prolonged(level: Level, coarse: Point) -> Point:
    """A point of the parent as a start on this level."""
    point = level.objective.admit(level.prolong(coarse.u))
    return point if np.isfinite(point.value) else level.objective.origin


def is_lower(objective: Objective, value: float, other: float) -> bool:
    """By more than the solves' tolerance and the values' round-off could make it."""
    origin = objective.origin.value
    return other - value > 1e-10 * max(origin - value, 0.0) + 1e-14 * (abs(origin) + abs(value))


def priced(level: Level) -> Callable[[Point], float]:
    """What the user minimises: a point's value, and the price of its support."""
    price, incidence = level.objective.price, level.incidence
    return lambda point: point.value + (price and price * incidence.support_measure(point.u))
