"""The shape derivative: the nodes near a support move, and the objective follows."""

from abc import ABC, abstractmethod

from app.core.arrays import Floats, Mask
from app.core.errors import LargestKError
from app.numerics.matrix import Owner
from app.protocols.objective import Point
from app.sparsity.balls import Balls


class Immovable(LargestKError):
    """Why a mesh is not fitted to the support."""


class Motion(Owner, ABC):
    """The nodes near a support, free to move. A shift is a flat vector of this `size`, and each
    gradient is by the shift, where the nodes were last placed."""

    size: int
    round_off: float  # of the support's measure, relative to it

    @abstractmethod
    def whole(self, shift: Floats) -> Floats:
        """With a row for every vertex of the level, one after the other."""

    @abstractmethod
    def part(self, whole: Floats) -> Floats:
        """The inverse of `whole`."""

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
    def gradient(self, point: Point) -> Floats:
        """Of the least value on the support, which this point has."""

    @abstractmethod
    def cost_gradient(self) -> Floats: ...

    @abstractmethod
    def size_gradient(self, weights: Floats) -> Floats:
        """Of the sum of the sites' sizes, each times its weight."""

    @abstractmethod
    def balls(self) -> Balls:
        """Of the sites where they were last placed."""

    @abstractmethod
    def hold(self, sites: Mask) -> None:
        """Gradients no longer move the nodes of these sites. The metric must be renewed."""

    @abstractmethod
    def resist_bends(self, weight: float) -> None:
        """From now on the bends of the support's edge count as distortion, with this weight."""

    @abstractmethod
    def distortion(self) -> tuple[float, Floats]:
        """Of the cells, in units of cost, with its gradient. Infinite if one is badly shaped."""

    @abstractmethod
    def renew_metric(self, resistance: float) -> None:
        """The inner product of H¹, stiffer by this weight of the last `distortion`."""

    @abstractmethod
    def smoothed(self, gradient: Floats) -> Floats:
        """The shift that stands for a gradient in that inner product."""
