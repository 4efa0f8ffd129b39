"""How long to work on an energy: its rearrangement, and then rounds of a calibration."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from app.bounds.cells import Cells
from app.bounds.energy import Energy
from app.bounds.rearrangement import Rearranged, rearranged
from app.bounds.search import Guess, Search
from app.bounds.tally import Tally, is_spread
from app.core.errors import Unsuitable
from app.protocols.bound import Bound
from app.protocols.budget import Budget

STALLED = 0.05  # of the gap: what a round of refinement must gain
MAX_ROUNDS = 12
# Gauss points times knots: beyond which a calibration is not refined, and is not begun.
FINE_ENOUGH = 1e6
TOO_LARGE = 1e7
POINTS = {1: 3, 2: 6, 3: 14}
DOUBT = 0.05  # of the wanted gap, for the data's enclosures; a bound loses about twice that

type Claim = Callable[[float, str, bool], Bound]
"""Makes the bound with this value, kind and spread."""


def bound_energy(
    energy: Energy,
    cells: Cells,
    budget: Budget,
    guess: Guess,
    tally: Tally,
    claim: Claim,
    pulse: Callable[[], None],
) -> Search | None:
    """Add its bounds to the tally. Returns the search for a calibration, if one was needed."""
    if guess.energy > 0:
        energy.tolerance = float(np.clip(DOUBT * tally.wanted / guess.energy, 1e-5, 1e-3))
    small: Rearranged | None = None
    with suppress(Unsuitable):
        small = rearranged(energy, cells, budget)
        tally.add(claim(small.bound, "rearrangement", False), cells.total)
    if tally.is_enough or not min(guess.energy, guess.measure) > 0:
        return None
    if 12 * POINTS[cells.dim] * cells.total > TOO_LARGE:
        raise Unsuitable("the coarsest mesh is too fine for a calibration")
    search = Search(energy, cells, budget, guess, pulse, small)
    _calibrate(search, guess, tally, claim)
    return search


def _calibrate(search: Search, guess: Guess, tally: Tally, claim: Claim) -> None:
    def offer() -> Bound:
        cells = search.fluxes.cells
        spread = is_spread(cells.comm, search.relaxed.shares, cells.sizes)
        bound = claim(search.bound, "calibration", spread)
        tally.add(bound, cells.total)
        return bound

    search.begin()
    # A shift makes it dear to spread thinly, and only loses where the relaxed support is solid.
    if offer().spread and search.can_shift and not tally.is_enough:
        search.choose_shift()
        offer()
    least = float(np.clip(tally.wanted / guess.energy / 4, 1e-4, 0.01))
    gap = np.inf
    for _ in range(MAX_ROUNDS):
        before = gap
        gap = tally.value - search.bound
        # The estimate of the error may be low by this factor.
        hopeless = gap - 4 * (search.error + search.softening) > (1 - STALLED) * tally.gap
        stalled = before - gap < STALLED * gap
        large = search.size * POINTS[search.fluxes.cells.dim] > FINE_ENOUGH
        if tally.is_enough or large or (np.isfinite(gap) and (hopeless or stalled)):
            break
        softness = float(np.clip(search.error / guess.energy / 4, least, 0.01))
        search.refine()
        search.improve([3 * softness, softness])
        offer()
