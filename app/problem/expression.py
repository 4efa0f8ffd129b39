"""Arithmetic from the command line, translated to UFL. The text is never run as Python.

    sum     = product {("+" | "-") product}
    product = signed {("*" | "/") signed}
    signed  = {"+" | "-"} atom [("^" | "**") signed]
    atom    = number | name | name "(" sum {"," sum} ")" | "(" sum ")"

Constant parts are folded in floating point, so that no integer reaches the C compiler.
"""

import math
import operator
import re
from collections.abc import Callable
from typing import Any, NamedTuple, NoReturn

import ufl
from ufl.algebra import Abs
from ufl.constantvalue import ScalarValue, Zero
from ufl.core.expr import Expr

from app.core.errors import InputError

MAX_LENGTH = 2000
MAX_DEPTH = 50  # UFL and the form compiler recurse over the tree

_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "×": "*", "·": "*", "⋅": "*", "π": " pi "})
_NUMBER = re.compile(r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?")
_NAME = re.compile(r"[^\W\d]\w*")
_TOKEN = re.compile(rf"{_NUMBER.pattern}|{_NAME.pattern}|\*\*|\S")
_COORDINATES = ("x", "y", "z")
_DECIMAL_POINT = "Write decimals with a point, as in 0.25"


class _Operation(NamedTuple):
    on_numbers: Callable[..., float]
    on_ufl: Callable[..., Any]
    arity: int = 1


class _Term(NamedTuple):
    value: Any  # a float or a UFL expression
    depth: int = 0


def _power(base: Any, exponent: Any) -> Expr:
    # A small whole exponent tells UFL the polynomial degree, for exact quadrature.
    if isinstance(exponent, float) and exponent.is_integer() and 0 <= exponent <= 8:
        exponent = int(exponent)
    return ufl.as_ufl(base) ** exponent


def _abs(value: Expr) -> Expr:
    # UFL makes abs(abs(v)) its own operand, and then loops for ever.
    return value if isinstance(value, Abs) else abs(value)


def _sign(value: Expr) -> Expr:
    # ufl.sign yields integers, which C would divide as integers.
    return ufl.conditional(value > 0, 1.0, ufl.conditional(value < 0, -1.0, 0.0))


_SAME_NAME = ("sin", "cos", "tan", "asin", "acos", "atan", "sinh", "cosh", "tanh", "exp", "erf")
_FUNCTIONS = {
    **{name: _Operation(getattr(math, name), getattr(ufl, name)) for name in _SAME_NAME},
    "sqrt": _Operation(math.sqrt, ufl.sqrt),
    "log": _Operation(math.log, ufl.ln),
    "ln": _Operation(math.log, ufl.ln),
    "abs": _Operation(abs, _abs),
    "sign": _Operation(lambda value: float((value > 0) - (value < 0)), _sign),
    "atan2": _Operation(math.atan2, ufl.atan2, 2),
    "min": _Operation(min, ufl.min_value, 2),
    "max": _Operation(max, ufl.max_value, 2),
}
_OPERATIONS = _FUNCTIONS | {
    "+": _Operation(operator.add, operator.add, 2),
    "-": _Operation(operator.neg, operator.neg),
    "*": _Operation(operator.mul, operator.mul, 2),
    "/": _Operation(operator.truediv, operator.truediv, 2),
    "^": _Operation(math.pow, _power, 2),
}


def parse_expression(text: str, x: ufl.SpatialCoordinate) -> Expr:
    """Translate arithmetic in x, y, z and pi to a scalar UFL expression on the mesh of `x`."""
    value = _Parser(text, x).parse()
    if isinstance(value, float):
        # UFL drops a term with a literal zero from a form, and a bare number has no mesh.
        return value + (x[0] - x[0])
    return value


class _Parser:
    """Recursive descent, with a method for each rule of the grammar."""

    def __init__(self, text: str, x: ufl.SpatialCoordinate) -> None:
        self.text = text.strip()
        self.x = x
        self.nesting = 0
        if len(self.text) > MAX_LENGTH:
            self.fail(
                f"it is too long ({len(self.text)} characters)",
                f"Keep to {MAX_LENGTH}, or write it in a problem file",
            )
        # A stack: the next token is the last, and "" marks the end.
        self.tokens = ["", *reversed(_TOKEN.findall(self.text.translate(_TYPOGRAPHY)))]

    def parse(self) -> Any:
        term = self.sum()
        self.close("")
        return term.value

    def sum(self) -> _Term:
        terms = [self.product()]
        while self.tokens[-1] in ("+", "-"):
            terms.append(self.product())  # the sign belongs to the term
        return self.add(terms)

    def product(self) -> _Term:
        term = self.signed()
        while symbol := self.take("*", "/"):
            term = self.apply(symbol, term, self.signed())
        return term

    def signed(self) -> _Term:
        self.nesting += 1
        self.check_depth(self.nesting)
        negative = False
        while symbol := self.take("+", "-"):
            negative ^= symbol == "-"
        term = self.atom()
        if self.take("^", "**"):
            term = self.apply("^", term, self.signed())
        self.nesting -= 1
        return self.apply("-", term) if negative else term

    def atom(self) -> _Term:
        token = self.tokens.pop()
        if token == "(":
            term = self.sum()
            self.close(")")
            return term
        if _NUMBER.fullmatch(token):
            return _Term(self.finite(float(token), token))
        if token == "pi":
            return _Term(math.pi)
        if token in _COORDINATES:
            return self.coordinate(token)
        if token in _FUNCTIONS:
            return self.call(token)
        if _NAME.fullmatch(token):
            self.fail(
                f"the name {token[:30]!r} is unknown",
                f"Use x, y, z, pi and the functions {', '.join(sorted(_FUNCTIONS))}",
            )
        if not token:
            self.fail("it ends where a value should follow", "Give one such as 10*x*sin(5*y)")
        self.reject(token)

    def coordinate(self, name: str) -> _Term:
        present = _COORDINATES[: len(self.x)]
        if name not in present:
            self.fail(f"the mesh has no coordinate {name}", f"Use only {', '.join(present)}")
        return _Term(self.x[present.index(name)])

    def call(self, name: str) -> _Term:
        arity = _FUNCTIONS[name].arity
        usage = f"{name}({'x' if arity == 1 else 'x, 0.5'})"
        if not self.take("("):
            self.fail(f"{name} is a function", f"Give it brackets, as in {usage}")
        arguments = [self.sum()]
        while self.take(","):
            arguments.append(self.sum())
        self.close(")")
        if len(arguments) != arity:
            takes = "1 argument" if arity == 1 else f"{arity} arguments"
            more = f". {_DECIMAL_POINT}" if len(arguments) > arity else ""
            self.fail(f"{name} takes {takes}, not {len(arguments)}", f"Call it as {usage}{more}")
        return self.apply(name, *arguments)

    def add(self, terms: list[_Term]) -> _Term:
        """Add by halves, so that a long sum stays shallow."""
        if len(terms) == 1:
            return terms[0]
        half = (len(terms) + 1) // 2
        return self.apply("+", self.add(terms[:half]), self.add(terms[half:]))

    def apply(self, name: str, *terms: _Term) -> _Term:
        values = [term.value for term in terms]
        if name == "/" and isinstance(values[1], float) and values[1] == 0:
            self.fail("it divides by zero, which is not finite", "Change the divisor")
        if all(isinstance(value, float) for value in values):
            return _Term(self.fold(name, values))
        depth = 1 + max(term.depth for term in terms)
        self.check_depth(depth)
        result = _OPERATIONS[name].on_ufl(*values)
        # UFL itself reduces the likes of 0*x and x^0 to numbers.
        return _Term(float(result) if isinstance(result, ScalarValue | Zero) else result, depth)

    def fold(self, name: str, values: list[float]) -> float:
        try:
            result = _OPERATIONS[name].on_numbers(*values)
        except (ValueError, OverflowError):
            result = math.nan
        if name in _FUNCTIONS:
            return self.finite(result, f"{name}({', '.join(f'{v:g}' for v in values)})")
        return self.finite(result, name.join(f"({v:g})" if v < 0 else f"{v:g}" for v in values))

    def finite(self, value: float, source: str) -> float:
        if not math.isfinite(value):
            self.fail(
                f"{source[:60]} is not a finite real number",
                "Keep every constant real, and below 1e308 in size",
            )
        return value

    def take(self, *symbols: str) -> str:
        return self.tokens.pop() if self.tokens[-1] in symbols else ""

    def close(self, expected: str) -> None:
        """Consume the token that must end a sum, or explain the one that stands there."""
        token = self.tokens.pop()
        if token == expected:
            return
        if token in ("", ")"):
            self.fail("its brackets do not match", "Give each ( its )")
        if token == ",":
            self.fail("it has a comma outside a function's arguments", _DECIMAL_POINT)
        if token == "(" or _NUMBER.fullmatch(token) or (token.isascii() and token.isidentifier()):
            self.fail(
                f"an operator is missing before {token[:30]!r}", "Write products with *, as in 2*x"
            )
        self.reject(token)

    def check_depth(self, depth: int) -> None:
        if depth > MAX_DEPTH:
            self.fail(
                "it is too deep",
                f"Nest at most {MAX_DEPTH} brackets or operations, or write it in a problem file",
            )

    def reject(self, token: str) -> NoReturn:
        self.fail(
            f"{token[:30]!r} is not arithmetic where it stands",
            "Join numbers, x, y, z, pi and functions by + - * / ^ and round brackets",
        )

    def fail(self, cause: str, remedy: str) -> NoReturn:
        shown = self.text if len(self.text) <= 60 else self.text[:57] + "..."
        raise InputError(f"Cannot use the expression {shown!r}: {cause}. {remedy}.")
