"""Which bounds apply to a problem."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import islice

import numpy as np

from app.bounds import exact, reading, scope, sharing
from app.bounds import shares as proof
from app.bounds.adjoint import tangent_energy
from app.bounds.cells import Cells
from app.bounds.cost import Cost
from app.bounds.energy import Energy
from app.bounds.rounds import bound_energy
from app.bounds.search import Guess
from app.bounds.starts import mean_on
from app.bounds.tally import Tally, is_spread
from app.bounds.verdict import Proof, weakness
from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError, SolverError, Unsuitable
from app.discrete.assembly.assembler import degree_limit
from app.discrete.level import MeshLevel
from app.discrete.unknowns import exact_cost
from app.discrete.unknowns.constraints import BoundaryValues
from app.forms import rules
from app.problem.checks import listed
from app.problem.domain import groups_of
from app.problem.problem import Problem
from app.protocols.bound import Bound
from app.protocols.budget import Budget
from app.protocols.objective import Point
from app.solvers.relaxation.bound import relaxed_bound, tangent_bound

SHARED_STEPS = 40  # on a level; and of the gap, what more steps could gain
SHARED_SLACK = 0.02
EXACT = 0.02  # of the wanted gap, or of 2 % if that is less: the doubt in an enclosed integral
NOTABLE = 0.05  # of that gap too: what quadrature may flatter by, unmentioned
RESTATED_NODES = 100_000  # the most for which a run's only mesh is refined, to compare statements


class Prover:
    """For one budget. All that it tells is true at any time, so it may be interrupted.

    Args:
        levels: the run's nested ones, unmoved. A calibration begins on the first.
        held: the boundary values of u.
        curved: whether another run on the same input could have another domain.
        report: hears of each bound, with the cells that it took.
    """

    def __init__(
        self,
        levels: Sequence[MeshLevel],
        held: BoundaryValues,
        budget: Budget,
        pulse: Callable[[], None] = lambda: None,
        report: Callable[[Bound, int], None] = lambda *_: None,
        curved: bool = False,
    ) -> None:
        self._levels = levels
        self._held = held
        self._budget = budget
        self._pulse = pulse
        self._comm = levels[0].space.comm
        self._curved = curved
        self._tally = Tally(report)
        self._relaxed: dict[MeshLevel, sharing.Step] = {}
        self._calibrated = False
        self.exact: tuple[float, float] | None = None
        self.doubt: str | None = None
        self.no_energy: str | None = None
        self.start: Callable[[MeshLevel], Floats] | None = None

    @property
    def best(self) -> Bound | None:
        return self._tally.best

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
        self._result = level, point
        self._evident = evident
        self._notable = NOTABLE * min(wanted, 0.02) * scale
        wanted *= scale
        kept = list(filter(_outlives_its_level, self._tally.bounds))
        self._tally = Tally(self._tally.report, self._budget.value(level, point), wanted, kept)
        self._calibrated = self._calibrated and bool(kept)
        self.exact = self.doubt = None
        by_sites = level.piecewise_constant
        if not by_sites:
            with self._trying():
                self._for_an_energy(level, point, free)
            self.no_energy = self.doubt
        if unbudgeted is not None:
            self._tally.add(Bound(unbudgeted, "unconstrained", "mesh"))
        # Shares are weaker than a calibration, unless that has failed.
        calibrated = self._calibrated and self.best is not None and self.best.holds_for != "mesh"
        if by_sites:
            with self._trying():
                self._by_sites(level, point)
        elif not (self._tally.is_enough or calibrated):
            with self._trying():
                if (cost := Cost(level)).form.integrals():
                    self._by_shares(cost, point)
        return self.so_far()

    def so_far(self) -> Proof:
        """For the point of the last call of `prove`, which may have been interrupted."""
        level, point = self._result
        best = self._tally.best
        value = self._tally.value
        if best is None:
            return Proof(None, self.doubt or "no bound was found", start=self.start)
        exact = None
        if best.holds_for != "mesh":  # then it is for exact integrals, of the weight too
            low, high = self.exact or (value, value)
            if (cost := exact_cost.exact_cost(level, point.u)) is not None:
                slack = 0.0 if value < best.value else exact_cost.NOTABLE
                if cost[0] > self._budget.K * (1 + slack):
                    doubt = "with exact integrals the support is over K"
                    return Proof(None, doubt, over_budget=True, start=self.start)
                counted = self._budget.cost(level, point.u)
                low += self._budget.price * (cost[0] - counted)
                high += self._budget.price * (cost[1] - counted)
            if low - value > self._notable or value < best.value <= high:
                exact = high
        best = best.or_better(self._evident, None)
        return Proof(best, "", False, exact, weakness(best, self.no_energy), self.start)

    @contextmanager
    def _trying(self) -> Iterator[None]:
        try:
            yield
        except (Unsuitable, SolverError) as error:
            self.doubt = str(error)

    def _cells(self) -> Cells:
        first = self._levels[0]
        grain = 0.5 ** (first.space.dim * (len(self._levels) - 1))
        return Cells(groups_of(first.domain).grouped, grain)

    def _for_an_energy(self, level: MeshLevel, point: Point, free: Point) -> None:
        problem = level.problem
        if problem.states or problem.time or problem.final or listed(problem.sensors):
            return
        energy = self._energy_on(level)
        cells = self._cells()
        typical = point if parallel.anywhere(self._comm, point.u) else free
        size = abs(typical.value - energy.constant)
        if energy.pinned:  # then what the boundary values cost may cancel what the load gains
            size = max(size, typical.value - free.value)
        guess = self._guess(level, typical, free, size)
        own = Cells(groups_of(level.domain).grouped, 1.0)
        reading.check_energy(energy, own, float(guess.heights.max()) or 1.0)
        if not _is_integrated_exactly(problem):
            wanted = min(self._tally.wanted, 0.02 * size)
            self._integrate(energy, own, point, EXACT * (wanted or size or 1.0))
        if self._calibrated:
            return
        sampled = [scope.CURVED] * self._curved
        sampled += scope.sampled(energy, self._stated_elsewhere(), cells)

        def claim(value: float, kind: str, spread: bool) -> Bound:
            reasons = (*sampled, *[scope.SINGULAR] * energy.has_singularities)
            return Bound(value, kind, "sampled" if reasons else "continuum", spread, reasons)

        search = bound_energy(energy, cells, self._budget, guess, self._tally, claim, self._pulse)
        self._calibrated = search is None or bool(np.isfinite(search.bound))
        if search is not None:
            self.start = partial(mean_on, search.relaxed)

    def _integrate(self, energy: Energy, cells: Cells, point: Point, tolerance: float) -> None:
        """Put exact integrals in place of the quadrature's, for u = 0 and for the point."""
        level = energy.level
        idle = exact.idle_range(energy, cells, tolerance)
        u = cells.by_corner(level.space.function("u", point.u))
        unsmooth = self._tally.value - point.value + level.objective.l1_term(point.u)
        low, high = idle + exact.gain_range(energy, cells, u, tolerance) + unsmooth
        energy.constant = float(idle[0])
        self.exact = (float(low), float(high))

    def _energy_on(self, level: MeshLevel) -> Energy:
        constant = level.objective.evaluate(np.zeros(len(level.objective.lower))).value
        return Energy(level, level.problem.objective, constant, self._held)

    def _stated_elsewhere(self) -> Energy | None:
        """The problem on another mesh than the finest, unless it is tied to that one."""
        first = self._levels[0]
        if len(self._levels) > 1:
            return self._energy_on(first)
        if first.vertices.node_count > RESTATED_NODES:
            return None
        try:
            return self._energy_on(first.finer())
        except InputError:
            return None

    def _guess(self, level: MeshLevel, point: Point, free: Point, energy: float) -> Guess:
        def heights(u: Floats) -> Floats:
            return np.array([parallel.largest(self._comm, sign * u) for sign in (1, -1)])

        incidence = level.incidence
        support = incidence.sites_at(incidence.active(point.u))
        measure = parallel.total(self._comm, incidence.sizes[support])
        return Guess(heights(point.u), heights(free.u), energy, measure)

    def _by_shares(self, cost: Cost, point: Point) -> None:
        level = cost.level
        with cost.hessian(np.ones(len(level.space.cells))) as matrix:
            reading.check_tangent(level.objective, point, partial(proof.times, cost, matrix))
        step = self._share(cost, final=True)
        plain = level.unknowns.plain and level.problem.state is not None
        if plain and not self._tally.is_enough:
            with self._trying(), cost.hessian(np.ones(len(step.shares))) as matrix:
                energy = tangent_energy(cost, matrix, step.point, self._held)
                guess = self._guess(
                    level, point, point, parallel.total(self._comm, cost.on_cells(point.u))
                )
                cells = self._cells()
                bound_energy(
                    energy, cells, self._budget, guess, self._tally, _for_the_mesh, self._pulse
                )

    def _share(self, cost: Cost, final: bool) -> sharing.Step:
        """The best step on the cost's level, from those on the levels that it was made from."""
        level = cost.level
        best = None
        least = np.inf
        below = level if level in self._relaxed else level.unmoved or level.parent
        start: Floats = np.ones(len(level.objective.lower))
        if below is not None:
            start = (self._relaxed.get(below) or self._share(Cost(below), final=False)).point.u
            start = level.prolong(start) if below is level.parent else start
        with cost.hessian(np.ones(len(level.space.cells))) as plain:
            for step in islice(
                sharing.steps(cost, plain, self._budget, start, self._pulse), SHARED_STEPS
            ):
                best = step if best is None or step.bound >= best.bound else best
                least = min(least, step.value)
                left = least - best.bound <= SHARED_SLACK * max(
                    self._tally.value - best.bound, self._tally.wanted
                )
                if final:
                    spread = is_spread(self._comm, step.shares, level.incidence.costs)
                    self._tally.add(Bound(step.bound, "relaxation", "mesh", spread))
                if not np.isfinite(step.bound):
                    raise Unsuitable("the quadratic cost does not determine u")
                if left or (final and self._tally.is_enough):
                    break
        assert best is not None
        if final:
            self._tally.report(Bound(best.bound, "relaxation", "mesh"), level.incidence.site_count)
        self._relaxed[level] = best
        return best

    def _by_sites(self, level: MeshLevel, point: Point) -> None:
        """For a piecewise constant unknown, as `auto` proves it on its way."""
        if doubt := level.objective.separation.doubt:
            raise Unsuitable(doubt)
        curvatures = level.objective.separation.curvatures
        reading.check_tangent(level.objective, point, lambda u: curvatures * u)
        self._tally.add(Bound(tangent_bound(level, self._budget, point), "relaxation", "mesh"))
        if not self._tally.is_enough:
            bound = relaxed_bound(level, self._budget, self._pulse)
            self._tally.add(Bound(bound, "relaxation", "mesh"), level.incidence.site_count)


def _outlives_its_level(bound: Bound) -> bool:
    """A level with moved nodes takes other samples of all but the polygon."""
    return bound.holds_for != "mesh" and set(bound.sampled) <= {scope.CURVED, scope.SINGULAR}


def _for_the_mesh(value: float, kind: str, spread: bool) -> Bound:
    return Bound(value, kind, "mesh", spread)


def _is_integrated_exactly(problem: Problem) -> bool:
    return all(
        rules.is_exact(integral, rules.with_fixed_rule(integral, degree_limit(problem)))
        for integral in problem.objective.integrals()
    )
