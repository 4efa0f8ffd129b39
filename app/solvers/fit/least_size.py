"""The rule `min_size`, on nodes that move."""

from dataclasses import dataclass

from app.core import parallel
from app.core.arrays import Mask
from app.protocols import Motion
from app.protocols.rules import SLACK
from app.solvers.fit.options import SmoothingOptions
from app.sparsity.balls import Balls


@dataclass(frozen=True)
class LeastSize:
    """Each answer is for the place where the nodes last were. The rule allows a site's width for
    a zigzag, which a descent must not spend: so it holds a part before that is too thin."""

    motion: Motion
    support: Mask
    radius: float
    options: SmoothingOptions

    def broken(self) -> Mask | None:
        """The parts and gaps that are too thin, with a ball's worth of their side; or None."""
        balls = self.motion.balls()
        return self._around(balls, self._unreached(balls, self.radius, SLACK))

    def tight(self) -> Mask:
        """Those that have about the least size, and are to be held."""
        balls = self.motion.balls()
        return self._within(balls, self.options.tight) | self._within(balls, self.options.too_tight)

    def too_tight(self, held: Mask) -> Mask | None:
        """As `broken`, and also what has come near to that without being `held`."""
        balls = self.motion.balls()
        thin = self._within(balls, self.options.too_tight) & ~held
        return self._around(balls, thin | self._unreached(balls, self.radius, SLACK))

    def _within(self, balls: Balls, margin: float) -> Mask:
        radius = self.radius + margin * width_at_edge(balls, self.support)
        return self._unreached(balls, radius, self.options.slack)

    def _unreached(self, balls: Balls, radius: float, slack: float) -> Mask:
        inside = balls.unreached(self.support, radius, slack)
        return inside | balls.unreached(~self.support, radius, slack)

    def _around(self, balls: Balls, thin: Mask) -> Mask | None:
        if not parallel.anywhere(balls.neighbours.comm, thin):
            return None
        sides = (self.support, ~self.support)
        near = [side & balls.dilated(thin & side, self.radius) for side in sides]
        return near[0] | near[1]


def width_at_edge(balls: Balls, support: Mask) -> float:
    """The sites' mean."""
    comm = balls.neighbours.comm
    edge = balls.edge(support)
    return parallel.total(comm, balls.widths[edge]) / parallel.count(comm, edge)
