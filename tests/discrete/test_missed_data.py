"""Data that slip between the quadrature points get a note, and ordinary data get none."""

import re

import numpy as np
import pytest
from tools import ROOT, level_of
from ufl import as_vector, conditional, ds, dx, exp, grad, inner, sin, tanh

import app
from app.discrete.checks.missed_data import MissedData


def notes_of(define, **options):
    """Nothing is compiled for these."""
    with level_of(define, **options) as level:
        return MissedData(level.unknowns).notes()


def energy(term):
    def define(domain):
        u = domain.function()
        return app.Problem(u, inner(grad(u), grad(u)) / 2 * dx - term(u, domain.x), K=0.5)

    return define


def square(x, centre=(0.52, 0.47, 0.31)):
    return sum((x[axis] - centre[axis]) ** 2 for axis in range(len(x)))


@pytest.mark.mpi
@pytest.mark.parametrize(
    ("term", "options", "place"),
    [
        (lambda u, x: (1 + 4000 * exp(-square(x) / 1e-6)) * u * dx, {}, (0.52, 0.47)),
        (
            lambda u, x: (sin(9 * x[0]) - 1e9 * exp(-square(x) / 1e-10)) * u * dx,
            {"n": 128},
            (0.52, 0.47),
        ),
        (lambda u, x: conditional(square(x) < 1e-12, u, 0) * dx, {}, (0.52, 0.47)),
        (
            lambda u, x: inner(as_vector([exp(-square(x) / 1e-6), 1]), grad(u)) * dx,
            {},
            (0.52, 0.47),
        ),
        (lambda u, x: exp(-square(x) / 1e-6) * u * dx, {"dim": 3, "n": 3}, (0.52, 0.47, 0.31)),
        (lambda u, x: conditional(abs(x[0] - 0.52) < 1e-5, 1e3, 1) * u * dx, {}, (0.52,)),
        (lambda u, x: exp(-square(x, (0.52, 1)) / 1e-6) * u * ds, {}, (0.52, 1)),
    ],
)
def test_a_needle_is_found_where_it_is(comm, term, options, place):
    (note,) = notes_of(energy(term), comm=comm, **{"n": 8} | options)
    found = [float(x) for x in re.search(r"near \((.*?)\)", note)[1].split(",")]
    assert found[: len(place)] == pytest.approx(place, abs=2e-3)
    assert "sees none of it" in note


@pytest.mark.mpi
@pytest.mark.parametrize("n", [4, 9, 30])
def test_ordinary_data_get_no_note(comm, n):
    def term(u, x):
        data = [
            conditional(square(x) < 0.3**2, 5, 0),
            conditional(x[0] < 0.5, 1, 100),
            exp(-square(x) / 0.2**2),
            tanh((x[0] + x[1] - 0.7) / 1e-4),
            exp(6 * x[0]) * sin(7 * x[1]),
            300 + 1e-3 * exp(-square(x) / 1e-6),
        ]
        return sum(f * u * dx for f in data) + conditional(x[1] > 1 - 1e-9, u, 0) * ds

    assert notes_of(energy(term), comm=comm, n=n) == []


@pytest.mark.parametrize("name", ["poisson", "control", "actuators", "heating", "semilinear"])
def test_the_gallery_gets_no_note(name):
    assert notes_of(ROOT / f"problems/{name}.py", n=12) == []


def test_the_advice_works():
    """A unit source at 0.52 on an interval, whose energy is -G(0.52, 0.52) / 2."""
    define = energy(lambda u, x: exp(-square(x) / 1e-6) / (1e-3 * np.sqrt(np.pi)) * u * dx)
    options = {"dim": 1, "K": 1, "method": "dc"}
    notes = app.solve(define, n=8, **options).summary["notes"]
    (note,) = (note for note in notes if "quadrature" in note)
    size = float(re.search(r"size of (\S+)", note)[1])
    result = app.solve(define, n=1 / size, **options)
    assert result.objective == pytest.approx(-0.52 * 0.48 / 2, rel=0.01)
    assert not any("narrow" in note for note in result.summary["notes"])


def test_a_spot_that_moves_in_an_equation():
    def define(domain):
        u, y, v = domain.function("u", 0), domain.function("y"), domain.test_function()
        time = domain.time(1.0, 4)
        spot = exp(-square(domain.x, (1.9 * time.t, 0.47)) / 1e-8)
        equation = (y - time.previous(y) - u - spot) * v * dx
        return app.Problem(u, (y**2 + u**2) * dx, state=y, equation=equation, time=time)

    (note,) = notes_of(define, n=6)
    assert "app.PointLoads" in note


def test_a_needle_that_only_the_coarse_search_misses():
    define = energy(lambda u, x: exp(-square(x) / 1e-6) / (1e-3 * np.sqrt(np.pi)) * u * dx)
    with level_of(define, dim=1, n=8) as level:
        for _ in range(7):
            level = level.finer()
        (note,) = level.discretisation.verify(level.objective.origin)
    assert "coarsest mesh misses" in note
