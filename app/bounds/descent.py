"""Preconditioned L-BFGS for a smooth convex function."""

from collections import deque
from collections.abc import Callable

import numpy as np

from app.core import parallel
from app.core.arrays import Floats

MEMORY = 6


def descend(
    comm: parallel.Comm,
    function: Callable[[Floats], tuple[float, Floats]],
    inverse: Callable[[Floats], Floats],
    x: Floats,
    length: float,
    steps: int,
    pulse: Callable[[], None],
) -> Floats:
    """`length` times `inverse` is roughly the inverse Hessian."""

    def dot(a: Floats, b: Floats) -> float:
        return parallel.total(comm, np.vdot(a, b))

    value, gradient = function(x)
    solved = inverse(gradient)
    pairs: deque[tuple[Floats, Floats, Floats, float]] = deque(maxlen=MEMORY)
    for _ in range(steps):
        pulse()
        # The inverse of each change of the gradient is kept, which saves a solve.
        rest = gradient.copy()
        step = solved.copy()
        factors = []
        for move, change, inverted, curvature in reversed(pairs):
            factors.append(dot(move, rest) / curvature)
            rest -= factors[-1] * change
            step -= factors[-1] * inverted
        step *= length
        for move, change, _, curvature in pairs:
            step += (factors.pop() - dot(change, step) / curvature) * move
        expected = dot(step, gradient)
        for share in 0.3 ** np.arange(20):
            lower, slope = function(x - share * step)
            if lower < value - 1e-4 * share * expected:
                break
        else:
            break
        move = -share * step
        change = slope - gradient
        inverted = inverse(slope) - solved
        if (curvature := dot(move, change)) > 0 and (size := dot(change, inverted)) > 0:
            pairs.append((move, change, inverted, curvature))
            length = curvature / size
        x = x + move
        value = lower
        gradient = slope
        solved = solved + inverted
    return x
