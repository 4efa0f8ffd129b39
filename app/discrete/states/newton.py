"""Newton's method and continuation for a nonlinear state equation in one step.

PETSc's SNES, given our test of convergence, finds the same states. But it makes a matrix at every
step, where ours keeps one for as long as it contracts well: 216 against 97 for semilinear.py at
n = 128, and the run took 14 s against 8 s.
"""

from functools import cached_property

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import SolverError
from app.discrete.assembly.variables import Frame
from app.discrete.states.equation import Equation

TOLERANCE = 1e-12  # the last correction of a component, relative to its range
ROUND_OFF = 1e-8  # a correction below this that will not shrink is taken for round-off
NEAR = 1e-6  # lengths of steps that tell round-off from curvature
FAR = 1e3 ** np.arange(1, 7)


class Newton:
    """Works in place on the frame's state. Its methods say whether they have found a solution."""

    def __init__(self, equation: Equation, frame: Frame, step: int) -> None:
        self._equation = equation
        self._frame = frame
        self._step = step
        self._space = equation.space
        self._options = equation.space.options.state.newton
        self._state = frame[equation.index]
        self._allowance: Floats | float = 0.0  # the residual that a stage leaves

    @np.errstate(all="ignore")  # a trial may overflow, and is then rejected
    def from_nearby(self) -> bool:
        """From the solution for another u, and with the matrix that is at hand."""
        self._equation.prepare(self._frame, self._step)
        boundary = self._equation.boundary(self._step)
        self._state[:] = self._space.centred(np.where(self._space.free, self._state, boundary))
        return self._iterate(self._options.steps, fresh=False)

    @np.errstate(all="ignore")
    def from_afar(self, patient: bool) -> bool:
        """From any state. Its residual and its distance from the boundary values are removed at
        once. If that fails, a `patient` search removes them share by share."""
        equation = self._equation
        state = self._state
        equation.prepare(self._frame, self._step)
        state[:] = self._space.centred(state)
        boundary = equation.boundary(self._step)
        distance = boundary - state
        excess = equation.residual(self._frame, self._step)
        left = 1.0
        share = 1.0
        steps = self._options.steps
        for _ in range(self._options.stages if patient else 1):
            reached = state.copy()
            goal = max(left - share, 0.0)
            self._allowance = goal * excess if goal else 0.0
            self._linearise()
            has_moved = self._lift(boundary - goal * distance)
            if not self._iterate(steps, fresh=not has_moved):
                state[:] = reached
                share = (left - goal) / 4
            elif goal == 0:
                return True
            else:
                left = goal
                share *= 2
            if share < self._options.least_share:
                break
            steps = self._options.stage_steps
        return False

    def _lift(self, boundary: Floats) -> bool:
        """Take on these boundary values, and let the inside follow as the linearised equation
        says: a jump within one cell would defeat many laws. Says whether anything has changed."""
        free = self._space.free
        change = np.where(free, 0.0, boundary - self._state)
        if not parallel.anywhere(self._space.comm, change):
            return False
        self._state[~free] = boundary[~free]
        inside = self._solve(self._equation.jacobian(self._step) @ change)
        if inside is not None:
            self._state -= inside
        return True

    def _iterate(self, steps: int, fresh: bool) -> bool:
        """Damped so that the corrections shrink, which needs no scale for the residual. A matrix
        serves for as long as they shrink fast; it is `fresh` if it belongs to the state."""
        correction = self._correction()
        crawls = 0
        for _ in range(steps):
            if fresh and (correction is None or crawls > self._options.crawls):
                break
            following = None
            if correction is not None:
                rows = self._unsettled(correction)
                if rows is None:
                    self._state -= correction
                    return True
                following = self._advance(correction, rows, 1.0)
                if following is None and fresh:
                    if self._is_round_off(correction, rows):
                        return True
                    length = self._advance_damped(correction, rows)
                    if length is None:
                        break
                    crawls += length < self._options.crawl
                fast = self._options.slow * correction
                if following is not None and not self._is_within(following, fast, rows):
                    following = None
            fresh = following is None
            if fresh:
                self._linearise()
            correction = self._correction() if fresh else following
        return fresh and correction is not None and self._is_unresolved(correction)

    def _advance_damped(self, correction: Floats, rows: Mask) -> float | None:
        """The share of the step that was taken."""
        for length in 0.5 ** np.arange(1, self._options.halvings + 1):
            if self._advance(correction, rows, length) is not None:
                return float(length)
        return None

    def _advance(self, correction: Floats, rows: Mask, length: float) -> Floats | None:
        """Take this step if the next correction is shorter, and return that."""
        following = self._correction_after(length * correction)
        if following is None or not self._is_within(following, (1 - length / 4) * correction, rows):
            return None
        self._state -= length * correction
        return following

    def _unsettled(self, correction: Floats) -> Mask | None:
        """The components that are still on their way. Each goes by its own range, so that neither
        an offset such as 300 K nor the unit of another one loosens its tolerance."""
        space = self._space
        sizes = space.largest(np.abs(correction))
        allowed = TOLERANCE * space.ranges(self._state)
        magnitude = parallel.largest(space.comm, np.abs(self._state))
        if (sizes > allowed).any() and sizes.max() <= 10 * TOLERANCE * magnitude:
            allowed += self._noise
        unsettled = space.components[sizes > allowed]
        return unsettled.any(axis=0) if len(unsettled) else None

    @cached_property
    def _noise(self) -> Floats:
        """For each component, a bound on the corrections that come from the state's last digits."""
        first, second = np.random.default_rng(0).standard_normal((2, len(self._state)))
        terms = self._equation.jacobian(self._step) @ (first * self._state)
        response = self._solve(second * terms)
        sizes = np.abs(self._state) + (0.0 if response is None else np.abs(response))
        return 4 * np.finfo(float).eps * self._space.largest(sizes)

    def _is_round_off(self, correction: Floats, rows: Mask) -> bool:
        """For a correction that does not shrink."""
        if not self._is_small(correction, rows, self._state):
            return False
        plainly = self._is_small(correction, rows, self._space.variation(self._state))
        return plainly or self._is_linear(correction, rows, FAR[0])

    def _is_unresolved(self, correction: Floats) -> bool:
        """Whether it is too small for the residual to show, as it is for T = y + 300 near y = 0.
        The equation then follows its matrix over long steps, and not over short ones."""
        rows = self._unsettled(correction)
        if rows is None or self._is_small(correction, rows, self._state):
            return True
        if self._is_linear(correction, rows, NEAR):
            return False
        return any(self._is_linear(correction, rows, length) for length in FAR)

    def _is_linear(self, correction: Floats, rows: Mask, length: float) -> bool:
        """Along so many times the correction, to a tenth."""
        following = self._correction_after(length * correction)
        if following is None:
            return False
        error = following - (1 - length) * correction
        return self._is_within(error, length * correction / 10, rows)

    def _is_small(self, correction: Floats, rows: Mask, scale: Floats) -> bool:
        return self._is_within(correction, ROUND_OFF * scale, rows)

    def _is_within(self, values: Floats, limit: Floats, rows: Mask) -> bool:
        ours, most = (parallel.dot(self._space.comm, x[rows], x[rows]) for x in (values, limit))
        return ours <= most

    def _correction_after(self, step: Floats) -> Floats | None:
        start = self._state.copy()
        self._state -= step
        correction = self._correction()
        self._state[:] = start
        return correction

    def _correction(self) -> Floats | None:
        return self._solve(self._equation.residual(self._frame, self._step) - self._allowance)

    def _solve(self, rhs: Floats) -> Floats | None:
        """None where there is no finite solution."""
        comm = self._space.comm
        if parallel.anywhere(comm, self._space.free & ~np.isfinite(rhs)):
            return None
        try:
            solution = self._equation.solver(self._step).solve(np.where(self._space.free, rhs, 0.0))
        except SolverError:
            return None
        return solution if np.isfinite(parallel.dot(comm, solution, solution)) else None

    def _linearise(self) -> None:
        self._equation.linearise(self._frame, self._step, own_only=True)
