"""Putting the usual slips in writing UFL into words. Python's own errors miss their cause."""

import re
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import ufl

from app.forms.compile import TOO_DEEP
from app.problem.functions import evaluate_mapped

_HINTS = {
    r"loop of ufunc does not support .* no callable (\w+) method": (
        "NumPy's {0} takes numbers, not UFL. Use UFL's own functions: from ufl import sin, exp, …"
    ),
    r"__float__ returned non-float": (
        "this takes a number and was given UFL, as math.sin(x) would be. Use UFL's own functions: "
        "from ufl import sin, exp, …"
    ),
    r"UFL conditions cannot be evaluated as bool": (
        "Python's if, and, max and min cannot compare UFL. Use UFL's conditional, And, max_value "
        "and min_value."
    ),
    r"for /: 'Form' and": (
        "a form cannot be divided. Divide the integrand, as in u**2 / 2 * dx, or write 0.5 * form."
    ),
    r"for (?:\*\* or pow\(\): 'Form' and|\*: 'Form' and 'Form')": (
        "forms cannot be multiplied or raised to a power. Put the power under the integral."
    ),
    r"for \*: (?:'Form' and|'\w+' and 'Form')": (
        "a form takes only a number as a factor, and from the left. Put the factor under the "
        "integral, as in 2 * u * dx."
    ),
    r"for [-+]: (?:'Form' and|'\w+' and 'Form')": (
        "only forms can be added to a form: multiply each term by dx or ds."
    ),
    r"for \*: 'Measure' and": "the measure comes last: write u * dx, not dx * u.",
    r"A\^indices": "in Python a power is written u**2, not u^2.",
}


def hint(error: BaseException) -> str | None:
    if isinstance(error, RecursionError) and _is_from_ufl(error):
        return TOO_DEEP
    if not isinstance(error, TypeError | ValueError):
        return None
    for pattern, text in _HINTS.items():
        if found := re.search(pattern, str(error)):
            return text.format(*found.groups())
    return None


def _is_from_ufl(error: BaseException) -> bool:
    """And not from a function of the user's that calls itself."""
    frames = [frame for frame, _ in traceback.walk_tb(error.__traceback__)]
    return 2 * sum(f.f_globals.get("__name__", "").startswith("ufl.") for f in frames) > len(frames)


@contextmanager
def without_point_values() -> Iterator[None]:
    """Refuses them for test functions too, and for functions that the user makes."""
    ufl.classes.FormArgument.evaluate = evaluate_mapped
    try:
        yield
    finally:
        if "evaluate" in vars(ufl.classes.FormArgument):
            del ufl.classes.FormArgument.evaluate
