"""The DC algorithm for a convex quadratic f, with a semismooth Newton method for its steps."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from benchmarks.baseline.space import Floats, Indices, Space

RHO = 1e9
NEWTON_LIMIT = 200
DC_LIMIT = 200  # counted from the end of the schedule

# (free, slope, guess) → the u that minimises f(u) + slope·u[free] and is zero elsewhere, and f′(u).
type Restricted = Callable[[Indices, Floats, Floats], tuple[Floats, Floats]]


@dataclass(frozen=True)
class Result:
    u: Floats  # on every node of the mesh
    objective: float
    support_measure: float
    dc_iterations: int
    newton_iterations: int
    seconds: float  # assembly and solve


def select(w: Floats, measures: Floats, K: float) -> NDArray[np.bool_]:
    """The greedy knapsack. Cells with w = 0 are left out, as they do not change the subgradient."""
    selected = np.zeros(w.size, dtype=bool)
    rest = np.flatnonzero(w)
    rest = rest[np.argsort(-w[rest])]
    while (rest := rest[measures[rest] <= K]).size:
        spent = np.cumsum(measures[rest])
        taken = np.searchsorted(spent, K, side="right")
        selected[rest[:taken]] = True
        K -= spent[taken - 1]
        rest = rest[taken:]
    return selected


class Newton:
    """Active-set steps, each subproblem starting from the solution of the last."""

    def __init__(self, restricted: Restricted, diagonal: Floats) -> None:
        self.restricted = restricted
        self.diagonal = diagonal
        self.iterations = 0
        self.free: Indices = np.arange(diagonal.size)
        self.slope: Floats = np.zeros(diagonal.size)
        self.u, self.gradient = restricted(self.free, self.slope, np.zeros(diagonal.size))

    def solve(self, above: Floats, below: Floats) -> None:
        """Minimise f plus a penalty whose slope is `above` for u > 0 and `below` for u < 0."""
        for _ in range(NEWTON_LIMIT):
            pull = self.diagonal * self.u - self.gradient
            positive = pull > above
            free = np.flatnonzero(positive | (pull < below))
            slope = np.where(positive, above, below)[free]
            if np.array_equal(free, self.free) and np.array_equal(slope, self.slope):
                return
            self.free = free
            self.slope = slope
            self.u, self.gradient = self.restricted(free, slope, self.u)
            self.iterations += 1
        raise RuntimeError(f"Newton's method did not converge in {NEWTON_LIMIT} steps")


def minimise(space: Space, newton: Newton, K: float, schedule: float | None) -> int:
    """Take DC steps until the subgradient repeats, and count them. The solution is `newton.u`."""
    if schedule is not None and not 0 < schedule < 1:
        raise ValueError(f"the schedule must lie between 0 and 1, not {schedule}")
    D = space.incidence
    measures = space.measures
    budget = float(measures.sum())
    previous = None
    steps = steps_at_K = 0
    while steps_at_K < DC_LIMIT:
        budget = max((schedule or 0.0) * budget, K)
        sign = np.sign(newton.u)
        selected = select(D @ np.abs(newton.u), measures, budget)
        inside = D.T @ (measures * selected)
        outside = D.T @ (measures * ~selected)
        subgradient = sign * inside
        if budget == K and previous is not None and np.array_equal(subgradient, previous):
            return steps
        previous = subgradient
        # In this form no terms of size ρ cancel, so zeros come out exactly zero.
        newton.solve(RHO * (outside + inside * (1 - sign)), -RHO * (outside + inside * (1 + sign)))
        steps += 1
        steps_at_K += budget == K
    raise RuntimeError(f"the DC algorithm did not converge in {steps} steps")
