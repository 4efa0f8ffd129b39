"""What makes a support one that can be built."""

from dataclasses import dataclass

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.protocols.level import Level
from app.sparsity.balls import Balls
from app.sparsity.pieces import Pieces, PieceValues

SLACK = 1.0  # by so many of its widths a site may lie beyond the reach of a ball


@dataclass(frozen=True)
class Rules:
    """False if there are none.

    Attributes:
        min_size: a ball of this diameter reaches all of the support from within it, and all of the
            gaps likewise.
        pieces: the most connected parts.
        uniform: whether u has one value on each of these.
    """

    min_size: float | None = None
    pieces: int | None = None
    uniform: bool = False

    def __bool__(self) -> bool:
        return self != Rules()

    def broken_by(self, level: Level, u: Floats) -> list[str]:
        """Their names. It goes by the coefficients alone, whatever has made them."""
        sites = support_of(level, u)
        broken = []
        if self.pieces or self.uniform:
            pieces = Pieces(level.neighbours, sites)
            if self.pieces and pieces.count > self.pieces:
                broken.append("pieces")
            if self.uniform:
                values = PieceValues(level.incidence, pieces)
                if (values.maxima(u) != -values.maxima(-u)).any():
                    broken.append("uniform")
        if self.min_size:
            balls = balls_on(level)
            thin = [balls.unreached(side, self.min_size / 2, SLACK) for side in (sites, ~sites)]
            if parallel.anywhere(level.incidence.comm, thin[0] | thin[1]):
                broken.append("min_size")
        return broken


def support_of(level: Level, u: Floats | Mask) -> Mask:
    return level.incidence.sites_at(level.incidence.active(u))


def balls_on(level: Level) -> Balls:
    return Balls(level.neighbours, level.centres, level.incidence.sizes)
