"""The separable part of a subproblem: slopes on either side of zero, and bounds."""

from dataclasses import dataclass, replace

import numpy as np

from app.core.arrays import Floats, Mask


@dataclass(frozen=True)
class Face:
    """For each node, an interval on which the penalty is linear. It is a point at a fixed node."""

    lower: Floats
    upper: Floats
    slope: Floats

    @property
    def free(self) -> Mask:
        return self.lower < self.upper

    def project(self, u: Floats) -> Floats:
        return np.clip(u, self.lower, self.upper)

    def differs(self, other: "Face") -> Mask:
        return (self.lower != other.lower) | (self.upper != other.upper)


@dataclass(frozen=True)
class Penalty:
    """sum(rising * max(u, 0) + falling * max(-u, 0)) for lower <= u <= upper."""

    rising: Floats
    falling: Floats
    lower: Floats
    upper: Floats

    def plus(self, slopes: Floats | float) -> "Penalty":
        return replace(self, rising=self.rising + slopes, falling=self.falling + slopes)

    def local_value(self, u: Floats) -> float:
        return float(self.rising @ np.maximum(u, 0) - self.falling @ np.minimum(u, 0))

    def proximal_step(
        self, u: Floats, gradient: Floats, curvatures: Floats | float
    ) -> tuple[Floats, Face]:
        """Minimise node by node with these curvatures. Returns the minimiser and its face.

        This is the projection in the paper's F_tau, with tau = 1 / curvature for each node.
        """
        with np.errstate(over="ignore"):
            up = u - (gradient + self.rising) / curvatures
            down = u - (gradient - self.falling) / curvatures
        positive = up >= 0
        negative = (down <= 0) & (up < 0)
        wanted = np.where(positive, up, np.where(negative, down, 0.0))
        point = np.clip(wanted, self.lower, self.upper)
        no_kink = (self.rising == 0) & (self.falling == 0)
        inside = point == wanted
        face = Face(
            np.where(inside & (negative | no_kink), self.lower, np.where(inside, 0.0, point)),
            np.where(inside & (positive | no_kink), self.upper, np.where(inside, 0.0, point)),
            np.where(positive, self.rising, np.where(negative, -self.falling, 0.0)),
        )
        return point, face

    def next_face(self, u: Floats, gradient: Floats, curvatures: Floats) -> tuple[Floats, Face]:
        """As `proximal_step`, but only a bound that u has reached can fix a node.

        Where the curvatures are too small, nodes would otherwise jump from bound to bound.
        """
        lower = np.where(u <= self.lower, self.lower, -np.inf)
        upper = np.where(u >= self.upper, self.upper, np.inf)
        point, face = replace(self, lower=lower, upper=upper).proximal_step(u, gradient, curvatures)
        point, low, high = (
            np.clip(x, self.lower, self.upper) for x in (point, face.lower, face.upper)
        )
        return point, Face(low, high, face.slope)

    def residual(self, u: Floats, gradient: Floats) -> Floats:
        """The distance of -gradient from the subdifferential at u, node by node."""
        right = np.where(u >= self.upper, np.inf, np.where(u < 0, -self.falling, self.rising))
        left = np.where(u <= self.lower, -np.inf, np.where(u > 0, self.rising, -self.falling))
        return np.maximum(np.maximum(left + gradient, -gradient - right), 0.0)
