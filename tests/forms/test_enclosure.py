"""Enclosures against NumPy's values at random points of random simplices."""

import numpy as np
import pytest
import ufl
from basix.ufl import element
from scipy import special

from app.forms.polynomials import enclose, plain
from app.forms.subdivision import Subdivision

X = ufl.SpatialCoordinate(ufl.Mesh(element("Lagrange", "tetrahedron", 1, shape=(3,))))
# Each as UFL and as NumPy. Those with a narrow domain get an argument within it.
UNARY = {
    **{n: (getattr(ufl, n), getattr(np, n)) for n in ("sin", "cos", "tan", "tanh", "atan")},
    **{n: (getattr(ufl, n), getattr(np, n)) for n in ("exp", "sinh", "cosh", "sign")},
    "erf": (ufl.erf, special.erf),
    "abs": (lambda a: abs(a + 0.1), lambda a: abs(a + 0.1)),
    "sqrt": (lambda a: ufl.sqrt(a * a), abs),
    "ln": (lambda a: ufl.ln(a**2), lambda a: np.log(a**2)),
    "asin": (lambda a: ufl.asin(ufl.sin(a)), lambda a: np.arcsin(np.sin(a))),
    "acos": (lambda a: ufl.acos(ufl.tanh(a)), lambda a: np.arccos(np.tanh(a))),
    **{f"^{p}": (lambda a, p=p: a**p,) * 2 for p in (2, 3, 4, -1, -2)},
    **{f"^{p}": (lambda a, p=p: (a * a) ** p,) * 2 for p in (0.3, 1.5, 2.5, -0.5)},
}
BINARY = {
    "+": (lambda a, b: a + b,) * 2,
    "*": (lambda a, b: a * b,) * 2,
    "/": (lambda a, b: a / b,) * 2,
    "^": (lambda a, b: (1 + a * a) ** b,) * 2,
    "min": (ufl.min_value, np.minimum),
    "max": (ufl.max_value, np.maximum),
    "atan2": (ufl.atan2, np.arctan2),
    "if": (
        lambda a, b: ufl.conditional(ufl.Or(a < b, ufl.And(a >= 1, ufl.Not(b <= 0))), a, b + 1),
        lambda a, b: np.where((a < b) | ((a >= 1) & (b > 0)), a, b + 1),
    ),
}
OPERATIONS = UNARY | BINARY


def formula(rng, depth, name=None):
    if not depth:
        slopes, offset = rng.uniform(-3, 3, 3), rng.uniform(-1, 1)
        return ufl.dot(ufl.as_vector(slopes), X) + offset, lambda x: (x.T @ slopes).T + offset
    name = name or rng.choice(list(rng.choice([UNARY, BINARY])))
    parts = [formula(rng, depth - 1) for _ in range(1 + (name in BINARY))]
    symbolic, numeric = OPERATIONS[name]
    return symbolic(*(p[0] for p in parts)), lambda x: numeric(*(p[1](x) for p in parts))


def simplices(rng, corners, sizes):
    return rng.uniform(-1, 1, (3, 1, len(sizes))) + sizes * rng.random((3, corners, len(sizes)))


@pytest.mark.parametrize("name", OPERATIONS)
def test_every_value_is_enclosed(name):
    rng = np.random.default_rng(list(OPERATIONS).index(name))
    for depth, width in [(1, 2), (1, 4), (2, 1), (2, 3), (3, 2), (3, 3), (3, 4)]:
        expression, function = formula(rng, depth, name)
        corners = simplices(rng, width, 10 ** rng.uniform(-3, 0.3, 200))
        found = enclose(plain(expression), corners)
        weights = rng.dirichlet(np.full(width, 0.5), 40)
        with np.errstate(all="ignore"):
            values = function(weights @ corners)
            slack = 1e-7 * (1 + np.abs(values))
            off = np.abs(values - weights @ found.corners) > found.radius + slack
            off |= (values < found.low - slack) | (values > found.high + slack)
        assert not (off & (np.abs(values) < 1e6)).any()
        assert np.isfinite(found.radius).mean() > 0.3


@pytest.mark.parametrize("name", [name for name in OPERATIONS if name != "sign"])
def test_an_enclosure_closes_in_as_the_square_of_the_size(name):
    expression = plain(formula(np.random.default_rng(1), 1, name)[0] * ufl.cos(X[0]))
    radii = [
        enclose(expression, simplices(np.random.default_rng(2), 3, np.full(99, h))).radius
        for h in (1e-3, 1e-4)
    ]
    assert np.median(radii[0] / radii[1]) == pytest.approx(100, rel=0.1)


def test_a_needle_is_seen_from_a_cell_whose_corners_show_nothing():
    needle = ufl.exp(-((X[0] - 0.3) ** 2 + (X[1] - 0.2) ** 2) / 1e-12)
    parts = Subdivision.whole(np.array([[[0.0, 0, 0], [1, 0, 0], [0, 1, 0]]]), np.array([0.5]))
    mass = 0.0
    for _ in range(54):
        found = enclose(plain(needle), parts.corners)
        done = found.radius * parts.sizes < 1e-19
        mass += (found.corners.mean(axis=0) + found.radius)[done] @ parts.sizes[done]
        parts = parts[~done].halved()
    assert not len(parts) and np.pi * 1e-12 <= mass <= 1.01 * np.pi * 1e-12


def test_each_component_of_a_variable_is_its_own():
    wrapped = ufl.variable(X)
    point = np.array([0.2, 0.7, 0.0]).reshape(3, 1, 1)
    assert enclose(plain(wrapped[0] - wrapped[1]), point).high == pytest.approx(-0.5)
