"""Which bounds apply to a problem."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np
from scipy.spatial import KDTree

from app.bounds import exact, reading, scope, sharing
from app.bounds.adjoint import tangent_energy
from app.bounds.cells import Cells
from app.bounds.cost import Cost
from app.bounds.energy import Energy
from app.bounds.rounds import bound_energy
from app.bounds.search import CalibrationOptions, Guess
from app.bounds.smoothed import Relaxed
from app.bounds.verdict import Proof, Start, Tally, is_spread
from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError, Unsuitable
from app.discrete.assembly.assembler import degree_limit
from app.discrete.level import MeshLevel
from app.discrete.transfer.interpolation import off_slits, places
from app.discrete.unknowns.constraints import BoundaryValues
from app.forms import rules
from app.problem.domain import groups_of
from app.protocols import Bound, Budget, Point
from app.solvers.relaxation.bound import relaxed_bound, tangent_bound

# Shares of the wanted gap, or of the usual one if that is less:
USUAL_GAP = 0.02
EXACT = 0.02  # the doubt in an enclosed integral
NOTABLE = 0.05  # what quadrature may flatter by, unmentioned
RESTATED_NODES = 100_000  # the most for which a run's only mesh is refined, to compare statements


@dataclass(eq=False)
class Prover:
    """For one budget. All that it tells is true at any time, so it may be interrupted.

    Attributes:
        levels: the run's nested ones, unmoved. A calibration begins on the first.
        held: the boundary values of u.
        report: hears of each bound, with the cells that it took.
        curved: whether another run on the same input could have another domain.
    """

    levels: Sequence[MeshLevel]
    held: BoundaryValues
    budget: Budget
    pulse: Callable[[], None] = lambda: None
    report: Callable[[Bound, int], None] = lambda *_: None
    curved: bool = False
    calibration: CalibrationOptions = field(default_factory=CalibrationOptions)
    shares: sharing.SharingOptions = field(default_factory=sharing.SharingOptions)

    def __post_init__(self) -> None:
        self._comm = self.levels[0].space.comm
        self._tally: Tally | None = None
        self._relaxed: dict[MeshLevel, sharing.Step] = {}
        self._calibrated = False
        self._start: Start | None = None

    def prove(
        self,
        level: MeshLevel,
        point: Point,
        free: Point,
        unbudgeted: float | None,
        wanted: float,
        scale: float = 1.0,
        evident: float | None = None,
    ) -> Proof:
        """Until a bound is within the `wanted` share of the `scale` from the point, or none
        improves. A further call, for another point, keeps what does not depend on the mesh.

        Args:
            free: the minimum without a budget.
            unbudgeted, evident: the proven bounds that ignore the budget, if there are any.
        """
        kept = list(filter(_outlives_its_level, self._tally.bounds)) if self._tally else []
        notable = NOTABLE * min(wanted, USUAL_GAP) * scale
        tally = Tally(
            level, point, self.budget, wanted * scale, notable, evident, self.report, kept
        )
        self._tally = tally
        self._calibrated = self._calibrated and bool(kept)
        if not level.piecewise_constant:
            with tally.trying():
                self._for_an_energy(tally, free)
            tally.no_energy = tally.doubt
        if unbudgeted is not None:
            tally.add(Bound(unbudgeted, "unconstrained"))
        # Shares are weaker than a calibration, unless that has failed.
        calibrated = self._calibrated and tally.best is not None and tally.best.holds_for != "mesh"
        with tally.trying():
            if level.piecewise_constant:
                self._by_sites(tally)
            elif not (tally.is_enough or calibrated):
                self._by_shares(tally)
        return self.so_far()

    def so_far(self) -> Proof:
        """For the point of the last call of `prove`, which may have been interrupted."""
        return self._tally.proof(self._start) if self._tally else Proof(None, None)

    def _for_an_energy(self, tally: Tally, free: Point) -> None:
        level = tally.level
        point = tally.point
        problem = level.problem
        if problem.states or problem.time or len(level.discretisation.terms) > 1:
            return
        energy = self._energy_on(level)
        typical = point if parallel.anywhere(self._comm, point.u) else free
        size = abs(typical.value - energy.constant)
        if energy.pinned:  # then what the boundary values cost may cancel what the load gains
            size = max(size, typical.value - free.value)
        guess = _guess(level, typical, free, size)
        own = Cells(groups_of(level.domain).grouped, 1.0)
        reading.check_energy(energy, own, float(guess.heights.max()) or 1.0)
        limit = degree_limit(problem)
        integrals = problem.objective.integrals()
        if not all(rules.is_exact(each, rules.with_fixed_rule(each, limit)) for each in integrals):
            # Exact integrals take the place of the quadrature's, for u = 0 and for the point.
            tolerance = EXACT * (min(tally.wanted, USUAL_GAP * size) or size or 1.0)
            idle = exact.integral_range(energy, own, None, tolerance)
            u = own.by_corner(level.space.function("u", point.u))
            counted = point.value - level.objective.l1_term(point.u)
            tally.excess = idle + exact.integral_range(energy, own, u, tolerance) - counted
            energy.constant = float(idle[0])
        if self._calibrated:
            return
        cells = self._first_cells()
        sampled = list(scope.sampled(energy, self._stated_elsewhere(), cells, self.curved))
        search = bound_energy(energy, cells, guess, tally, sampled, self.pulse, self.calibration)
        self._calibrated = search is None or bool(np.isfinite(search.bound))
        if search is not None:
            self._start = partial(_mean_on, search.relaxed)

    def _first_cells(self) -> Cells:
        first = self.levels[0]
        grain = 0.5 ** (first.space.dim * (len(self.levels) - 1))
        return Cells(groups_of(first.domain).grouped, grain)

    def _energy_on(self, level: MeshLevel) -> Energy:
        constant = level.objective.evaluate(np.zeros(len(level.objective.lower))).value
        return Energy(level, level.problem.objective, constant, self.held)

    def _stated_elsewhere(self) -> Energy | None:
        """The problem on another mesh than the finest, unless it is tied to that one."""
        first = self.levels[0]
        if len(self.levels) > 1:
            return self._energy_on(first)
        if first.vertices.node_count > RESTATED_NODES:
            return None
        try:
            return self._energy_on(first.finer())
        except InputError:
            return None

    def _by_shares(self, tally: Tally) -> None:
        level = tally.level
        point = tally.point
        with Cost(level) as cost:
            if not cost.form.integrals():
                return
            reading.check_tangent(level.objective, point, cost.times)
            step = self._share(cost, tally)
            tally.report(Bound(step.bound), level.incidence.site_count)
            if tally.is_enough or not level.unknowns.plain or level.problem.state is None:
                return
            energy = tangent_energy(cost, step.point, self.held)
            guess = _guess(level, point, point, parallel.total(self._comm, cost.on_cells(point.u)))
        cells = self._first_cells()
        bound_energy(energy, cells, guess, tally, None, self.pulse, self.calibration)

    def _share(self, cost: Cost, tally: Tally) -> sharing.Step:
        """The best step on the cost's level, from those on the levels that it was made from."""
        level = cost.level
        below = level if level in self._relaxed else level.unmoved or level.parent
        start: Floats = np.ones(len(level.objective.lower))
        if below is not None:
            if below not in self._relaxed:
                with Cost(below) as coarse:
                    self._share(coarse, tally)
            start = self._relaxed[below].point.u
            start = level.prolong(start) if below is level.parent else start
        best = None
        least = np.inf
        for step in sharing.steps(cost, self.budget, start, self.pulse, self.shares):
            if not np.isfinite(step.bound):
                raise Unsuitable("the quadratic cost does not determine u")
            best = step if best is None or step.bound >= best.bound else best
            least = min(least, step.value)
            if level is tally.level:
                spread = is_spread(self._comm, step.shares, level.incidence.costs)
                tally.add(Bound(step.bound, spread=spread))
            gap = max(tally.value - best.bound, tally.wanted)
            if least - best.bound <= self.shares.slack * gap or tally.is_enough:
                break
        assert best is not None
        self._relaxed[level] = best
        return best

    def _by_sites(self, tally: Tally) -> None:
        """For a piecewise constant unknown, as `auto` proves it on its way."""
        level = tally.level
        separation = level.objective.separation
        if separation.doubt:
            raise Unsuitable(separation.doubt)
        reading.check_tangent(level.objective, tally.point, lambda u: separation.curvatures * u)
        tally.add(Bound(tangent_bound(level, self.budget, tally.point)))
        if not tally.is_enough:
            bound = relaxed_bound(level, self.budget, self.pulse)
            tally.add(Bound(bound), level.incidence.site_count)


def _guess(level: MeshLevel, point: Point, free: Point, energy: float) -> Guess:
    incidence = level.incidence
    heights, free_heights = (
        np.array([parallel.largest(incidence.comm, sign * u) for sign in (1, -1)])
        for u in (point.u, free.u)
    )
    support = incidence.sites_at(incidence.active(point.u))
    measure = parallel.total(incidence.comm, incidence.sizes[support])
    return Guess(heights, free_heights, energy, measure)


def _outlives_its_level(bound: Bound) -> bool:
    """A level with moved nodes takes other samples of all but the polygon."""
    return bound.holds_for != "mesh" and set(bound.sampled) <= {scope.CURVED, scope.SINGULAR}


def _mean_on(relaxed: Relaxed, level: MeshLevel) -> Floats:
    """The mean of u at the nearest sample, on its own side of a slit. The samples have no cells
    to interpolate in. Both meshes have the same part on each rank. Collective."""
    dim = level.space.dim
    points = places(level, False) + off_slits(level)
    tree = KDTree(relaxed.points.reshape(-1, dim), balanced_tree=False)
    return np.append(relaxed.mean, 0.0)[tree.query(points[:, :dim])[1]]
