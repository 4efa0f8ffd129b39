"""Many small convex quadratics at once, each with bounds and an L1 term."""

from dataclasses import dataclass

import numpy as np

from app.core.arrays import Floats, Ints, Mask

_SETTLED = 1e-15  # a gain that is round-off, for values of about one


@dataclass(frozen=True)
class Quadratics:
    """½ x·Ax + b·x + l1·|x| for lower <= x <= upper, which holds zero. The first axis counts the
    problems. Each A is positive definite."""

    A: Floats
    b: Floats
    l1: Floats
    lower: Floats
    upper: Floats

    def values(self, x: Floats) -> Floats:
        return np.sum((self._times(x) / 2 + self.b) * x + self.l1 * np.abs(x), axis=1)

    def swept(self, sweeps: int) -> Floats:
        """Coordinate descent from zero, to and fro. One sweep solves for a single coefficient."""
        x = np.zeros_like(self.b)
        size = x.shape[1]
        for sweep in range(sweeps if size > 1 else 1):
            for i in range(size)[:: -1 if sweep % 2 else 1]:
                x[:, i] = 0.0
                pull = -self.b[:, i] - np.einsum("pj,pj->p", self.A[:, i], x)
                pull -= np.clip(pull, -self.l1[:, i], self.l1[:, i])
                x[:, i] = np.clip(pull / self.A[:, i, i], self.lower[:, i], self.upper[:, i])
        return x

    def minima(self, start: Floats) -> Floats:
        """By the primal active-set method, which no condition number slows down. Each step goes
        to the minimum of a face, or to its border. At a minimum, one coefficient is set free."""
        x = start.copy()
        size = x.shape[1]
        kinked = self.l1 > 0
        low = np.where(kinked & (x > 0), 0.0, self.lower)
        high = np.where(kinked & (x < 0), 0.0, self.upper)
        free = (low < x) & (x < high) & ~(kinked & (x == 0))
        diagonals = np.diagonal(self.A, axis1=1, axis2=2)
        going = np.arange(len(x) if size else 0)
        for _ in range(10 * size + 10):  # round-off could make it cycle
            if not len(going):
                break
            gradient = self._times(x) + self.b
            slopes = gradient + np.where(high > 0, self.l1, -self.l1)
            step = self._steps(going, free[going], slopes[going])
            border = np.where(step > 0, high[going], low[going])
            with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
                reach = np.where(step != 0, (border - x[going]) / step, np.inf)
            length = np.minimum(reach.min(axis=1, keepdims=True), 1.0)
            hit = reach <= length
            moved = np.clip(x[going] + length * step, low[going], high[going])
            x[going] = np.where(hit, border, moved)
            free[going] &= ~hit

            gradient = self._times(x) + self.b
            up = (-gradient - np.where(x < 0, -self.l1, self.l1)) * (x < self.upper)
            down = (gradient - np.where(x > 0, -self.l1, self.l1)) * (x > self.lower)
            gains = ~free * np.maximum(np.maximum(up, down), 0.0) ** 2 / diagonals
            blocked = hit.any(axis=1)
            loose = ~blocked & (gains[going].max(axis=1) > _SETTLED)
            at = going[loose], gains[going[loose]].argmax(axis=1)
            positive = (x[at] > 0) | ((x[at] == 0) & (up[at] > down[at]))
            low[at] = np.where(kinked[at] & positive, 0.0, self.lower[at])
            high[at] = np.where(kinked[at] & ~positive, 0.0, self.upper[at])
            free[at] = True
            going = going[blocked | loose]
        return x

    def _steps(self, problems: Ints, free: Mask, slopes: Floats) -> Floats:
        """Newton's. The free coefficients are moved to the front, as they are often few."""
        order = np.argsort(~free, axis=1, kind="stable")[:, : free.sum(axis=1).max()]
        rows = np.arange(len(problems))[:, None]
        kept = free[rows, order]
        block = self.A[problems[:, None, None], order[:, :, None], order[:, None, :]]
        block = np.where(kept[:, :, None] & kept[:, None, :], block, np.eye(order.shape[1]))
        steps = np.zeros_like(slopes)
        steps[rows, order] = np.linalg.solve(block, -(kept * slopes[rows, order])[..., None])[
            ..., 0
        ]
        return steps

    def _times(self, x: Floats) -> Floats:
        return (self.A @ x[..., None])[..., 0]
