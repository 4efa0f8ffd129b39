"""Supports under rules of shape, judged from the result's own functions."""

import signal
from itertools import product

from mpi4py import MPI

import numpy as np
import pytest
from dolfinx.mesh import compute_midpoints, create_interval
from scipy.optimize import lsq_linear
from scipy.sparse.csgraph import connected_components
from scipy.spatial.distance import cdist
from tools import POISSON, dense_quadratic, level_of
from ufl import ds, dx, grad, inner, sin

import app
from app.cli.overview import overview
from app.core.errors import Interrupted


def steered(domain, alpha=1e-5, waves=6.3, top=np.inf, **rules):
    u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
    x = domain.x
    target = sin(domain.constant(waves) * x[0]) * (1 + x[0]) / 6
    target *= sin(6.3 * x[1]) if domain.dim > 1 else 1
    cost = ((y - target) ** 2 + domain.constant(alpha) * u**2) / 2 * dx
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    bounds = (0 if top < np.inf else -top, top)
    return app.Problem(u, cost, state=y, equation=equation, bounds=bounds, **rules)


def warmed(domain):
    """From the boundary, in time."""
    u, y = domain.function("u", 0, on=domain.ds()), domain.function("y")
    v, time = domain.test_function(), domain.time(1.0, 3)
    heat = ((y - time.previous(y)) / time.dt * v + inner(grad(y), grad(v))) * dx - u * v * ds
    cost = (y - time.t * domain.x[0]) ** 2 * dx + 0.01 * u**2 * ds
    return app.Problem(u, cost, K=1.5, state=y, equation=heat, time=time, dirichlet=[])


class Layout:
    """A serial result's support, with every distance between its cells."""

    def __init__(self, result):
        V = result.support.function_space
        mesh, cells = V.mesh, np.arange(len(V.dofmap.list), dtype=np.int32)
        self.inside = result.support.x.array[V.dofmap.list[:, 0]] > 0
        centres = compute_midpoints(mesh, mesh.topology.dim, cells)
        self.distances = cdist(centres, centres)
        self.diameters = mesh.h(mesh.topology.dim, cells)
        corners = mesh.geometry.dofmaps[0][self.inside]
        touch = (corners[:, None, :, None] == corners[None, :, None, :]).any(axis=(2, 3))
        self.count, self.labels = connected_components(touch)

    def has_size(self, size):
        for side in (self.inside, ~self.inside):
            core = side & (self.distances[:, ~side] > size / 2).all(axis=1)
            nearest = self.distances[:, core].min(axis=1, initial=np.inf)
            if (nearest > size / 2 + 1.001 * self.diameters)[side].any():
                return False
        return True

    def is_uniform(self, u):
        values = u.x.array[u.function_space.dofmap.list[:, 0]][self.inside]
        return all(np.ptp(values[self.labels == piece]) == 0 for piece in range(self.count))


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (steered, {"n": 24, "min_size": 0.15}),
        (steered, {"n": 24, "K": 0.1, "min_size": 0.12, "parameters": {"alpha": 1e-7, "top": 30}}),
        (steered, {"n": 20, "pieces": 1}),
        (steered, {"n": 20, "pieces": 3, "uniform": True, "min_size": 0.15}),
        (steered, {"n": 20, "uniform": True, "adapt": 1}),
        (steered, {"dim": 1, "n": 64, "min_size": 0.06, "pieces": 2}),
        (steered, {"dim": 3, "n": 6, "min_size": 0.36, "pieces": 2}),
        (warmed, {"n": 12, "min_size": 0.3, "pieces": 2, "uniform": True}),
        (POISSON, {"n": 24, "min_size": 0.25}),
        (POISSON, {"n": 24, "pieces": 1, "K": 0.4}),
    ],
    ids=lambda value: "-".join(value) if isinstance(value, dict) else "",
)
def test_the_rules_are_kept(problem, options):
    result = app.solve(problem, **options)
    layout = Layout(result)
    assert result.feasible and result.converged and result.summary["rules"]["broken"] == []
    assert 0.5 * result.K < result.support_measure <= result.K
    assert layout.count == result.summary["piece_count"] <= options.get("pieces", np.inf)
    assert "min_size" not in options or layout.has_size(options["min_size"])
    if options.get("uniform"):
        assert all(map(layout.is_uniform, np.atleast_1d(result.u)))
    if problem is not POISSON and not result.summary["fit"]:  # a bound is for its own mesh
        assert result.certificate["bound"] <= result.summary["rules"]["objective_without"]


def test_the_check_sees_what_a_run_without_rules_breaks():
    result = app.solve(steered, n=24, parameters={"alpha": 1e-7})
    layout = Layout(result)
    assert layout.count > 4 and not layout.has_size(0.12) and not layout.is_uniform(result.u)
    assert "rules" not in result.summary and result.summary["feasible"]


def best_by_enumeration(parameters, cells, most, size=1, pieces=np.inf, uniform=False):
    """On the interval, with runs of at least `size` cells; one at an end may be half a ball."""
    mesh = create_interval(MPI.COMM_SELF, cells, [0, 1])
    with level_of(steered, mesh, parameters=parameters) as level:
        hessian, load = dense_quadratic(level.objective)
        order = np.argsort(level.centres[:, 0])
        origin = level.objective.origin.value
    root = np.linalg.cholesky(hessian[order][:, order]).T
    data = np.linalg.solve(root.T, load[order])
    best = origin
    for support in map(np.array, product([False, True], repeat=cells)):
        runs = np.split(np.arange(cells), np.flatnonzero(np.diff(support)) + 1)
        short = [len(run) < (size + 1) // 2 for run in (runs[0], runs[-1])]
        parts = [run for run in runs if support[run[0]]]
        if any(short) or any(len(run) < size for run in runs[1:-1]):
            continue
        if 0 < support.sum() <= most and len(parts) <= pieces:
            columns = [root[:, run].sum(axis=1) for run in parts] if uniform else root.T[support]
            residual = lsq_linear(np.transpose(columns), data).cost
            best = min(best, origin + residual - data @ data / 2)
    return best


@pytest.mark.parametrize(
    "rules",
    [
        {"pieces": 1},
        {"pieces": 2},
        {"uniform": True},
        {"min_size": 0.25},
        {"pieces": 2, "uniform": True},
    ],
    ids="-".join,
)
def test_tiny_meshes_give_the_optimum(rules):
    parameters = {"waves": 11}
    result = app.solve(steered, dim=1, n=12, K=0.5, fit=False, parameters=parameters, **rules)
    size = 3 if "min_size" in rules else 1
    others = {name: value for name, value in rules.items() if name != "min_size"}
    best = best_by_enumeration(parameters, 12, 6, size, **others)
    assert result.objective == pytest.approx(best, rel=1e-8)


@pytest.mark.mpi
@pytest.mark.three
@pytest.mark.parametrize("rules", [{"min_size": 0.2}, {"pieces": 2, "uniform": True}], ids="-".join)
def test_other_ranks_resume_to_the_same_end(folder, rules):
    options = {"n": 14, "fit": False, **rules}
    whole = app.solve(steered, comm=MPI.COMM_SELF, **options)
    middle = whole.history["phase"].index("shape") + 2

    def stop(row):
        if row.step == middle:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted):
        app.solve(steered, out=folder, callback=stop, **options)
    resumed = app.solve(steered, out=folder, resume=True, **options)
    assert resumed.history["objective"] == pytest.approx(whole.history["objective"], rel=1e-6)


def test_the_summary_says_what_the_rules_cost(folder):
    result = app.solve(
        steered, n=20, parameters={"pieces": 4, "uniform": True}, pieces=3, fit=False
    )
    text = overview([result], folder, 1.0)
    assert "at most 3 pieces, one value on each piece: met; they cost at most" in text
    free = app.solve(steered, n=20)
    assert 0 < result.objective - free.objective <= result.objective - result.certificate["bound"]


def test_boundary_values_that_break_a_rule_leave_the_result_infeasible(folder):
    def held(domain):
        u = domain.function()
        return app.Problem(u, grad(u) ** 2 * dx, dirichlet={"left": 1, "right": 1})

    result = app.solve(held, dim=1, n=20, K=0.5, pieces=1)
    assert result.support_measure <= 0.5 and not result.feasible
    assert "NOT MET: at most 1 piece" in overview([result], folder, 1.0)


@pytest.mark.parametrize(
    ("problem", "options", "words"),
    [
        (steered, {"min_size": 0.3, "method": "dc"}, "knows no min_size"),
        (
            steered,
            {"parameters": {"pieces": 2, "uniform": True}, "method": "l1"},
            "no pieces and un",
        ),
        (steered, {"min_size": 0.06}, "too coarse.* Raise it to 0.092, or raise --refine by 1"),
        (steered, {"min_size": 0.6}, "K = 0.25 is too small.* takes 0.283"),
        (steered, {"pieces": 0}, "--pieces must be a positive whole number"),
        (steered, {"parameters": {"min_size": -1}}, "min_size must be a positive"),
        (POISSON, {"uniform": True}, "uniform needs a piecewise constant"),
        (warmed, {"dim": 1, "min_size": 0.3}, "on points"),
    ],
)
def test_what_cannot_be_kept_is_refused_by_name(problem, options, words):
    with pytest.raises(app.InputError, match=words):
        app.solve(problem, n=10, **options)
