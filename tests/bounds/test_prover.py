"""Recognising a problem, and the bounds by rearrangement and by shares."""

import math
from itertools import combinations

import numpy as np
import pytest
import ufl
from dolfinx import fem
from tools import CONTROL, dense_quadratic, level_of, torsion
from ufl import dx, grad, inner

import app
from app.bounds import enclosing, reading, shares, sharing
from app.bounds.cells import Cells
from app.bounds.cost import Cost
from app.bounds.energy import Energy
from app.bounds.prover import Prover
from app.bounds.rearrangement import rearranged
from app.core import parallel
from app.core.errors import Unsuitable
from app.problem.domain import groups_of
from app.protocols import Budget
from app.solvers import newton

HELD = {None: 0.0}


def cells_of(level):
    return Cells(groups_of(level.domain).grouped, 1.0)


def ball(dim, K):
    radius = (3 * K / (4 * math.pi)) ** (1 / 3)
    return -[K**3 / 24, K**2 / (16 * math.pi), 2 * math.pi * radius**5 / 45][dim - 1]


@pytest.mark.parametrize("dim", [1, pytest.param(2, marks=pytest.mark.mpi), 3])
def test_rearrangement_gives_the_ball_for_an_even_load(comm, dim):
    with level_of(torsion, comm=comm, dim=dim, n=3) as level:
        u = level.problem.u
        energy = Energy(level, (3 * grad(u) ** 2 / 2 + 2 * u) * dx, 1.0, HELD)
        bound = rearranged(energy, cells_of(level), Budget(0.1)).bound
        assert bound == pytest.approx(1 + 4 / 3 * ball(dim, 0.1), abs=1e-12)


def test_rearrangement_is_sharp_for_a_peak():
    """For g = 1 - 4 |x - 1/2| on (0.3, 0.7), the flux is r - 2 r² at the distance r."""
    with level_of(torsion, dim=1, n=16) as level:
        u, x = level.problem.u, level.domain.x[0]
        g = ufl.max_value(1 - 4 * abs(x - 0.5), 0)
        energy = Energy(level, (grad(u) ** 2 / 2 - g * u) * dx, 0.0, HELD)
        best = -(0.2**3 / 3 - 0.2**4 + 4 * 0.2**5 / 5)
        assert 1.01 * best < rearranged(energy, cells_of(level), Budget(0.4)).bound < best
        with pytest.raises(Unsuitable, match="whole boundary"):
            rearranged(Energy(level, u**2 * dx, 0.0, {1: 0}), cells_of(level), Budget(0.4))


@pytest.mark.mpi
def test_the_data_are_those_that_dolfinx_integrates(comm):
    with level_of(torsion, comm=comm, n=4) as level:
        u, (x, y), domain = level.problem.u, level.domain.x, level.domain
        table = level.space.function("d", np.sin(9 * level.space.points[: level.space.owned, 0]))
        a = 2 + ufl.tanh(x) * ufl.atan2(y, 2) + domain.piecewise({"domain": 0.5})
        g = domain.constant([1, 2])[1] * table + ufl.conditional(x > 2, 1, y) ** 1.5
        form = inner(a * grad(u), grad(u)) / 4 * dx + (ufl.exp(y) * u - g) ** 2 * domain.dx(
            "domain"
        )
        cells = cells_of(level)
        cells = cells.finer(cells.corners[:, 0, 0] < 0.5)[0]
        energy = Energy(level, form, 0.0, HELD)
        reading.check_energy(energy, cells_of(level), 1.0)
        parts, found = enclosing.enclosed(energy, cells)
        data, weights = found[:3], np.array([1, 0.3, 0.7])
        middle, doubt = (
            parallel.total(comm, weights @ np.array(table) @ parts.sizes)
            for table in ([x.corners.mean(axis=0) for x in data], [x.radius for x in data])
        )
        mixed = (a / 2 + 0.3 * 2 * ufl.exp(2 * y) + 0.7 * 2 * ufl.exp(y) * g) * dx(degree=8)
        wanted = parallel.total(comm, fem.assemble_scalar(fem.form(mixed)))
        assert abs(middle - wanted) <= doubt < 1e-3 * wanted


OTHERS = {
    "quartic": lambda u, d: u**4 * dx,
    "a root": lambda u, d: ufl.sqrt(1 + grad(u) ** 2) * dx,
    "a step in u": lambda u, d: ufl.conditional(u > 0, u, 2 * u) * dx,
    "a quotient": lambda u, d: 1 / (1 + u) * dx,
    "anisotropic": lambda u, d: u.dx(0) ** 2 * dx,
    "skew": lambda u, d: u.dx(0) * u.dx(1) * dx,
    "a drift": lambda u, d: u.dx(0) * u * dx,
    "a flux": lambda u, d: d.x[0] * u.dx(0) * dx,
    "concave in a corner": lambda u, d: (d.x[0] + d.x[1] - 0.01) * u**2 * dx,
    "no stiffness in a corner": lambda u, d: -1.01 * d.x[0] * d.x[1] * grad(u) ** 2 * dx,
    "the mesh's size": lambda u, d: ufl.CellDiameter(d.mesh) * u * dx,
    "interior facets": lambda u, d: ufl.avg(u) * d.dS(),
    "a gradient on the boundary": lambda u, d: grad(u) ** 2 * d.ds("top"),
    "a concave spring": lambda u, d: -(u**2) * d.ds("top"),
}


@pytest.mark.parametrize("name", OTHERS)
def test_no_other_term_passes_for_an_energy(name):
    with level_of(torsion, n=3) as level, pytest.raises(Unsuitable):
        u = level.problem.u
        energy = Energy(level, grad(u) ** 2 * dx + OTHERS[name](u, level.domain), 0.0, HELD)
        enclosing.enclosed(energy, cells_of(level))
        enclosing.enclosed(energy, cells_of(level), outer=True)


def test_a_term_that_is_not_plainly_convex_leaves_no_bound():
    def define(domain):
        u = domain.function()
        return app.Problem(u, (grad(u) ** 2 + u * u.dx(0) - u) * dx)

    with level_of(define, dim=1, n=8) as level:
        free = newton.minimise_on(
            level.objective, level.objective.movable, np.zeros(9), lambda: None
        )
        prover = Prover([level], HELD, Budget(0.25))
        proof = prover.prove(level, level.objective.origin, free.point, None, 0.0)
        assert proof.bound is None and "not plainly convex" in proof.doubt


def control(**more):
    def define(domain):
        parameters = {"target": None, "alpha": 1e-4, "beta": 1e-7}
        problem = app.problem.file.load_problem(domain.mesh.comm, CONTROL).state(domain, parameters)
        return app.Problem(**vars(problem) | more)

    return define


def enumerated(level, budget):
    """The best point over all supports."""
    objective, incidence = level.objective, level.incidence
    nodes, found = np.flatnonzero(objective.movable), []
    hessian, load = dense_quadratic(objective)
    for count in range(1, len(nodes)):
        for chosen in map(list, combinations(range(len(nodes)), count)):
            mask = np.isin(np.arange(len(objective.lower)), nodes[chosen]) | objective.pinned
            if (measure := incidence.measure_of(mask)) <= budget.K + 1e-9:
                gain = load[chosen] @ np.linalg.solve(hessian[np.ix_(chosen, chosen)], load[chosen])
                found.append((budget.price * measure - gain / 2, mask))
    found.sort(key=lambda each: each[0])
    # Bounds and an L1 term only raise a value, so the first few hold the best or a near one.
    points = [newton.minimise_on(objective, m, 0.0 * m, lambda: None).point for _, m in found[:12]]
    return min(points, key=lambda p: budget.value(level, p))


@pytest.mark.parametrize(
    "more",
    [
        {},
        {"bounds": (-8, np.inf), "l1": 1e-4},
        {"dirichlet": {"left": 0, "right": -9}, "price": 0.01},
    ],
    ids=["plain", "kinks", "held"],
)
def test_no_shares_and_no_adjoint_prove_more_than_enumeration_finds(more):
    budget, rng = Budget(0.5, more.get("price", 0.0)), np.random.default_rng(1)
    with level_of(control(**more), dim=1, n=10) as level:
        objective, best = level.objective, enumerated(level, budget)
        value = budget.value(level, best)
        free = newton.minimise_on(objective, objective.movable, best.u, lambda: None).point
        options = sharing.SharingOptions(steps=25)
        with Cost(level) as cost:
            steps = list(sharing.steps(cost, budget, best.u, lambda: None, options))
            last = steps[-1]
            assert free.value < last.bound <= last.value <= value
            assert last.value - last.bound < 0.01 * (value - free.value)
            for noise in [1e-3, 0.1, 1.0] * 4:
                z = last.shares * np.exp(noise * rng.standard_normal(10))
                u = objective.clip(last.point.u * (1 + noise * rng.standard_normal(11)))
                height, gradient = shares.tangent(cost, objective.evaluate(u))
                with sharing.Shared(cost, z, lambda: None, options) as shared:
                    dual = shared.dual(u, gradient)
                    # The relaxed value is the sharper test: it lies below the best.
                    assert (
                        -np.inf
                        < shares.lower_bound(cost, height, gradient, dual, budget)
                        <= last.value
                    )
                    wrong = dual._replace(w=0.9 * dual.w)
                    assert shares.lower_bound(cost, height, gradient, wrong, budget) == -np.inf
        kinds = []
        held = more.get("dirichlet", HELD)
        prover = Prover([level], held, budget, report=lambda b, _: kinds.append(b.kind))
        bound = prover.prove(level, best, free, free.value, 0.0).bound
        assert free.value < bound.value < value and bound.holds_for == "mesh"
        assert ("calibration" in kinds) == ("dirichlet" not in more)
