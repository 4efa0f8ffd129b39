import math
import random

from mpi4py import MPI

import basix.ufl
import numpy as np
import pytest
import ufl
from dolfinx import fem, mesh

from app.core.errors import InputError
from app.problem.expression import MAX_DEPTH, MAX_LENGTH, parse_expression

POINT = (0.3, -0.7, 1.9)


def coordinates(dim=3):
    cell = ("interval", "triangle", "tetrahedron")[dim - 1]
    return ufl.SpatialCoordinate(ufl.Mesh(basix.ufl.element("P", cell, 1, shape=(dim,))))


def value(text, point=POINT):
    return float(parse_expression(text, coordinates())(point))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2*x^2 + 1", 1.18),
        ("-x^2", -0.09),
        ("2^3**2", 512),
        ("2^-1*4", 2),
        ("1/2", 0.5),
        ("8/4/2 - 1 - 2", -2),
        ("x - -y*-z", 1.63),
        ("y^3", -0.343),
        ("10^30 * 10^30", 1e60),
        ("99999999999999999999999*x", 3e22),
        (" \t−2·π × 1e−1\n", -0.2 * math.pi),
        ("007 + .5 + 5. + 1E1", 22.5),
        ("max(0,25)", 25),
        ("abs(1*abs(y))", 0.7),
        ("x^0 + cos(0*y)", 2),
        ("+".join("x" * 1000), 300),
    ],
    ids=lambda case: str(case)[:20],
)
def test_values(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "value should follow"),
        ("x +", "value should follow"),
        ("x < 1", "not arithmetic"),
        ("x.real", "not arithmetic"),
        ("x[0]", "not arithmetic"),
        ("x // 2", "not arithmetic"),
        ("__import__('os')", "'__import__' is unknown"),
        ("nan", "unknown.*sqrt"),
        ("x*z", "no coordinate z. Use only x, y"),
        ("0,25", "with a point"),
        ("sin(0,25)", "with a point"),
        ("max(x, 0,25)", "with a point"),
        ("2x", r"2\*x"),
        ("2π", r"2\*x"),
        ("(x)(y)", r"2\*x"),
        ("sin x", "brackets"),
        ("(x", "do not match"),
        ("x)", "do not match"),
        ("atan2(x)", "2 arguments"),
        ("1/0", "by zero"),
        ("x/(0*y)", "by zero"),
        ("9^9^9^9", "not a finite real"),
        ("x + sqrt(-1)", r"sqrt\(-1\) is not a finite real"),
        ("(-8)^(1/3)", "not a finite real"),
        ("log(0*x)", "not a finite real"),
        ("1/1e999", "not a finite real"),
        ("1e200*1e200", "not a finite real"),
        ("9" * 400, "not a finite real"),
        ("x+" * MAX_LENGTH + "x", "too long"),
        ("(" * 900 + "x" + ")" * 900, "too deep"),
        ("x^" * 900 + "x", "too deep"),
        ("x*" * 900 + "x", "too deep"),
    ],
    ids=lambda case: case[:20],
)
def test_bad_input_is_explained(text, message):
    x = coordinates(2)
    with pytest.raises(InputError, match=message) as error:
        parse_expression(text, x)
    assert len(str(error.value)) < 300


UNARY = {name: getattr(np, name) for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")}
UNARY |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "ln": np.log}
UNARY |= {
    "exp": np.exp,
    "sqrt": np.sqrt,
    "log": np.log,
    "abs": np.abs,
    "sign": np.sign,
    "erf": math.erf,
}
BINARY = {"atan2": np.arctan2, "min": np.minimum, "max": np.maximum}
INFIX = {"+": (np.add, 1), "-": (np.subtract, 1), "*": (np.multiply, 2), "/": (np.divide, 2)}
INFIX |= {"^": (np.power, 4), "**": (np.power, 4)}


def random_tree(rng, depth, point):
    """Text with the fewest brackets, its value by NumPy, and how tightly it binds."""
    if depth == 0:
        number = rng.choice([rng.randint(1, 9), round(rng.uniform(0.1, 3), 3)])
        leaves = [*zip("xyz", point, strict=True), ("pi", np.pi), (str(number), float(number))]
        return *rng.choice(leaves), 5

    def operand(binding=0):
        text, result, own = random_tree(rng, rng.randrange(depth), point)
        return (text if own >= binding else f"({text})"), result

    name = rng.choice([*UNARY, *BINARY, *list(INFIX) * 4, *["negate"] * 3])
    if name == "negate":
        text, a = operand(3)
        return f"-{text}", -a, 3
    if name in UNARY:
        text, a = operand()
        return f"{name}({text})", UNARY[name](a), 5
    if name in BINARY:
        (left, a), (right, b) = operand(), operand()
        return f"{name}({left}, {right})", BINARY[name](a + 0.0, b + 0.0), 5
    function, binding = INFIX[name]
    (left, a), (right, b) = map(operand, (5, 3) if binding == 4 else (binding, binding + 1))
    return left + rng.choice([name, f" {name} "]) + right, function(a, b), binding


def test_random_trees_agree_with_numpy():
    rng = random.Random(1)
    x = coordinates()
    checked = 0
    while checked < 1500:
        point = tuple(rng.uniform(-1, 2) for _ in range(3))
        try:
            with np.errstate(all="raise"):
                text, expected, _ = random_tree(rng, 5, point)
        except FloatingPointError:
            continue
        assert parse_expression(text, x)(point) == pytest.approx(expected, rel=1e-7), text
        checked += 1


def test_garbage_gives_an_expression_or_an_input_error():
    rng = random.Random(2)
    x = coordinates(2)
    likely = [*"xxy0012+-*/^(),", "**", "1e308", "0*x", "sqrt(", "atan2(", "min(", "sign(", ")"]
    odd = [*"z.e_ \n\0'\"[]{}%<=!#\\@;:²٣π−é\udc80", "lambda", "1j", "0x1"]
    accepted = 0
    for _ in range(20000):
        text = "".join(rng.choices(rng.choice([likely, likely + odd]), k=rng.randint(0, 9)))
        try:
            expression = parse_expression(text, x)
        except InputError:
            continue
        assert expression.ufl_shape == (), text
        assert ufl.domain.extract_domains(expression), text
        accepted += 1
    assert 200 < accepted < 10000


@pytest.mark.parametrize(
    ("text", "integral"),
    [
        ("0", 0),
        ("1/2 + 3000000000*3000000000/9e18", 1.5),
        ("sign(x)/(sign(x) + sign(x + 1)) + (x - 2)^3 - -1*max(x, 0) + 0^x", -2.75),
        ("abs(1 - " * (MAX_DEPTH // 3) + "x" + ")" * (MAX_DEPTH // 3), 0.5),
    ],
    ids=["zero", "constant", "integers", "deep"],
)
def test_compiled_load(text, integral):
    domain = mesh.create_unit_interval(MPI.COMM_SELF, 4)
    v = ufl.TestFunction(fem.functionspace(domain, ("P", 1)))
    g = parse_expression(text, ufl.SpatialCoordinate(domain))
    load = fem.assemble_vector(fem.form(g * v * ufl.dx))
    assert load.array.sum() == pytest.approx(integral)
