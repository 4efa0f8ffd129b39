"""Vectors, several unknowns, weights, prices, L1 terms and boundary values, with each method."""

from mpi4py import MPI

import numpy as np
import pytest
from tools import ROOT, extremes, torsion, tuned
from ufl import as_vector, ds, dx, grad, inner, sin

import app
from app.solvers.few.options import FewOptions
from app.solvers.options import SolverOptions

INSULATION = ROOT / "problems/insulation.py"


def stiffness(u):
    return inner(grad(u), grad(u)) / 2 * dx


def steered(domain, degrees=(0,), shape=(), **more):
    """Each component drives the state with the same share, and all together as one scalar."""
    unknowns = [domain.function(f"u{i}", degree, shape) for i, degree in enumerate(degrees)]
    parts = [part for u in unknowns for part in (list(u) if shape else [u])]
    y, v = domain.function("y"), domain.test_function()
    equation = (inner(grad(y), grad(v)) - sum(parts) / len(parts) ** 0.5 * v) * dx
    cost = (y - sin(5 * domain.x[0]) * domain.x[1]) ** 2 + 1e-4 * sum(p**2 for p in parts)
    return app.Problem(unknowns, cost * dx, state=y, equation=equation, **more)


@pytest.mark.parametrize("method", ["auto", "dc"])
@pytest.mark.parametrize("degree", [0, 1])
def test_components_and_lists_share_one_support(degree, method):
    # Its limit on work would end the search among few sites sooner where they have more values.
    unlimited = SolverOptions(few=FewOptions(work=1e15, kicks=4))

    def solve(degrees, shape=()):
        parameters = {"degrees": degrees, "shape": shape}
        return tuned(
            steered,
            n=3,
            refine=1,
            method=method,
            fit=False,
            parameters=parameters,
            solvers=unlimited,
        )

    scalar, vector, pair = solve([degree]), solve([degree], (2,)), solve([degree] * 2)
    assert vector.objective == pytest.approx(scalar.objective, rel=1e-8)
    assert pair.objective == pytest.approx(scalar.objective, rel=1e-8)
    assert pair.support_measure == pytest.approx(scalar.support_measure)
    assert pair.u[0].x.array == pytest.approx(pair.u[1].x.array)


@pytest.mark.mpi
def test_a_linear_and_a_constant_unknown_together():
    options = {"n": 3, "refine": 1, "method": "dc", "parameters": {"degrees": (1, 0)}}
    result, alone = (app.solve(steered, comm=comm, **options) for comm in (None, MPI.COMM_SELF))
    assert result.objective == pytest.approx(alone.objective, rel=1e-8)
    linear, constant = (f.x.array[f.function_space.dofmap.list] != 0 for f in alone.u)
    assert np.array_equal(linear.any(axis=1) | constant[:, 0], alone.support.x.array > 0)
    assert linear.any()
    assert alone.feasible
    assert app.taylor_test(steered, n=4, parameters={"degrees": (1, 0), "shape": (2,)}).passed


@pytest.mark.parametrize("problem", [steered, ROOT / "problems/boundary.py"])
def test_the_papers_methods_stay_above_the_proven_bound(problem):
    best, paper, l1 = (app.solve(problem, n=8, method=m) for m in ("auto", "dc", "l1"))
    for result in (paper, l1):
        assert result.converged
        assert result.feasible
        assert result.support_measure > 0.7 * result.K
    assert best.certificate["bound"] <= best.objective <= paper.objective <= l1.objective


def test_a_vector_energy_is_the_scalar_one_turned():
    def define(domain):
        u = domain.function(shape=(2,))
        return app.Problem(u, stiffness(u) - inner(as_vector([0.6, -0.8]), u) * dx)

    scalar, vector = (app.solve(p, n=8, refine=1) for p in (torsion, define))
    assert vector.objective == pytest.approx(scalar.objective, rel=1e-8)


def loaded(**more):
    def define(domain):
        u = domain.function()
        given = {name: value(domain) if callable(value) else value for name, value in more.items()}
        return app.Problem(u, stiffness(u) - u * dx, **given)

    return define


def test_a_weight_moves_the_support_to_where_it_is_cheap():
    """An interval from 0 to L costs L + 2 L^2, and gives -L^3 / 24."""
    result = app.solve(loaded(weight=lambda d: 1 + 4 * d.x[0], K=1), dim=1, n=64)
    assert result.objective == pytest.approx(-(0.5**3) / 24, rel=2e-3)
    assert (result.support_measure, result.summary["domain_measure"]) == pytest.approx((1, 3))


@pytest.mark.parametrize("method", ["auto", "dc"])
def test_an_l1_term_weakens_the_load(method):
    result = app.solve(loaded(l1=0.75, K=0.5), dim=1, n=64, method=method)
    assert result.objective == pytest.approx(
        -(0.25**2) * 0.5**3 / 24, rel=0.1 if method == "dc" else 2e-3
    )
    assert result.summary["optimality"]["selected_support"] < 1e-6


@pytest.mark.parametrize(("price", "measure"), [(1 / 23, 0), (1 / 25, 1)])
def test_a_price_chooses_between_all_and_nothing(price, measure):
    """-L^3 / 24 + price L is concave."""
    result = app.solve(loaded(price=price), dim=1, n=64)
    assert result.support_measure == pytest.approx(measure)
    assert result.objective == pytest.approx(measure * (price - 1 / 24), abs=2e-5)


def bernoulli(domain, value=1.0, **more):
    u = domain.function()
    return app.Problem(u, stiffness(u), dirichlet={"left": value, "right": 0}, **more)


@pytest.mark.parametrize(("K", "length"), [(None, 0.25), (0.125, 0.125)])
def test_bernoullis_problem(K, length):
    """A ramp of length L costs 1 / 2L + 8 L."""
    result = app.solve(bernoulli, dim=1, n=128, parameters={"price": 8, "K": K})
    assert result.objective == pytest.approx(0.5 / length + 8 * length, rel=1e-3)
    assert result.history["objective"][-1] == result.objective


@pytest.mark.mpi
@pytest.mark.parametrize("method", ["auto", "dc", "l1"])
def test_boundary_values_count_towards_the_budget(method):
    """The small values are the first that a method would drop if it could."""

    def define(domain):
        return bernoulli(domain, 1e-3 + domain.x[1] ** 4, K=0.4)

    result = app.solve(define, n=5, refine=1, method=method)
    assert result.converged
    assert result.feasible
    assert extremes(result.u)[1] == pytest.approx(1.001)
    with pytest.raises(app.InputError, match="too small for the boundary values"):
        app.solve(define, n=5, K=0.1, method=method)


def test_the_insulating_ring():
    result = app.solve(INSULATION, n=48)
    ring = np.pi / np.log(np.sqrt(0.01 + 0.25 / np.pi) / 0.1)
    assert result.objective == pytest.approx(ring, rel=0.015)


def on_facets(domain, measure=ds, **more):
    u = domain.function(**{"degree": 0, "on": domain.ds("top")} | more)
    return app.Problem(u, (u - 1) ** 2 * measure)


def without_cost(domain, **more):
    p = steered(domain)
    return app.Problem(p.u, (p.state - 1) ** 2 * dx, state=p.state, equation=p.equation, **more)


def apart(domain):
    u, w = domain.function(degree=0), domain.function(degree=0, on=domain.ds())
    return app.Problem([u, w], u**2 * dx + w**2 * ds)


@pytest.mark.parametrize(
    ("define", "options", "cause"),
    [
        (loaded(price=1), {"method": "dc"}, "knows no price"),
        (loaded(price=-1), {}, "price must be"),
        (loaded(weight=lambda d: d.x[0] - 0.5), {}, "weight must be positive"),
        (lambda d: bernoulli(d, bounds=(0, 0.5)), {}, "outside its bounds"),
        (lambda d: on_facets(d, degree=1), {}, "degree=0"),
        (lambda d: on_facets(d, dx), {}, "over ds"),
        (lambda d: on_facets(d, on=dx), {}, "region"),
        (apart, {}, "same facets"),
        (lambda d: app.Problem(u := d.function(degree=2), u**2 * dx), {}, "Only a state"),
        (without_cost, {}, "finite bounds"),
        (lambda d: without_cost(d, bounds=(0, 1)), {"method": "l1"}, "need a cost"),
    ],
)
def test_what_cannot_work_is_refused_by_name(define, options, cause):
    with pytest.raises(app.InputError, match=cause):
        app.solve(define, n=4, **options)
