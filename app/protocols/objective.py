"""What the solvers know of the function that they minimise. `app.discrete` provides it from UFL."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from enum import Flag, auto
from functools import cached_property
from typing import NamedTuple

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Matrix, Owner


@dataclass(frozen=True, eq=False)
class Point:
    """`u` is this rank's part of a flat vector of coefficients."""

    u: Floats
    value: float
    gradient: Floats
    state: Floats | None = None
    adjoint: Floats | None = None


class Constraints(NamedTuple):
    """Bounds, which are equal where a coefficient is fixed, and the weights of an L1 term."""

    lower: Floats
    upper: Floats
    l1_weights: Floats | None = None


class Capability(Flag):
    """What an objective may have beyond its value, its gradient and its scale."""

    NONE = 0
    HESSIAN = auto()  # `Objective.hessian`
    SEPARATION = auto()  # `Objective.separation`
    SHAPE_DERIVATIVE = auto()  # `Level.motion`


class Hessian(ABC):
    """The second derivative of an objective's smooth part."""

    @abstractmethod
    def hessian_times(self, point: Point, direction: Floats) -> Floats: ...

    def convex_times(self, point: Point, direction: Floats) -> Floats:
        """Gauss and Newton's Hessian, without what a nonlinear state equation adds."""
        return self.hessian_times(point, direction)

    @abstractmethod
    def sparse_diagonal(self, point: Point) -> Floats:
        """The diagonal of the part that needs no solve."""

    def damped_inverse(self, point: Point, root: Matrix) -> Callable[[Floats], Floats]:
        """Roughly the inverse of I + L' H L, for L = `root` and the Hessian's dense part H."""
        return lambda residual: residual

    @abstractmethod
    def newton_step(self, point: Point, free: Mask, rhs: Floats, accuracy: Accuracy) -> Floats:
        """Solve with the Hessian on the free coefficients. The step is zero on the others."""


@dataclass(frozen=True)
class Separation:
    """A cost ½ Σ curvatures u² within f, of which each term belongs to one site.

    Attributes:
        doubt: why the rest of f is not proved convex, if it is not.
        constant: what the terms of f add that no u changes.
    """

    curvatures: Floats
    doubt: str | None
    constant: float = 0.0


class Objective(Owner, ABC):
    """A smooth function of the coefficients plus Σ l1_weights |u|, within bounds. A point's
    gradient is that of the smooth part, and its value is infinite where the function has none.

    A subclass must have `evaluate`, and has a Hessian if it is also a `Hessian`. Every strategy
    of today needs that, and refuses an objective without one.

    Attributes:
        convex: False if a nonlinear state equation may spoil that.
        step_length: the time for which each coefficient holds.
        movable, pinned: the coefficients that are not fixed; those fixed at a value other than 0.
    """

    quadratic = False
    convex = True
    step_length: Floats | float = 1.0

    def __init__(
        self, comm: parallel.Comm, lower: Floats, upper: Floats, l1_weights: Floats | None = None
    ) -> None:
        self.comm = comm
        self.lower = lower
        self.upper = upper
        self.l1_weights = 0.0 if l1_weights is None else l1_weights
        self.movable = lower < upper
        self.pinned = (lower == upper) & (lower != 0)
        self.linear_iterations = 0
        self.capabilities = Capability.HESSIAN if isinstance(self, Hessian) else Capability.NONE
        self._separate: Callable[[], Separation] | None = None

    @abstractmethod
    def evaluate(self, u: Floats) -> Point: ...

    @cached_property
    def origin(self) -> Point:
        """The point that needs least of the budget: zero, but for boundary values."""
        return self.admit(np.zeros(len(self.lower)))

    def gain(self, point: Point) -> float:
        """The scale of every tolerance at this point: how much better it is than the origin."""
        return max(self.origin.value - point.value, 0.0)

    def is_lower(self, value: float, other: float) -> bool:
        """By more than the solves' tolerance and the values' round-off could make it."""
        origin = self.origin.value
        return other - value > 1e-10 * max(origin - value, 0.0) + 1e-14 * (abs(origin) + abs(value))

    def has(self, capability: Capability) -> bool:
        return capability in self.capabilities

    @property
    def hessian(self) -> Hessian:
        assert isinstance(self, Hessian), "ask `has` first"
        return self

    def separate_by(self, separate: Callable[[], Separation]) -> None:
        """Give the objective a separation, which is worked out when it is first needed."""
        self._separate = separate
        self.capabilities |= Capability.SEPARATION

    @cached_property
    def separation(self) -> Separation:
        assert self._separate is not None, "ask `has` first"
        return self._separate()

    @cached_property
    def has_curvature(self) -> bool:
        """Whether Newton's method applies. Between finite bounds a site needs no cost."""
        if not self.has(Capability.HESSIAN):
            return False
        if not self.has(Capability.SEPARATION):
            return True
        return not parallel.anywhere(self.comm, self.curvatures(self.origin) <= 0)

    def curvatures(self, point: Point) -> Floats:
        """The Hessian's `sparse_diagonal`, and one where u is fixed."""
        return np.where(self.movable, self.hessian.sparse_diagonal(point), 1.0)

    @cached_property
    def is_held(self) -> bool:
        """Whether boundary values rule out u = 0."""
        return parallel.anywhere(self.comm, self.pinned)

    @cached_property
    def has_kinks(self) -> bool:
        """Whether a bound or an L1 term can hold a coefficient that is not fixed."""
        kinked = np.isfinite(self.lower) | np.isfinite(self.upper) | (self.l1_weights > 0)
        return parallel.anywhere(self.comm, self.movable & kinked)

    def l1_term(self, u: Floats) -> float:
        if isinstance(self.l1_weights, float):
            return 0.0
        return parallel.dot(self.comm, self.l1_weights, np.abs(u))

    def clip(self, u: Floats) -> Floats:
        return np.clip(u, self.lower, self.upper)

    def admit(self, u: Floats) -> Point:
        """The point nearest to u within the bounds."""
        return self.evaluate(self.clip(u))
