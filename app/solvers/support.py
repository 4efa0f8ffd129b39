"""The best values on a given support."""

from dataclasses import dataclass
from typing import Protocol

from app.core.arrays import Floats, Mask
from app.protocols import Level
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.newton import Minimum
from app.solvers.options import NewtonOptions


class SupportSolver(Protocol):
    """Every strategy and the fit get their values from one. So a rule on the values belongs in
    it, as a rule on the support belongs in the `Budget`."""

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        """Minimise over the functions that vanish outside these nodes, but for boundary values.
        The journal counts the steps, and may stop the run between them."""


@dataclass(frozen=True)
class ByNewton:
    """For an objective that has curvature."""

    options: NewtonOptions
    tolerance: float = newton.TIGHT

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        free = level.incidence.spread(nodes)
        minimum = newton.minimise_on(
            level.objective, free, guess, journal.pulse, self.tolerance, self.options
        )
        journal.counts.newton += minimum.steps
        return minimum
