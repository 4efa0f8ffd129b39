"""Preconditioned L-BFGS. SciPy's takes no preconditioner, and no vector that ranks share."""

from collections import deque
from collections.abc import Callable

import numpy as np

from app.core import parallel
from app.core.arrays import Floats


class Memory:
    """The last `size` steps, or all, and the inverse Hessian that they suggest.

    A smoothed gradient is the preconditioner times that gradient. Each change of it is kept, so
    a step takes one solve.
    """

    def __init__(self, comm: parallel.Comm, size: int | None = None) -> None:
        self._comm = comm
        self._pairs: deque[tuple[Floats, Floats, Floats, float]] = deque(maxlen=size)

    def dot(self, a: Floats, b: Floats) -> float:
        return parallel.dot(self._comm, a.ravel(), b.ravel())

    def remember(self, step: Floats, change: Floats, smoothed_change: Floats) -> None:
        """A step, with the gradient's change along it. One without curvature is passed over."""
        curvature = self.dot(step, change)
        if curvature > 0:
            self._pairs.append((step, change, smoothed_change, curvature))

    def direction(self, gradient: Floats, smoothed: Floats, length: float) -> Floats:
        """Of descent, by the two-loop recursion. `length` scales it while the memory is empty."""
        weights = []
        for step, change, smoothed_change, curvature in reversed(self._pairs):
            weights.append(self.dot(step, gradient) / curvature)
            gradient = gradient - weights[-1] * change
            smoothed = smoothed - weights[-1] * smoothed_change
        if self._pairs:
            _, change, smoothed_change, curvature = self._pairs[-1]
            length = curvature / self.dot(change, smoothed_change)
        ascent = length * smoothed
        for step, change, _, curvature in self._pairs:
            ascent += (weights.pop() - self.dot(change, ascent) / curvature) * step
        return -ascent


def minimise(
    function: Callable[[Floats], tuple[float, Floats]],
    smooth: Callable[[Floats], Floats],
    x: Floats,
    memory: Memory,
    length: float,
    steps: int,
    pulse: Callable[[], None],
) -> Floats:
    """A smooth convex function, which gives its value and its gradient, by Armijo's rule.
    `length` times `smooth` is roughly the inverse Hessian."""
    value, gradient = function(x)
    smoothed = smooth(gradient)
    for _ in range(steps):
        pulse()
        direction = memory.direction(gradient, smoothed, length)
        rate = memory.dot(direction, gradient)
        for share in 0.3 ** np.arange(20):
            step = share * direction
            lower, new_gradient = function(x + step)
            if lower < value + 1e-4 * share * rate:
                break
        else:
            break
        change = new_gradient - gradient
        smoothed_change = smooth(new_gradient) - smoothed
        if memory.dot(change, smoothed_change) > 0:  # as it is but for round-off
            memory.remember(step, change, smoothed_change)
        x = x + step
        value = lower
        gradient = new_gradient
        smoothed = smoothed + smoothed_change
    return x
