"""The tuning of the solvers, one set for each algorithm. None of it has units."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from app.solvers.few.options import FewOptions
from app.solvers.fit.options import SmoothingOptions


@dataclass(frozen=True)
class NewtonOptions:
    max_steps: int = 2000  # active sets may move by one layer of cells in each
    patience: int = 4  # full steps that may pass without a new best point, as they may cycle
    runaway: float = 1e80  # times the first gain: beyond it, steps only crawl to an overflow


@dataclass(frozen=True)
class ExchangeOptions:
    # A kind of move is given up when it gains less than this share of `Exchange.scale`.
    ring_gain: float = 1e-3
    swap_gain: float = 2e-4
    first_share: float = 0.4  # of the nodes that a swap could drop; their losses still add up
    swap_failures: int = 4  # each halves the share
    lookahead: int = 4  # swaps in a chain, which may go uphill to move a whole row of nodes
    lookahead_nodes: int = 20_000  # solved for in a chain; on a large support rows matter less
    max_moves: int = 200  # ends a creep along a flat valley
    smoothing_rings: tuple[int, ...] = (4, 2)  # take off the facets that a coarser mesh has left
    smoothing_loss: float = 0.1  # of the scale; a support that loses more has fine structure
    shrink: float = 0.9  # of the cost in each step, so that what stays can take over


@dataclass(frozen=True)
class SearchOptions:
    # Sites that a support needs before the values of two basins can be compared; by dimension.
    resolved: Mapping[int, int] = field(default_factory=lambda: {1: 16, 2: 300, 3: 1000})
    seeds: int = 3  # lobes that are tried alone, as a few with the whole budget often win
    rounds: int = 8  # of changes to the best support
    different: float = 0.2  # the share of K in which two supports differ if they are two basins
    # How many basins go on from the search level and from the next, and how far behind they may be:
    # by about the error of the mesh.
    survivors: tuple[tuple[int, float], ...] = ((3, 0.08), (2, 0.01))
    finalists: tuple[int, float] = (6, 0.08)  # the same if the search level is the last
    # How many basins are fitted, and how far behind they may be, times the cells across.
    rivals: tuple[int, float] = (3, 0.6)


@dataclass(frozen=True)
class CoarseMeshOptions:
    fewest_cells: int = 1500  # fewer save no time
    most_cells: int = 40_000  # as every rank holds the mesh while it is made
    smaller: int = 4  # times fewer cells than the level has, or a coarse mesh does not pay
    faithful: float = 0.2  # by how much its gain without a budget may differ; else it misses data


@dataclass(frozen=True)
class FitOptions:
    resistance: float = 0.01  # of the cells to distortion, relative to what a unit of cost gains
    steps: int = 15  # in a round, which has its own metric and memory, and can be resumed
    rounds: int = 8
    few_rounds: int = 2  # on a large level, where each step is dear
    large: int = 12_000  # nodes
    grid: float = 2.0**-10  # of a step's largest entry, to which a long fit rounds it
    # A fit is long after so many rounds, or if one ends at this multiple of the gain that ends it.
    long_rounds: int = 2
    long_gain: float = 10
    # The corners of a fitted edge cost the cube of its cells' size. That stays below the error of
    # the refined mesh if the support is so many cells across, times four for each refinement.
    across: int = 2
    sketch_across: int = 5  # times two for each, as a sketch need only be right to a fine cell
    sketch_cells: int = 25_000  # up to which a sketch pays even for a mesh only twice as fine
    # The share of the nodes on either side of an edge that lie at it, if a level resolves it.
    resolved: Mapping[int, float] = field(default_factory=lambda: {1: 0.1, 2: 0.25, 3: 0.75})
    # What two steps must gain falls as the final mesh's own error does: with the square of its
    # cells across the support, or for a sketch with their number.
    enough: float = 0.1
    sketch_enough: float = 0.03
    least_gain: float = 1e-5


@dataclass(frozen=True)
class PricingOptions:
    ladder: float = 0.7  # from one trial budget to the next, as the value is not convex in it
    rungs: int = 40  # down to a millionth
    # The first and the least factor by which the cost is varied. A fine level starts nearer.
    coarse: tuple[float, float] = (1.2, 1.04)
    fine: tuple[float, float] = (1.06, 1.01)


@dataclass(frozen=True)
class InteriorOptions:
    slight: float = 1e-5  # a `cost_ratio` below which active sets take hundreds of steps
    small: float = 1e-2  # and one below which they take dozens, even from a good guess
    gap: float = 1e-6  # relative as in a certificate; a wider one would save only a step or two
    floor: float = 1e-3  # of the gain over u = 0: the least scale of that gap
    depth: float = 0.01  # of the gap, to which the barrier falls, so that the bounds that hold show
    stalled: float = 1e3  # times the gap: up to here a search that finds no descent has converged
    max_steps: int = 200
    correctors: int = 2  # of a short step; they need no new preconditioner
    crossings: int = 4  # solves that make up for putting values on their bounds
    last_steps: int = 8  # at the least barrier, where round-off may keep the gap open
    max_iterations: int = 200  # of conjugate gradients in one solve
    boundary: float = 0.99  # of the way to a bound, which a step may go
    inset: float = 0.02  # of its range, by which a guess is moved off the bounds


@dataclass(frozen=True)
class RelaxationOptions:
    # Gaps, relative as in a certificate: on a level that only gives a start, and on the last.
    loose: float = 1e-3
    tight: float = 3e-5
    narrowing: float = (
        4.0  # of the width in each stage; Newton's method follows that in a few steps
    )
    short: float = 0.1  # a step of less than this length shows that the width is too narrow
    max_steps: int = 200
    max_iterations: int = 200  # of conjugate gradients in one step
    max_models: int = 30  # quadratic models of an objective that is not quadratic
    interior: InteriorOptions = InteriorOptions()


@dataclass(frozen=True)
class RoundingOptions:
    enough: float = 1e-4  # a gap at which swaps have nothing left to gain
    max_moves: int = 40
    first_share: float = 0.25  # of the sites that a swap could move; each failure halves it
    failures: int = 6  # of swaps
    failures_when_near: int = 2  # once the gap is within ten times what is enough
    small_gain: float = 0.02  # of the gap; a move that gains less counts as a failure
    slides: int = 6  # of single sites, which are tried where one of them matters:
    few_coefficients: int = 300


@dataclass(frozen=True)
class ShapeOptions:
    radius_in_cells: float = 2.4  # of the least ball, on the level where the shape is sought
    slack: float = 0.5  # of a site's width; the rules allow one, and a fit needs the rest
    nearly: float = 0.6  # of the least size: a part that is as wide is widened, and not given up
    attempts: int = 6  # at meeting the rules and K together
    bridges: int = 8  # the most that are built; weaker pieces are dropped
    stripes: tuple[int, ...] = (1, 2, 3)  # around the solid regions, in a start each
    most_peaks: int = 60  # holes and islands that are made at once
    # Steps of the edge, in widths of a site. They grow more slowly than they shrink.
    shortest_step: float = 0.1
    longest_step: float = 100.0
    widest_band: float = 4.0  # the most that it moves anywhere
    edge_iterations: int = 12  # of conjugate gradients, for a step with one value on each piece
    growth: float = 1.3
    small_gain: float = 2e-5  # relative, as a gap is; such a move counts as a failure
    first_moves: int = 15  # for a start, which then shows its worth
    worthwhile: float = 2e-3  # relative; what a start with a pattern or bridges must gain
    moves: int = 60  # for the best start
    fine_moves: int = 12  # on a finer level, where only the edge's jags are left
    punches: int = 4  # rounds of holes and islands
    tiny_sites: int = 64  # up to which single sites decide, and supports are tried one by one
    tiny_trials: int = 1000  # a few seconds


@dataclass(frozen=True)
class SolverOptions:
    newton: NewtonOptions = NewtonOptions()
    exchange: ExchangeOptions = ExchangeOptions()
    search: SearchOptions = SearchOptions()
    coarse_mesh: CoarseMeshOptions = CoarseMeshOptions()
    fit: FitOptions = FitOptions()
    pricing: PricingOptions = PricingOptions()
    relaxation: RelaxationOptions = RelaxationOptions()
    rounding: RoundingOptions = RoundingOptions()
    few: FewOptions = field(default_factory=FewOptions)
    shape: ShapeOptions = ShapeOptions()
    smoothing: SmoothingOptions = field(default_factory=SmoothingOptions)
