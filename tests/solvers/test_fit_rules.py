"""Fitting under rules: against difference quotients, and the geometry of the outline itself."""

import signal
from dataclasses import replace

from mpi4py import MPI

import numpy as np
import pytest
from tools import level_of, pipeline_on, tuned
from ufl import dx, grad, inner

import app
from app.core.errors import Interrupted
from app.discrete.options import DiscreteOptions
from app.figures.cad.lines import loops
from app.protocols import Budget, Rules, Solution, support_of
from app.solvers.fit.fitting import PIECEWISE_CONSTANT, Fitting
from app.solvers.fit.options import SmoothingOptions
from app.solvers.options import FitOptions, SolverOptions
from app.solvers.shape.values import keeping_rules
from app.sparsity.keys import noise


def heater(domain, alpha=1e-4):
    u, y, v = domain.function("u", degree=0), domain.function("y"), domain.test_function()
    cost = (y - domain.x[0]) ** 2 + domain.constant(alpha) * u**2
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    return app.Problem(u, cost * dx, state=y, equation=equation, bounds=(0, 30))


def pulsed(domain):
    """With an L1 term, a weight, time and a sensor."""
    u, y, v = domain.function("u", degree=0), domain.function("y"), domain.test_function()
    time = domain.time(1.0, 2)
    heat = ((y - time.previous(y) - u) * v + inner(grad(y), grad(v))) * dx
    cost = ((y - time.t) ** 2 + 1e-3 * u**2) * dx
    more = {"sensors": app.Sensors(y, [[0.2, 0.2]], [0.3]), "weight": 1 + domain.x[0], "l1": 1e-3}
    return app.Problem(u, cost, state=y, equation=heat, time=time, bounds=(0, 12), **more)


def wall(domain):
    top = domain.ds("top")
    u, y, v = domain.function("u", degree=0, on=top), domain.function("y"), domain.test_function()
    equation = inner(grad(y), grad(v)) * dx - u * v * top
    cost = (y - domain.x[0]) ** 2 * dx + 1e-3 * u**2 * top
    more = {"dirichlet": "bottom", "l1": 1e-3, "weight": 1 + domain.x[0] if domain.dim == 2 else 2}
    return app.Problem(u, cost, state=y, equation=equation, **more)


def discs(level, *circles):
    """The sites whose centres lie in any (x, y, radius), at z = 1/2 in space."""
    z = 0.5 * (level.space.dim == 3)
    inside = [np.linalg.norm(level.centres - (x, y, z), axis=1) < r for x, y, r in circles]
    return np.any(inside, axis=0)


def solved(level, sites, rules, **tuning):
    """The context under these rules, and the solution on these sites, which spend the budget."""
    nodes = level.incidence.enclosed_by(sites)
    budget = Budget(level.incidence.measure_of(nodes), rules=rules)
    context = keeping_rules(pipeline_on(level, **tuning).context, budget)
    point = context.solve_on(level, nodes, level.objective.origin.u).point
    return context, Solution(level, point, budget)


def fitted(level, sites, rules, **tuning):
    context, found = solved(level, sites, rules, **tuning)
    assert found.feasible
    fit = Fitting(context, level.depth).best(found)
    assert fit.fit is not None, fit.unfitted
    assert fit.feasible
    return found, fit


def outline(solution):
    """The corners of each loop, on one rank."""
    space = solution.level.space
    cells = space.cells[support_of(solution.level, solution.point.u)]
    return [space.points[loop[:-1], :2] for loop in loops(space.points, cells)]


def area(corners):
    x, y = corners.T
    return (x @ np.roll(y, -1) - y @ np.roll(x, -1)) / 2


def sharpest(corners):
    """The largest turn from one side to the next, in degrees."""
    sides = (np.roll(corners, -1, axis=0) - corners) @ [1, 1j]
    return np.abs(np.angle(sides / np.roll(sides, 1), deg=True)).max()


def bump(domain):
    u = domain.function()
    return app.Problem(u, (inner(grad(u), grad(u)) / 2 - domain.x[0] * u) * dx)


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("problem", "options", "uniform"),
    [
        (heater, {"n": 8}, True),
        (heater, {"n": 8, "parameters": {"alpha": 0.0}}, False),
        (pulsed, {"n": 8}, False),
        (wall, {"n": 8}, False),
        (wall, {"n": 4, "dim": 3}, True),
    ],
)
def test_gradients_match_difference_quotients(comm, problem, options, uniform):
    with level_of(problem, comm=comm, method="auto", **options) as level:
        sites = discs(level, (0.6, 0.85, 0.35))
        context, found = solved(level, sites, Rules(pieces=1, uniform=uniform))
        with level.motion(found.point) as motion:
            assert motion.place(np.zeros(motion.size)) == pytest.approx(found.cost, rel=1e-12)
            motion.resist_bends(1.0)
            bends = motion.distortion()[1]
            motion.renew_metric(0.0)
            random = noise(level.vertices.keys).repeat(level.space.dim)
            shift = motion.smoothed(motion.part(random))
            shift *= 1e-3 / comm.allreduce(np.abs(shift).max(initial=0), max)
            gradients = motion.cost_gradient(), motion.gradient(found.point), bends
            ends = []
            for sign in (1, -1):
                cost = motion.place(sign * shift)
                motion.reassemble()
                value = context.solve_on(level, sites, found.point.u).point.value
                ends.append(np.array([cost, value, motion.distortion()[0]]))
        rates = [comm.allreduce(gradient @ shift) for gradient in gradients]
        quotients = (ends[0] - ends[1]) / 2
        assert quotients[:2] == pytest.approx(rates[:2], rel=2e-3)
        if level.incidence.dim > 1:
            assert quotients[2] == pytest.approx(rates[2], rel=2e-3)
        again = context.solve_on(level, sites, found.point.u).point
        assert again.value == pytest.approx(found.point.value, rel=1e-6)


def test_without_rules_a_piecewise_constant_unknown_keeps_its_cells():
    with level_of(heater, n=8, method="auto") as level:
        context, found = solved(level, discs(level, (0.6, 0.5, 0.3)), Rules())
        assert Fitting(context, 0).best(found) == replace(found, unfitted=PIECEWISE_CONSTANT)


@pytest.mark.parametrize("large", [12_000, 0])
def test_a_ring_gets_two_smooth_loops_at_no_loss(large):
    with level_of(heater, n=32, method="auto") as level:
        ring = discs(level, (0.55, 0.5, 0.35)) & ~discs(level, (0.55, 0.5, 0.15))
        found, fit = fitted(level, ring, Rules(0.1, 1, True), fit=FitOptions(large=large))
        assert min(map(sharpest, outline(found))) > 100
        hole, rim = sorted(outline(fit), key=area)
        assert max(sharpest(hole), sharpest(rim)) < 36  # as on a least ball: 1/32 over 0.05
        assert area(hole) < 0
        assert area(rim) + area(hole) == pytest.approx(fit.cost, rel=1e-12)
        assert fit.value < found.value * (1 + 1e-4)
        assert len(np.unique(fit.point.u)) == 2


@pytest.mark.parametrize("problem", [heater, bump])
def test_a_disc_of_the_least_size_does_not_shrink(problem):
    """It lies where it is worth little, and is given up unless there is that rule."""
    with level_of(problem, n=32, method="auto") as level:
        sites = discs(level, (0.2, 0.5, 0.115), (0.7, 0.5, 0.16))
        found, fit = fitted(level, sites, Rules(min_size=0.18))
        _, free = fitted(level, sites, Rules(pieces=2))
        first, kept, shrunk = (min(map(area, outline(each))) for each in (found, fit, free))
        assert shrunk < 0.7 * np.pi * 0.09**2
        assert np.pi * 0.09**2 < kept < 1.05 * first
        assert fit.value < found.value


def test_a_gap_of_the_least_size_does_not_close():
    with level_of(heater, n=32, method="auto") as level:
        sites = discs(level, (0.65, 0.3, 0.13), (0.65, 0.7, 0.13))
        widest = []
        for rules in (Rules(min_size=0.12), Rules(pieces=2)):
            one, other = outline(fitted(level, sites, rules)[1])
            one, other = one @ [1, 1j], other @ [1, 1j]
            a, b = divmod(np.abs(one[:, None] - other).argmin(), len(other))
            # The balls that reach the narrowest place from along the gap.
            along = 1j * (one[a] - other[b]) / abs(one[a] - other[b])
            centres = (one[a] + other[b]) / 2 + np.linspace(-0.06, 0.06) * along
            widest.append(np.abs(centres[:, None] - np.append(one, other)).min(axis=1).max())
        assert widest[0] > 0.06 - 0.1 / 32 > widest[1]  # to a tenth of a cell; the rule allows one


def test_a_place_that_cannot_be_widened_is_left_and_the_rest_is_smoothed():
    with level_of(heater, n=32, method="auto") as level:
        sites = discs(level, (0.2, 0.5, 0.08), (0.7, 0.5, 0.2))
        # A ball just fits into the small disc, whose cells go by their centres.
        size = next(d for d in np.arange(0.24, 0, -0.001) if not Rules(d).broken_by(level, sites))
        tuning = {
            "fit": FitOptions(large=0),
            "smoothing": SmoothingOptions(pushes=1, corrections=0),
        }
        _, fit = fitted(level, sites, Rules(size), **tuning)
        small, large = sorted(outline(fit), key=area)
        assert sharpest(large) < 20 < 50 < sharpest(small)


@pytest.mark.mpi
@pytest.mark.parametrize("large", [12_000, 0])
def test_the_fit_is_that_of_one_rank(comm, large):
    values = []
    for each in (comm, MPI.COMM_SELF):
        options = DiscreteOptions(copied_nodes=large)
        with level_of(heater, comm=each, n=16, method="auto", discrete=options) as level:
            sites = discs(level, (0.3, 0.5, 0.13), (0.7, 0.5, 0.17))
            values.append(fitted(level, sites, Rules(0.18), fit=FitOptions(large=large))[1].value)
    assert values[0] == pytest.approx(values[1], rel=1e-9)


@pytest.mark.parametrize(("dim", "n"), [(2, 8), (3, 6)])
def test_facets_stay_on_their_wall(dim, n):
    with level_of(wall, dim=dim, n=n, method="auto") as level:
        found, fit = fitted(level, discs(level, (0.4, 1, 0.3)), Rules(pieces=1))
        assert fit.value < found.value
        assert fit.level.centres[:, 1] == pytest.approx(1, abs=1e-14)
        assert fit.level.vertices.measure == pytest.approx(1, rel=1e-12)


def test_a_run_that_is_stopped_in_its_fit_ends_the_same(tmp_path):
    options = {"n": 12, "K": 0.2, "min_size": 0.25, "uniform": True}
    tuning = {
        "discrete": DiscreteOptions(copied_nodes=0),
        "solvers": SolverOptions(fit=FitOptions(steps=3)),
    }
    whole = tuned(heater, **options, **tuning)
    steps = np.flatnonzero(np.asarray(whole.history["phase"]) == "fit") + 1
    assert len(steps) > 4

    def stop(row):
        if row.step == steps[4]:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        tuned(heater, out=tmp_path, callback=stop, **options, **tuning)
    resumed = tuned(heater, out=tmp_path, resume=True, **options, **tuning)
    assert resumed.summary["fit"] == whole.summary["fit"]
    assert resumed.objective == pytest.approx(whole.objective, rel=1e-9)
    assert resumed.summary["certificate"]["bound"] <= resumed.objective
