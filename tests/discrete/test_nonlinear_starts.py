"""Nonlinear states for which zero is no start, and laws whose derivatives are 0/0 at zero."""

from functools import partial

import numpy as np
import pytest
import ufl
from basix.ufl import element, mixed_element
from tools import extremes, level_of
from ufl import ds, dx, grad, inner

import app
from app.discrete.unknowns.functions import functions

SIGMA = 5.67e-8


def parts(domain):
    return domain.function("u", degree=0), domain.function("y"), domain.test_function()


def at_rest(define, **options):
    """The state for u = 0, checked against the forms."""
    with level_of(define, **({"n": 4} | options)) as level:
        level.discretisation.verify(level.objective.origin)
        return functions(level, level.objective.origin)["state"]


def tracked(domain, u, y, equation, target, alpha, **more):
    cost = (y - domain.constant(target)) ** 2 + domain.constant(alpha) * u**2
    return app.Problem(u, cost / 2 * dx, K=0.2, state=y, equation=equation, **more)


def radiating(domain, zero=0.0, room=300.0):
    """A plate with T = y + zero, which has no boundary values."""
    u, y, v = parts(domain)
    flux = 0.8 * SIGMA * ((y + domain.constant(zero)) ** 4 - domain.constant(room**4))
    equation = (15 * inner(grad(y), grad(v)) - u * v) * dx + flux * v * ds
    return tracked(domain, u, y, equation, 400 - zero, 1e-6, state_dirichlet={})


def silicon(domain, zero=0.0, **more):
    """Its conductivity has no value at 0 K."""
    u, y, v = parts(domain)
    equation = (45000 / (y + domain.constant(zero)) * inner(grad(y), grad(v)) - u * v) * dx
    rim = dict.fromkeys(["left", "right", "top", "bottom"], 300 - zero)
    return tracked(domain, u, y, equation, 320 - zero, 1e-9, state_dirichlet=rim, **more)


@pytest.mark.mpi
@pytest.mark.parametrize("zero", [0.0, 273.15, 293.15])
def test_a_radiating_plate_rests_at_the_positive_root(comm, zero):
    state = at_rest(radiating, comm=comm, parameters={"zero": zero, "room": 293.15})
    assert extremes(state) == pytest.approx([293.15 - zero] * 2, abs=1e-10)


@pytest.mark.parametrize(("define", "value"), [(radiating, 23.259355), (silicon, 49.879814)])
def test_kelvin_and_celsius_give_one_result(define, value):
    kelvin, celsius = (app.solve(define, n=12, parameters={"zero": z}) for z in (0.0, 273.15))
    assert kelvin.converged
    assert [kelvin.objective, celsius.objective] == pytest.approx([value, value], rel=1e-6)
    assert kelvin.state.x.array == pytest.approx(celsius.state.x.array + 273.15, rel=1e-7)


def test_an_objective_needs_no_value_at_zero():
    def define(domain):
        u, T, v = parts(domain)
        cost = (1e4 * (T / 320 - ufl.ln(T / 320) - 1) + 1e-4 * u**2) * dx
        equation = (inner(grad(T), grad(v)) - u * v) * dx
        return app.Problem(u, cost, state=T, equation=equation, state_dirichlet={"left": 300})

    with level_of(define, n=4) as level:
        assert level.objective.origin.value == pytest.approx(1e4 * (np.log(16 / 15) - 1 / 16))


def test_a_guess_chooses_the_root():
    def bistable(domain, guess):
        u, y, v = parts(domain)
        equation = (inner(grad(y), grad(v)) + (y**3 - y - u) * v) * dx
        more = {"state_dirichlet": {}, "guess": guess}
        return app.Problem(u, (y**2 + u**2) * dx, state=y, equation=equation, **more)

    for guess, root in ((None, 0), (-3, -1), (lambda x: 2 + x[0], 1)):
        assert extremes(at_rest(partial(bistable, guess=guess))) == pytest.approx([root, root])
    with pytest.raises(app.InputError, match=r"no solution .* u = 0.*guess"):
        at_rest(lambda domain: silicon(domain, guess=0))


def test_an_offset_does_not_loosen_the_tolerance():
    """With k = exp(d) for d = p - offset, exp(d) is linear in x; Newton's steps end early only if
    they go by the size of p."""

    def define(domain, offset):
        u, p, v = parts(domain)
        d = (p - domain.constant(offset)) * 1e3
        equation = (ufl.exp(d) * inner(grad(d), grad(v)) - u * v) * dx
        ends = {"left": offset, "right": offset + 2e-3}
        return app.Problem(u, (d**2 + u**2) * dx, state=p, equation=equation, state_dirichlet=ends)

    plain, high = (at_rest(define, dim=1, n=16, parameters={"offset": p}) for p in (0.0, 1e5))
    x = plain.function_space.tabulate_dof_coordinates()[:, 0]
    assert 1e3 * plain.x.array == pytest.approx(np.log(1 + x * (np.e**2 - 1)), abs=1e-5)
    assert high.x.array - 1e5 == pytest.approx(plain.x.array, abs=2e-10)


def test_an_offset_does_not_drown_the_response_of_a_linear_state():
    def define(domain, offset):
        u, p, v = parts(domain)
        d = (p - domain.constant(offset)) * 1e3
        equation = (inner(grad(d), grad(v)) - u * v) * dx + d * v * ds
        cost = ((d - 1) ** 2 + 1e-4 * u**2) * dx
        return app.Problem(u, cost, state=p, equation=equation, state_dirichlet={})

    plain, high = (app.solve(define, n=16, parameters={"offset": p}) for p in (0.0, 1e5))
    assert high.summary["lower_bound"] == pytest.approx(plain.summary["lower_bound"], rel=1e-6)


def test_a_plate_in_time_starts_from_its_initial_values():
    def define(domain):
        (u, T, v), time = parts(domain), domain.time(1.0, 3)
        rate = (T - time.previous(T)) / time.dt - u
        equation = (rate * v + inner(grad(T), grad(v))) * dx + SIGMA * (T**4 - 300**4) * v * ds
        cost = ((T - 300 - 20 * domain.x[0]) ** 2 + 1e-4 * u**2) / 2 * dx
        more = {"state_dirichlet": {}, "time": time, "initial": 300}
        return app.Problem(u, cost, K=0.2, state=T, equation=equation, **more)

    assert app.solve(define, n=12).objective == pytest.approx(8.8710115, rel=1e-6)


def test_a_mixed_state_finds_the_pressure_of_a_gas():
    def define(domain):
        mixed = mixed_element([element("RT", "triangle", 1), element("DG", "triangle", 0)])
        u, w = domain.function("u", 0), domain.function("w", element=mixed)
        (q, p), (r, v) = ufl.split(w), ufl.split(domain.test_function(w))
        equation = (1e5 / p * inner(q, r) - p * ufl.div(r) + (ufl.div(q) - u) * v) * dx
        equation += 2e5 * inner(r, ufl.FacetNormal(domain.mesh)) * ds
        return app.Problem(u, (p**2 + u**2) * dx, state=w, equation=equation, state_dirichlet={})

    assert at_rest(define, n=2).sub(1).collapse().x.array == pytest.approx(2e5, rel=1e-12)


def drag(domain):
    u, y = domain.function("u", 0, (2,)), domain.function("y", shape=(2,))
    v, miss = domain.test_function(y), y - ufl.as_vector([1, 0.5])
    force = ufl.sqrt(inner(y, y)) * y - u
    equation = (0.1 * inner(grad(y), grad(v)) + inner(force, v)) * dx
    return app.Problem(u, (miss**2 + 1e-3 * u**2) / 2 * dx, K=0.2, state=y, equation=equation)


def convection(domain):
    u, y, v = parts(domain)
    loss = 1.4 * abs(y) ** 0.25 * y * v * domain.ds("top")
    equation = (inner(grad(y), grad(v)) - u * v) * dx + loss
    return tracked(domain, u, y, equation, 1.0, 1e-3, state_dirichlet={"bottom": 0})


@pytest.mark.parametrize(("define", "value"), [(drag, 0.141353), (convection, 0.097941)])
def test_powers_work_at_zero(define, value):
    """The values are those with 1e-12 under the roots."""
    assert app.solve(define, n=12).objective == pytest.approx(value, rel=1e-5)
    assert app.taylor_test(define, n=4).passed


def test_the_cubic_energy_against_its_closed_form():
    """(|u'| u')' = -1 has the least value -(4/15) 2^(-3/2)."""

    def define(domain):
        u = domain.function()
        return app.Problem(u, (inner(grad(u), grad(u)) ** 1.5 / 3 - u) * dx, K=1)

    result = app.solve(define, dim=1, n=64, method="dc")
    assert result.objective == pytest.approx(-4 / 15 * 2**-1.5, rel=2e-3)


def test_an_infinite_derivative_is_refused_and_the_advice_works():
    def define(domain, law):
        u, y, v = parts(domain)
        equation = (inner(grad(y), grad(v)) + (law(y) - u) * v) * dx
        return app.Problem(u, ((y - 0.1) ** 2 + 1e-4 * u**2) * dx, state=y, equation=equation)

    with pytest.raises(app.InputError, match=r"no finite derivative.*y / sqrt\(c \+ abs\(y\)\)"):
        app.solve(partial(define, law=lambda y: ufl.sign(y) * ufl.sqrt(abs(y))), dim=1, n=8)
    result = app.solve(partial(define, law=lambda y: y / ufl.sqrt(1e-7 + abs(y))), dim=1, n=8)
    assert result.converged
    assert result.objective < 0.5 * 0.1**2


def test_a_law_without_a_linear_part_is_refused_and_the_advice_works():
    def define(domain, c):
        u, y, v = parts(domain)
        k = domain.constant(c) + ufl.sqrt(inner(grad(y), grad(y)))
        equation = (k * inner(grad(y), grad(v)) - u * v) * dx
        return app.Problem(u, ((y - 1) ** 2 + 1e-4 * u**2) * dx, state=y, equation=equation)

    with pytest.raises(app.InputError, match=r"singular.*small linear part"):
        app.solve(define, dim=1, n=8, parameters={"c": 0.0})
    result = app.solve(define, dim=1, n=8, parameters={"c": 1e-3})
    assert result.converged
    assert result.objective < 0.5


def test_continuation_reaches_what_newtons_method_does_not():
    """With k = exp(40 y), k is linear in x. With a fine rule that holds at the nodes."""

    def define(domain):
        u, y, v = parts(domain)
        equation = (ufl.exp(40 * y) * inner(grad(y), grad(v)) - u * v) * dx(degree=60)
        more = {"state_dirichlet": {"left": 0, "right": 1}, "guess": 0.5}
        return app.Problem(u, (y**2 + u**2) * dx, state=y, equation=equation, **more)

    y = at_rest(define, dim=1, n=16)
    x = y.function_space.tabulate_dof_coordinates()[:, 0]
    assert y.x.array == pytest.approx(np.log1p(x * np.expm1(40)) / 40, abs=1e-8)


def test_a_guess_that_cannot_be_used_is_named():
    def define(domain, guess):
        u, y, v = parts(domain)
        equation = (inner(grad(y), grad(v)) - u * v) * dx
        return app.Problem(u, (y**2 + u**2) * dx, state=[y], equation=[equation], guess=guess)

    with level_of(lambda domain: define(domain, [300]), n=2) as level:
        assert level.notes() == ["The guess for y has no effect: its equation is linear."]
    with pytest.raises(app.InputError, match="guess must be a list with one value for each state"):
        app.solve(lambda domain: define(domain, [1, 2]), n=2)
