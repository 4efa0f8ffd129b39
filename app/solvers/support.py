"""The best values on a given support."""

from dataclasses import dataclass, replace
from typing import Protocol

from app.core.arrays import Floats, Mask
from app.protocols import Level
from app.solvers import newton
from app.solvers.journal import Journal
from app.solvers.newton import Minimum
from app.solvers.options import NewtonOptions, SolverOptions
from app.solvers.relaxation import interior
from app.solvers.relaxation.on_sites import ByDual, by_interior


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


@dataclass(frozen=True)
class FromInside:
    """For a piecewise constant u whose small cost leaves much of it on its bounds. Newton's method
    would take dozens of steps to find out where, so it starts from the interior point method."""

    options: SolverOptions

    def solve(self, level: Level, nodes: Mask, guess: Floats, journal: Journal) -> Minimum:
        near = by_interior(level, nodes, guess, self.options.relaxation, journal)
        minimum = ByNewton(self.options.newton).solve(level, nodes, near.point.u, journal)
        return replace(minimum, steps=near.steps + minimum.steps)


def solver_for(level: Level, options: SolverOptions, exact: bool = False) -> SupportSolver:
    """The one that suits the problem. If it is `ByDual`, Newton's method is of no use, and so
    neither is a closing DC run. The paper's methods ask for `exact` steps, whatever they take."""
    objective = level.objective
    if not objective.has_curvature:
        return ByDual(options.relaxation)
    if level.piecewise_constant and objective.has_kinks and not exact:
        if interior.is_costless(objective, options.relaxation.interior):
            return ByDual(options.relaxation)
        if interior.is_cheap(objective, options.relaxation.interior):
            return FromInside(options)
    return ByNewton(options.newton)
