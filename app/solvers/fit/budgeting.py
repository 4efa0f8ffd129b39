"""Bringing a shift back to the budget."""

from app.core.arrays import Floats
from app.protocols import Motion


def at_cost(
    motion: Motion, shift: Floats, outward: Floats, rate: float, limit: float, hold: bool
) -> tuple[Floats, float] | None:
    """Corrected along `outward`, which adds about this `rate` to the cost, if the shift is to
    `hold` the limit or exceeds it. Returns it with its cost, and leaves the nodes there."""
    margin = motion.round_off * limit
    cost = motion.place(shift)
    for _ in range(12):
        excess = cost - limit + margin
        if abs(excess) <= margin / 2 or (excess < 0 and not hold):
            return shift, cost
        shift = shift - excess / rate * outward
        hold = True
        before = cost
        cost = motion.place(shift)
        rate *= (before - cost) / excess
        if not rate > 0:
            break
    return None
