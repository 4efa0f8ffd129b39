"""How long to work on an energy: its rearrangement, and then rounds of a calibration."""

from collections.abc import Callable, Sequence
from contextlib import suppress

import numpy as np

from app.bounds import scope
from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.bounds.rearrangement import rearranged
from app.bounds.search import CalibrationOptions, Guess, Search
from app.bounds.verdict import Tally, is_spread
from app.core.errors import Unsuitable
from app.protocols import Bound

POINTS = {1: 3, 2: 6, 3: 14}  # of the search's Gauss rule


def bound_energy(
    energy: Energy,
    cells: Cells,
    guess: Guess,
    tally: Tally,
    sampled: Sequence[str] | None,
    pulse: Callable[[], None],
    options: CalibrationOptions,
) -> Search | None:
    """Add its bounds to the tally. Returns the search for a calibration, if one was needed.
    `sampled` is as in a `Bound`, or None if the energy lies below the objective on one mesh."""

    def add(value: float, kind: str, total: int, spread: bool = False) -> None:
        bound = Bound(value, kind, "mesh", spread)
        if sampled is not None:
            reasons = (*sampled, scope.SINGULAR) if energy.has_singularities else tuple(sampled)
            bound = Bound(value, kind, "sampled" if reasons else "continuum", spread, reasons)
        tally.add(bound, total)

    def offer(search: Search) -> bool:
        cells = search.fluxes.cells
        spread = is_spread(cells.comm, search.relaxed.shares, cells.sizes)
        add(search.bound, "calibration", cells.total, spread)
        return spread

    if guess.energy > 0:
        energy.tolerance = float(np.clip(options.doubt * tally.wanted / guess.energy, 1e-5, 1e-3))
    small = None
    with suppress(Unsuitable):
        small = rearranged(energy, cells, tally.budget)
        add(small.bound, "rearrangement", cells.total)
    if tally.is_enough or not min(guess.energy, guess.measure) > 0:
        return None
    if 12 * POINTS[cells.dim] * cells.total > options.too_large:
        raise Unsuitable("the coarsest mesh is too fine for a calibration")
    rough = Search(energy, cells, tally.budget, guess, pulse, options, small)
    rough.improve([0.2, options.trial_softness])
    search = rough.shifted(0.0, options.first_softness)
    spread = offer(search)
    # A shift makes it dear to spread thinly, and only loses where the relaxed support is solid.
    if spread and small is not None and not tally.is_enough:
        search = best_shift(rough, options)
        offer(search)
    least = float(np.clip(tally.wanted / guess.energy / 4, 1e-4, 0.01))
    gap = np.inf
    for _ in range(options.rounds):
        before = gap
        gap = tally.value - search.bound
        # The estimate of the error may be low by this factor.
        hopeless = gap - 4 * (search.error + search.softening) > (1 - options.stalled) * tally.gap
        stalled = before - gap < options.stalled * gap
        large = search.size * POINTS[cells.dim] > options.fine_enough
        if tally.is_enough or large or (np.isfinite(gap) and (hopeless or stalled)):
            break
        softness = float(np.clip(search.error / guess.energy / 4, least, 0.01))
        search.refine()
        search.improve([3 * softness, softness])
        offer(search)
    return search


def best_shift(unshifted: Search, options: CalibrationOptions) -> Search:
    """Find how much of a is best moved into c. The bound is concave in that."""
    small, *larger = options.shifts
    best = unshifted
    for share in larger:
        if not (trial := best.shifted(share, options.trial_softness)).bound > best.bound:
            break
        best = trial
    if best.shift <= larger[0]:
        best = max(best, best.shifted(small, options.trial_softness), key=lambda each: each.bound)
    return best.shifted(best.shift, options.first_softness)
