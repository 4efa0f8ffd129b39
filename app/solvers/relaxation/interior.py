"""The relaxation, or the minimum on given sites, by a primal-dual interior point method.

Where u has next to no cost, its best value jumps between the bounds with the sign of the gradient.
Active sets and the smoothed dual then meet the bounds a few at a time. Mehrotra's method sees them
all at once, and takes some twenty steps however small the cost is.

Each coefficient has a part for each bound that is not zero: u = Σ bound x, with 0 <= x <= z for the
share z <= 1 of its site. A part costs c (bound x)² / 2z, and its L1 term is linear.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.conjugate import ConjugateGradients
from app.numerics.matrix import Matrix, Owner, sparse_rows
from app.protocols import Budget, Level, Objective, Point
from app.solvers.journal import Journal
from app.solvers.options import InteriorOptions
from app.solvers.relaxation import shares


def cost_ratio(objective: Objective) -> float:
    """The slope of the cost at the bounds, against the gradient at u = 0. It is infinite unless
    bounds hold every coefficient, as this method needs."""
    reach = np.where(objective.movable, np.maximum(objective.upper, -objective.lower), 0.0)
    if objective.is_held or parallel.anywhere(objective.comm, np.isinf(reach)):
        return np.inf
    cost = parallel.dot(objective.comm, objective.separation.curvatures, reach**2)
    pull = parallel.dot(objective.comm, np.abs(objective.origin.gradient), reach)
    return cost / pull if pull > 0 else np.inf


def is_costless(objective: Objective, options: InteriorOptions) -> bool:
    """Whether the bounds hold u, and its cost does next to nothing."""
    return cost_ratio(objective) <= options.slight


def is_cheap(objective: Objective, options: InteriorOptions) -> bool:
    """Whether the cost is small enough for this method to be the fastest start of Newton's."""
    return cost_ratio(objective) <= (options.small if objective.quadratic else options.slight)


def tolerance(objective: Objective, point: Point, start: Point, options: InteriorOptions) -> float:
    """The gap that is wanted at this point. The gain over u = 0 is no scale for a steep objective,
    as a power or an exponential is, so there the value at the start limits it."""
    floor = options.floor
    if not objective.quadratic and (gain := objective.gain(point)):
        floor *= min(abs(start.value - objective.separation.constant) / gain, 1.0)
    return options.gap * shares.scale(objective, point.value, floor)


@dataclass(frozen=True)
class Central:
    """The gradient at `point` gives the lower bound. On a support, `minimum` is as good, and lies
    exactly on the bounds that hold."""

    point: Point
    minimum: Point
    converged: bool


@dataclass(frozen=True)
class _Iterate:
    """`falls` are the slacks' relative changes in the last step without a barrier."""

    point: Point
    slacks: Floats
    multipliers: Floats
    falls: Floats
    settled: bool = False


type _Solve = Callable[[Floats, float], Floats]


class Interior:
    """A `support` fixes the shares, to one on these sites and zero elsewhere.

    The slacks are one vector: x, then z - x, then 1 - z, and on the first rank what is left of K.
    """

    def __init__(
        self, level: Level, budget: Budget, options: InteriorOptions, support: Mask | None = None
    ) -> None:
        self._level = level
        self._budget = budget
        self._options = options
        self._support = support
        objective = self._objective = level.objective
        incidence = level.incidence
        self._comm = incidence.comm
        allowed = incidence.active(objective.movable) if support is None else support
        inside = objective.movable & incidence.spread(allowed)
        bounds = np.column_stack([objective.lower, objective.upper])
        self._owner, self._side = np.nonzero(inside[:, None] & (bounds != 0))
        self._bound = bounds[self._owner, self._side]
        self._site = incidence.spread(np.cumsum(allowed) - 1)[self._owner]
        self._costs = incidence.costs[allowed & (support is None)]  # of the sites with shares
        self._cost = objective.separation.curvatures[self._owner] * self._bound**2
        l1_weights = np.broadcast_to(objective.l1_weights, inside.shape)
        self._l1 = l1_weights[self._owner] * np.abs(self._bound)
        self._measure = parallel.total(self._comm, self._costs)
        self._limited = self._measure > budget.K
        count = len(self._owner)
        self._ends = np.cumsum([count, count, len(self._costs)])
        # A barrier as weak as the others would let the budget block every step.
        weight = 0.1 * parallel.total(self._comm, count)
        self._weights = np.append(np.ones(self._ends[-1]), self._on_first(weight))
        self._count = parallel.total(self._comm, self._weights)

    def solve(
        self, guess: Floats | None, journal: Journal, settle: bool = False, rough: float = 0.0
    ) -> Central:
        """With `settle`, on to a point that no start or partition alters. Or only to a `rough` gap,
        relative as in a certificate."""
        objective = self._objective
        options = self._options
        if not self._count:
            return Central(objective.origin, objective.origin, True)
        slacks = self._start(guess)
        start = point = objective.evaluate(self._u(slacks))
        if not (np.isfinite(point.value) and self._has_model(point)):
            return Central(objective.origin, objective.origin, False)
        multipliers = self._gap(point, slacks) / self._count * self._weights / slacks
        state = _Iterate(point, slacks, multipliers, np.zeros(len(slacks)))
        values = [np.inf] * 4
        patience = options.last_steps * (1 + settle)
        for _ in range(options.max_steps):
            point = state.point
            gap = self._gap(point, state.slacks)
            # There is no gap at all where a limit is kept everywhere.
            if gap <= rough * shares.scale(objective, point.value):
                return Central(point, point, True)
            wanted = tolerance(objective, point, start, options) or 1e-9 * gap
            wanted = 2.0 ** np.floor(np.log2(wanted))  # so that round-off does not move the centre
            least = options.depth * wanted / self._count
            barrier = self._barrier(state)
            floor = least
            # At a kink of the curvature, as of max(y, 0)², the tangent is poor and nothing settles.
            settles = settle and (objective.quadratic or gap <= 10 * wanted)
            if not objective.quadratic:
                # The barrier must not outrun the models.
                values = [*values[1:], point.value]
                gap = min(gap, max(values) - min(values))
                floor = max(least, min(options.depth * gap / self._count, barrier))
            last = barrier <= 3 * least
            patience -= barrier * self._count <= 10 * wanted  # from here round-off may slow it
            done = last and gap <= 2 * wanted
            if (done and (state.settled or not settles)) or patience < 0:
                break
            journal.counts.newton += 1
            # Of equal minima the least is wanted, and a part without any effect must vanish.
            tilt = wanted / self._count
            moved = self._step(state, tilt, floor, settles and last and floor == least, journal)
            if moved is None:
                break
            state = moved
        else:
            return Central(state.point, state.point, False)
        converged = objective.quadratic or gap <= options.stalled * wanted
        if self._support is None:
            return Central(point, point, converged)
        return Central(point, self._on_bounds(state, wanted, journal), converged)

    def _has_model(self, point: Point) -> bool:
        """Not if f curves only through a nonlinear equation, as a compliance does."""
        objective = self._objective
        if objective.convex or not parallel.anywhere(self._comm, point.gradient):
            return True
        along = objective.movable * point.gradient
        own = self._dot(along, objective.separation.curvatures * along)
        return self._dot(along, objective.hessian.convex_times(point, along)) > (1 + 1e-9) * own

    def _step(
        self, state: _Iterate, tilt: float, floor: float, last: bool, journal: Journal
    ) -> _Iterate | None:
        """A step without the barrier shows how far that may fall, and corrects the real step. The
        `last` steps go straight to the centre for the barrier's `floor`."""
        slacks, multipliers = state.slacks, state.multipliers
        slopes = self._slopes(state.point, slacks, tilt)
        barrier = self._barrier(state)
        with Owner() as scratch:
            solve = self._newton(state, journal, scratch)
            affine = solve(-slopes, 1e-3 * barrier * self._count)
            answer = self._change(state, affine, 0.0)
            length = self._length(state, affine, answer)
            ahead = self._dot(slacks + length * affine, multipliers + length * answer)
            target = floor if last else max(barrier * (ahead / self._count / barrier) ** 3, floor)
            centring = target * self._weights
            error = (1e-8 if last else 0.1) * target
            descent = slopes - centring / slacks
            products = centring if last else centring - affine * answer
            step = solve(products / slacks - slopes, error)
            for _ in range(0 if last else self._options.correctors):
                extra = self._recentring(state, step, products, centring)
                if extra is None:
                    break
                other = step + solve(extra / slacks, error)
                lengths = [
                    self._length(state, each, self._change(state, each, wished))
                    for each, wished in ((step, products), (other, products + extra))
                ]
                if lengths[1] < lengths[0] + 0.02:
                    break
                step, products = other, products + extra
            if not (self._objective.quadratic or self._dot(descent, step) < 0):
                products = centring
                step = solve(-descent, error)
        change = self._change(state, step, products)
        length, dual_length = (
            min(self._options.boundary * self._room(*pair), 1.0)
            for pair in ((slacks, step), (multipliers, change))
        )
        found = self._descend(
            state, length * step, self._dot(descent, length * step), tilt, centring
        )
        if found is None:
            return None
        settled = last and parallel.largest(self._comm, np.abs(step / slacks)) < 1e-4
        return _Iterate(*found, multipliers + dual_length * change, affine / slacks, settled)

    def _recentring(
        self, state: _Iterate, step: Floats, products: Floats, centring: Floats
    ) -> Floats | None:
        """Gondzio's correction of the products that keep a step short, if it is short."""
        change = self._change(state, step, products)
        length = self._length(state, step, change)
        if length > 0.8:
            return None
        length = min(1.5 * length + 0.2, 1.0)
        reached = (state.slacks + length * step) * (state.multipliers + length * change)
        return np.maximum(np.clip(reached, centring / 10, 10 * centring) - reached, -10 * centring)

    def _on_bounds(self, state: _Iterate, wanted: float, journal: Journal) -> Point:
        """Put the parts on the bounds that a step without the barrier mostly takes them to, and
        let the others make up for it. Exact zeros give their sites back to the budget."""
        x, room, _, _ = np.split(state.slacks, self._ends)
        down, up, _, _ = np.split(state.falls < -0.5, self._ends)
        x = np.where(down & (x < room), 0.0, np.where(up & (room < x), 1.0, x))
        slopes = self._slopes(state.point, state.slacks, 0.0)
        for attempts in reversed(range(self._options.crossings + 1)):
            point = self._objective.admit(self._u(x))
            if point.value <= state.point.value + wanted:
                return point
            if not (attempts and np.isfinite(point.value)):
                break
            journal.counts.newton += 1
            forces = slopes - self._slopes(point, np.append(x, 1 - x), 0.0)
            with Owner() as scratch:
                solve = self._newton(state, journal, scratch, (x > 0) & (x < 1))
                x = np.clip(x + solve(forces, 1e-3 * wanted)[: len(x)], 0.0, 1.0)
        return state.point

    def _barrier(self, state: _Iterate) -> float:
        return self._dot(state.slacks, state.multipliers) / self._count

    def _change(self, state: _Iterate, step: Floats, products: Floats | float) -> Floats:
        """Of the multipliers, which are to have these products with the slacks."""
        return (products - state.multipliers * step) / state.slacks - state.multipliers

    def _length(self, state: _Iterate, step: Floats, change: Floats) -> float:
        return min(self._room(state.slacks, step), self._room(state.multipliers, change), 1.0)

    def _start(self, guess: Floats | None) -> Floats:
        z = np.full(len(self._costs), min(0.9 * self._budget.K / (self._measure or 1.0), 0.5))
        full = self._of_sites(z, 1.0)
        x = full / 2
        if guess is not None:
            inset = self._options.inset
            x[:] = full * np.clip(guess[self._owner] / self._bound, inset, 1 - inset)
        left = self._budget.K - self._dot(self._costs, z)
        return np.concatenate([x, full - x, 1 - z, self._on_first(left)])

    def _u(self, slacks: Floats) -> Floats:
        parts = self._bound * slacks[: len(self._owner)]
        return np.bincount(self._owner, parts, len(self._objective.lower)).astype(np.float64)

    def _relaxed_value(self, point: Point, slacks: Floats) -> float:
        objective = self._objective
        x, room, empty, _ = np.split(slacks, self._ends)
        own = self._cost @ (x**2 / (x + room)) / 2 + self._l1 @ x
        own += self._budget.price * self._costs @ (1 - empty)
        own -= objective.separation.curvatures @ point.u**2 / 2
        return point.value - objective.l1_term(point.u) + parallel.total(self._comm, own)

    def _gap(self, point: Point, slacks: Floats) -> float:
        """To the bound of the tangent. Where f is not convex, it still vanishes at a minimum."""
        if self._support is None:
            bound = shares.lower_bound(self._level, self._budget, point)
        else:
            bound = shares.bound_on(self._level, self._support, point)
        return self._relaxed_value(point, slacks) - bound

    def _slopes(self, point: Point, slacks: Floats, tilt: float) -> Floats:
        """Of the relaxed value, by the slacks."""
        x, room, _, left = np.split(slacks, self._ends)
        w = x / (x + room)
        gradient = point.gradient - self._objective.separation.curvatures * point.u
        by_x = self._bound * gradient[self._owner] + self._cost * w + self._l1 + tilt
        by_z = self._budget.price * self._costs - self._by_site(self._cost * w**2 / 2)
        return np.concatenate([by_x, 0 * room, -by_z, 0 * left])

    def _newton(
        self, state: _Iterate, journal: Journal, owner: Owner, free: Mask | bool = True
    ) -> _Solve:
        """Gives the step of the slacks for forces on them, with an error of at most this energy.

        It solves for variables t in which the sites' own terms are the identity, so that the matrix
        is I + b b' + L' H L, with b for the budget.
        """
        objective = self._objective
        comm = self._comm
        point, slacks, multipliers = state.point, state.slacks, state.multipliers
        x, room, _, _ = np.split(slacks, self._ends)
        below, above, at_one, at_budget = np.split(multipliers / slacks, self._ends)
        w = x / (x + room)
        cost = self._cost / (x + room)
        diagonal = below + above + cost
        follows = (above + cost * w) / diagonal  # x, when z moves
        lags = (below + cost * (1 - w)) / diagonal
        rest = (below * above + below * cost * w**2 + above * cost * (1 - w) ** 2) / diagonal
        of_x = free * diagonal**-0.5
        of_z = (at_one + self._by_site(rest)) ** -0.5
        b = np.append(0 * x, parallel.total(comm, at_budget) ** 0.5 * self._costs * of_z)
        root = owner.own(self._root(of_x, follows * self._of_sites(of_z, 0.0)))
        inverse = objective.hessian.damped_inverse(point, root)
        answer = inverse(b) if self._limited else b
        answer = answer / (1 + self._dot(b, answer)) ** 0.5

        # A nonlinear equation can make the Hessian indefinite: then Gauss-Newton's serves.
        hessians = [objective.hessian.hessian_times]
        if not objective.convex:
            hessians.append(objective.hessian.convex_times)

        def times(t: Floats) -> Floats:
            journal.pulse()
            objective.linear_iterations += 1
            moves = root @ t
            response = hessians[0](point, moves) - objective.separation.curvatures * moves
            return t + b * self._dot(b, t) + root.transposed_times(response)

        def solve(forces: Floats, error: float) -> Floats:
            on_x, on_room, on_empty, on_left = np.split(forces, self._ends)
            on_z = self._by_site(follows * on_x + lags * on_room) - on_empty
            on_z -= parallel.total(comm, on_left) * self._costs
            cg = ConjugateGradients(comm, np.append(of_x * (on_x - on_room), of_z * on_z))
            for iteration in range(self._options.max_iterations):
                along = cg.turn(inverse(cg.residual) - answer * self._dot(answer, cg.residual))
                if not cg.size > (error if iteration else 0.0):
                    break
                image = times(along)
                curvature = self._dot(along, image)
                if len(hessians) > 1 and not curvature > 0.1 * self._dot(along, along):
                    del hessians[0]
                    return solve(forces, error)
                if not curvature > 0:
                    break
                cg.advance(image, curvature)
            own = of_x * cg.solution[: len(x)]
            dz = of_z * cg.solution[len(x) :]
            shared = self._of_sites(dz, 0.0)
            left = self._on_first(-self._dot(self._costs, dz))
            return np.concatenate([own + follows * shared, lags * shared - own, -dz, left])

        return solve

    def _root(self, own: Floats, shared: Floats) -> Matrix:
        """L, from how far each part moves with its own variable and with that of its site."""
        size = len(self._objective.lower)
        count = len(own)
        width = count + len(self._costs)
        first = self._comm.scan(width) - width
        columns = np.zeros((size, 3), dtype=np.int64)
        entries = np.zeros((size, 3))
        columns[self._owner, 1] = first + np.arange(count)  # in order, also without such a part
        columns[self._owner, self._side] = first + np.arange(count)
        columns[self._owner, 2] = first + count + self._site
        entries[self._owner, self._side] = self._bound * own
        entries[:, 2] = self._u(shared)
        return Matrix(sparse_rows(self._comm, columns, entries, width))

    @np.errstate(all="ignore")  # a trial may overflow, and is then rejected
    def _descend(
        self, state: _Iterate, step: Floats, slope: float, tilt: float, centring: Floats
    ) -> tuple[Point, Floats] | None:
        """Unless f is its own model, backtrack until it falls together with the barrier."""
        before = self._relaxed_value(state.point, state.slacks)
        for length in 0.5 ** np.arange(25):
            slacks = state.slacks + length * step
            trial = self._objective.evaluate(self._u(slacks))
            if self._objective.quadratic:
                return trial, slacks
            rise = self._relaxed_value(trial, slacks) - before
            rise += tilt * length * parallel.total(self._comm, step[: len(self._owner)])
            rise -= self._dot(centring, np.log1p(length * step / state.slacks))
            if rise <= 0.1 * length * slope + 1e-13 * abs(before):
                return trial, slacks
        return None

    def _room(self, values: Floats, step: Floats) -> float:
        """The length at which the first of them reaches zero."""
        return 1 / parallel.largest(self._comm, -step / values, 1e-9)

    def _by_site(self, of_parts: Floats) -> Floats:
        if self._support is not None:
            return np.zeros(0)
        return np.bincount(self._site, of_parts, len(self._costs)).astype(np.float64)

    def _of_sites(self, values: Floats, fixed: float) -> Floats:
        """For each part, the value of its site, or this one where the shares are fixed."""
        return values[self._site] if self._support is None else np.full(len(self._site), fixed)

    def _on_first(self, value: float) -> Floats:
        """The budget's entry in a vector of slacks."""
        return np.full(int(self._limited and self._comm.rank == 0), value)

    def _dot(self, a: Floats, b: Floats) -> float:
        return parallel.dot(self._comm, a, b)


def shares_of(level: Level, budget: Budget, u: Floats) -> Floats:
    """The best shares for this u: what its bounds need, and more where that lessens its cost."""
    objective = level.objective
    incidence = level.incidence
    bounds = np.where(u > 0, objective.upper, objective.lower)
    needed = np.zeros(len(incidence.costs))
    sites = incidence.spread(np.arange(len(needed)))
    np.maximum.at(needed, sites, np.divide(u, bounds, np.zeros(len(u)), where=bounds != 0))
    roots = (incidence.pool(objective.separation.curvatures * u**2 / 2) / incidence.costs) ** 0.5
    if not (budget.price or parallel.anywhere(incidence.comm, roots)):
        roots = needed  # to fill the budget costs nothing, and leaves the values room to move
    if not (largest := parallel.largest(incidence.comm, roots)):
        return needed
    # The shares are the roots over that of what a unit of the budget is worth.
    low, high = max(budget.price**0.5, 1e-12 * largest), max(budget.price**0.5, 1e12 * largest)
    for _ in range(50):
        middle = (low * high) ** 0.5
        used = parallel.dot(incidence.comm, incidence.costs, np.clip(roots / middle, needed, 1.0))
        low, high = (middle, high) if used > budget.K else (low, middle)
    return np.clip(roots / high, needed, 1.0)
