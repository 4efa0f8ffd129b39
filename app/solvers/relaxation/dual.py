"""The convex relaxation for a piecewise constant u, by Newton's method on its smoothed dual.

Each site gets a share z in [0, 1], and there u = z w costs z e(w). The dual variable is the
gradient q of `shares`, kept as the point at which G has it. Given q, a site's share is a logistic
function of how far its gain exceeds a threshold, which the budget sets. The width of that function
is lowered stage by stage. Where u has next to no cost, `interior` takes the place of all this.
"""

from dataclasses import dataclass

import numpy as np

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics.conjugate import ConjugateGradients
from app.numerics.matrix import Matrix, sparse_rows
from app.protocols import Budget, Level, Point
from app.solvers.journal import Journal, State
from app.solvers.newton import Pulse
from app.solvers.options import RelaxationOptions
from app.solvers.relaxation import interior
from app.solvers.relaxation import shares as sites
from app.solvers.relaxation.shares import scale as scale
from app.sparsity import knapsack

SETTLED = 1e-10  # of the gap that is left, where the shares must not depend on the path


@dataclass(frozen=True)
class Relaxed:
    """`values` and `gains` are those of full sites. A site is half full at the `threshold`."""

    shares: Floats
    values: Floats
    gains: Floats
    threshold: float


@dataclass(frozen=True)
class Notes:
    """The `width` is zero for a point of the interior point method."""

    width: float = 0.0
    converged: bool = True


@dataclass(frozen=True)
class Relaxation:
    """On one level. A `support` fixes the shares, to one on these sites and zero elsewhere."""

    level: Level
    budget: Budget
    options: RelaxationOptions
    support: Mask | None = None

    def solve(
        self,
        start: Point,
        tolerance: float,
        journal: Journal,
        *,
        width: float | None = None,
        settle: bool = False,
        descend: bool = False,
    ) -> State[Notes]:
        """The point whose gradient solves the dual to a gap of `tolerance`.

        Args:
            width: that of an earlier solution which `start` is near to.
            settle: go on until the shares are the same for every start and partition.
            descend: from the start, which lies on the support, and not from u = 0.
        """
        objective = self.level.objective
        rough = 0.0 if settle else tolerance
        costless = interior.is_costless(objective, self.options.interior)
        if costless and (found := self._from_inside(journal, settle, rough)):
            return found
        base = start
        shares = 1.0 * self.support if descend and self.support is not None else None
        for _ in range(self.options.max_models):
            dual = _Dual(self, base)
            state, converged = dual.solve(tolerance, width, settle, journal)
            width = state.width
            if objective.quadratic:
                break
            base, shares, decrease = _descend(self.level, self.budget, base, shares, state)
            if decrease <= dual.scale * tolerance * (1e-6 if settle else 1):
                break
        else:
            converged = False
        cheap = not costless and interior.is_cheap(objective, self.options.interior)
        if cheap and not converged and (found := self._from_inside(journal, settle, rough)):
            return found
        point = objective.evaluate(state.u)
        if not np.isfinite(point.value) or (descend and base.value < point.value):
            point = base
        return State(point, Notes(state.width, converged))

    def _from_inside(self, journal: Journal, settle: bool, rough: float) -> State[Notes] | None:
        """By the interior point method, if that converges. On a support `ByDual` calls it."""
        if self.support is not None:
            return None
        method = interior.Interior(self.level, self.budget, self.options.interior)
        central = method.solve(None, journal, settle, rough)
        return State(central.point, Notes()) if central.converged else None

    def shares_at(self, solved: State[Notes]) -> Relaxed:
        point = solved.point
        if not solved.notes.width:
            z = interior.shares_of(self.level, self.budget, point.u)
            values = point.u / self.level.incidence.spread(np.where(z > 0, z, 1.0))
            gains = sites.answer_at(self.level, self.budget, point).gains
            return Relaxed(z, values, gains, sites.threshold(self.level, self.budget, gains))
        tangent = sites.tangent(self.level, point)
        state = _Dual(self, point).state(point.u, *tangent, solved.notes.width)
        return Relaxed(state.shares, state.answer.values, state.answer.gains, state.threshold)


@dataclass(frozen=True)
class _Iterate:
    """G's tangent at u, and what the sites make of it at this width."""

    u: Floats
    height: float
    gradient: Floats
    width: float
    curvatures: Floats
    answer: sites.Answer
    threshold: float
    shares: Floats
    value: float  # of the smoothed dual


def _descend(
    level: Level, budget: Budget, base: Point, shares: Floats | None, state: _Iterate
) -> tuple[Point, Floats | None, float]:
    """Move towards the minimum of a model, as far as the relaxed objective falls."""
    objective = level.objective
    incidence = level.incidence
    curvatures = objective.separation.curvatures

    def merit(point: Point, z: Floats) -> float:
        cost = incidence.pool(curvatures * point.u**2 / 2) * (1 / np.maximum(z, 1e-300) - 1)
        return point.value + parallel.total(
            objective.comm, cost + budget.price * incidence.costs * z
        )

    target = incidence.spread(state.shares) * state.answer.values
    first = shares is None
    if shares is None:  # the first base need not be feasible, but u = 0 is
        base = objective.origin
        shares = 0 * state.shares
    before = merit(base, shares)
    for length in 0.5 ** np.arange(12):
        z = shares + length * (state.shares - shares)
        trial = objective.evaluate(base.u + length * (target - base.u))
        if (decrease := before - merit(trial, z)) > 0:
            return trial, z, decrease
    return base, shares, np.inf if first else 0.0


class _Dual:
    """For the quadratic model of G at `base`."""

    def __init__(self, relaxation: Relaxation, base: Point) -> None:
        self.level = level = relaxation.level
        self.budget = relaxation.budget
        self.K = relaxation.budget.K
        self.options = relaxation.options
        self.support = relaxation.support
        self.base = base
        self.objective = level.objective
        self.incidence = level.incidence
        self.comm = level.incidence.comm
        self.cost = level.objective.separation.curvatures
        self.scale = 0.0
        self.exhausted = False
        self.pulse: Pulse = lambda: None
        self.allowed = self.incidence.active(self.objective.movable)
        # Where bounds make the answer jump with the gradient, a small cost smooths it as well.
        reach = np.maximum(self.objective.upper, -self.objective.lower)
        squares = self.incidence.pool(np.where(np.isfinite(reach), reach**2, 0.0))
        least = self.incidence.spread(self.incidence.costs / np.where(squares > 0, squares, 1))
        self.least = np.where(np.isfinite(reach), least, 0.0)

    def solve(
        self, tolerance: float, width: float | None, settle: bool, journal: Journal
    ) -> tuple[_Iterate, bool]:
        height, gradient = sites.tangent(self.level, self.base)
        gains = self.answer(gradient, self.cost).gains + self.budget.price
        widest = float(knapsack.quantised(np.array([parallel.largest(self.comm, gains)]))[0]) or 1.0
        state = self.state(self.base.u, height, gradient, width or widest / self.options.narrowing)
        solved = None
        previous = np.inf
        self.pulse = journal.pulse
        for _ in range(self.options.max_steps):
            miss = self.incidence.spread(state.shares) * state.answer.values - state.u
            product = self.times(miss)
            bound, smoothing = self.bound(state)
            gap = self.dot(miss, product) / 2
            self.scale = scale(self.objective, bound + smoothing + gap)
            wanted = tolerance * self.scale
            # Whether a stage is the last must not depend on the path, so near the end look closely.
            if smoothing > wanted and gap <= smoothing * (1 if smoothing > 1.5 * wanted else 1e-3):
                journal.counts.newton += 1
                solved = state
                state = self.narrowed(state)
                previous = np.inf
                continue
            done = smoothing <= wanted and gap <= wanted
            if done and (not settle or gap <= SETTLED * wanted or gap > previous / 2):
                return state, True
            previous = gap if done else np.inf
            if self.exhausted and solved is not None:
                # Narrower stages are harder still, and the certificate tells what is left.
                return state if done else solved, True
            journal.counts.newton += 1
            moved, length = self.newton(state, miss, product)
            if solved is None and width and length < self.options.short and state.width < widest:
                # The start is too far off for so narrow a function.
                state = self.state(
                    moved.u, moved.height, moved.gradient, self.options.narrowing**2 * state.width
                )
            elif length == 0:
                return state, done
            else:
                state = moved
        return state, False

    def bound(self, state: _Iterate) -> tuple[float, float]:
        """The model's lower bound, and the part of its gap that is due to the width."""
        used = self.incidence.costs * state.shares
        best = self.answer(state.gradient, self.cost).gains
        if self.support is None:
            most = sites.most_gain(self.level, self.budget, best)
        else:
            most = self.dot(used, best)
        got = sites.gains_of(self.level, state.gradient, state.answer.values, self.cost)
        got -= self.budget.price
        return state.height - most, most - self.dot(used, got)

    def state(self, u: Floats, height: float, gradient: Floats, width: float) -> _Iterate:
        curvatures = np.maximum(self.cost, width * self.least)
        answer = self.answer(gradient, curvatures)
        costs = self.incidence.costs
        if self.support is not None:
            threshold = 0.0
            z = 1.0 * self.support
            gain = self.dot(costs * z, answer.gains)
        else:
            gains = np.where(self.allowed, answer.gains, -np.inf)
            threshold = self.threshold(gains, width)
            z = _logistic((gains - threshold) / width)
            softened = np.logaddexp(0.0, (gains - threshold) / width)
            gain = threshold * self.K + width * self.dot(costs, softened)
        return _Iterate(u, height, gradient, width, curvatures, answer, threshold, z, height - gain)

    def threshold(self, gains: Floats, width: float) -> float:
        """At which the shares use up the budget; zero if they never do."""
        costs = self.incidence.costs
        low = 0.0
        high = parallel.largest(self.comm, gains) + 50 * width
        threshold = low
        for _ in range(200):
            z = _logistic((gains - threshold) / width)
            used, rate = parallel.reduce(self.comm, np.array([costs @ z, costs @ (z * (1 - z))]))
            low, high = (threshold, high) if used > self.K else (low, threshold)
            if abs(used - self.K) <= 1e-13 * self.K or high - low <= 1e-15 * high:
                break
            step = width * np.log(used / self.K) * used / rate if used * rate > 0 else np.inf
            threshold = threshold + step if low < threshold + step < high else (low + high) / 2
        return float(threshold)

    def narrowed(self, state: _Iterate) -> _Iterate:
        """The next stage, from the tangent of the path of solutions where that is the better."""
        z = state.shares
        width = state.width / self.options.narrowing
        plain = self.state(state.u, state.height, state.gradient, width)
        excess = np.where(self.allowed, state.answer.gains - state.threshold, 0.0) / state.width
        rate = z * (1 - z)
        if state.threshold > 0 and (total := self.dot(self.incidence.costs, rate)) > 0:
            excess -= self.dot(self.incidence.costs * rate, excess) / total
        shrinking = 1 - 1 / self.options.narrowing
        softer = state.answer.free & (state.curvatures > self.cost)
        target = self.incidence.spread(z + shrinking * rate * excess) * state.answer.values
        miss = target * (1 + shrinking * softer) - state.u
        step, change = self.direction(state, miss, self.times(miss))
        return max(plain, self.moved(plain, step, change), key=lambda state: state.value)

    def newton(self, state: _Iterate, miss: Floats, product: Floats) -> tuple[_Iterate, float]:
        step, change = self.direction(state, miss, product)
        expected = self.dot(miss, change)
        noise = 1e-14 * (abs(state.height) + abs(state.value))
        for length in 0.5 ** np.arange(40):
            trial = self.moved(state, length * step, length * change)
            if trial.value - state.value >= 0.2 * length * expected - noise:
                return trial, length
        return state, 0.0

    def moved(self, state: _Iterate, step: Floats, change: Floats) -> _Iterate:
        height = state.height - self.dot(state.u + step / 2, change)
        return self.state(state.u + step, height, state.gradient + change, state.width)

    def direction(self, state: _Iterate, miss: Floats, product: Floats) -> tuple[Floats, Floats]:
        """Solve (I + L L' H) step = miss, where L L' is how u follows the gradient. Returns the
        step, and H times it."""
        root, budget = self.root(state)
        with root:
            inverse = self.objective.hessian.damped_inverse(self.base, root)

            def within_budget(t: Floats) -> Floats:
                return t - budget * self.dot(budget, t)

            # Conjugate gradients for step = miss + L t. The residual's plain norm bounds the error
            # of the dual, which PETSc's tests do not offer.
            step = miss.copy()
            change = product.copy()
            cg = ConjugateGradients(self.comm, -within_budget(root.transposed_times(product)))
            for _ in range(self.options.max_iterations):
                if self.dot(cg.residual, cg.residual) <= 1e-3 * max(self.dot(step, change), 0.0):
                    break
                along = cg.turn(within_budget(inverse(cg.residual)))
                moves = root @ along
                response = self.times(moves)
                curvature = self.dot(along, along) + self.dot(moves, response)
                if not (cg.size > 0 and curvature > 0):
                    break
                image = along + within_budget(root.transposed_times(response))
                length = cg.advance(image, curvature)
                step += length * moves
                change += length * response
                self.objective.linear_iterations += 1
            else:
                self.exhausted = True
        return step, change

    def root(self, state: _Iterate) -> tuple[Matrix, Floats]:
        """L has a column for each coefficient's value and one for each site's share. The unit
        vector is the direction in which the shares would leave the budget."""
        incidence = self.incidence
        z = state.shares
        count = len(state.u)
        rate = z * (1 - z) / state.width
        compliance = np.divide(
            incidence.spread(z), state.curvatures, np.zeros(count), where=state.answer.free
        )
        entries = [
            compliance**0.5,
            state.answer.values * incidence.spread((rate / incidence.costs) ** 0.5),
        ]
        first = self.comm.scan(count + len(z)) - count - len(z)
        columns = [first + np.arange(count), first + count + incidence.spread(np.arange(len(z)))]
        mat = sparse_rows(
            self.comm, np.column_stack(columns), np.column_stack(entries), count + len(z)
        )
        budget = np.pad((rate * incidence.costs) ** 0.5 * (state.threshold > 0), (count, 0))
        return Matrix(mat), budget / (self.dot(budget, budget) ** 0.5 or 1.0)

    def answer(self, gradient: Floats, curvatures: Floats) -> sites.Answer:
        return sites.answer(self.level, self.budget, gradient, curvatures)

    def times(self, direction: Floats) -> Floats:
        self.pulse()
        return self.objective.hessian.convex_times(self.base, direction) - self.cost * direction

    def dot(self, a: Floats, b: Floats) -> float:
        return parallel.dot(self.comm, a, b)


def _logistic(x: Floats) -> Floats:
    return (1 + np.tanh(x / 2)) / 2
