"""The options of `poisson`, `control` and `run`."""

import argparse
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, get_type_hints

from app.core.errors import InputError
from app.driver.settings import Settings, absolute
from app.solvers.strategies import STRATEGIES

_JOBS = {
    "poisson": "Minimise 1/2 |grad u|^2 - g u subject to measure(supp u) <= K.",
    "control": "Steer -laplace(y) = u towards a target subject to measure(supp u) <= K.",
    "run": "Solve the problem in a problem file subject to measure(supp u) <= K.",
}
_METHODS = "; ".join(f"{name}: {entry.summary}" for name, entry in STRATEGIES.items())
# By group, members of `Settings` with the name of their value and their help.
_SETTINGS = {
    "problem": {
        "K": ("K", "the budget as a measure; several make a sweep"),
        "fraction": ("F", "the budget as a share of the domain, at most 1 (default: 0.25)"),
        "min_size": ("D", "the least width of the support and of its gaps, as a length"),
        "pieces": ("N", "the most connected parts that the support may have"),
        "uniform": ("", "one value on each piece, for a piecewise constant u"),
        "dirichlet": ("NAME", "boundary groups where u is zero (default: the whole boundary)"),
    },
    "mesh": {
        "n": ("N", "cell size 1/N (default: 192, dc and l1 512, control 256; in 3D 32 and 24)"),
        "cell_size": ("H", "the cell size as a length in the geometry's units, in place of --n"),
        "dim": ("D", "the unit interval, square or cube (default: 2)"),
        "facets": ("FILE", "a second file, with boundary groups for the mesh file"),
        "refine": ("L", "further uniform refinements"),
        "adapt": ("L", "further refinements near the support's edge"),
        "fit": ("", "move nodes for a smooth edge (default: for auto, but not on a mesh file)"),
        "fit_steps": ("N", "the most steps of a fit (default: 120, or 30 on a large mesh)"),
    },
    "method": {
        "certify": ("GAP", "prove a lower bound, and stop improving it at GAP (default: 0.02)"),
        "method": ("NAME", f"{_METHODS} (default: auto)".replace("%", "%%")),
        "rho": ("R", "the penalty; several make the penalty method (default: from the data)"),
        "schedule": ("LAMBDA", "the paper's schedule for K; implies dc"),
        "start": ("START", "unconstrained (default), zero, one, minus-one, l1, or a run's folder"),
        "zero_sign": ("SIGN", "the subgradient's sign at 0: zero, plus, minus or load; implies dc"),
        "inexact": ("", "solve early DC steps loosely; implies dc"),
        "l1_weight": ("B", "the L1 weight (default: tuned to meet K)"),
    },
}
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_EXPRESSIONS = ("--source", "--target")


class Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message.rstrip('.')}. See {self.prog} --help.")


def number(text: str) -> float:
    try:
        return float(text.replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        hint = ": use a decimal point, and blanks between several values" if "," in text else ""
        raise argparse.ArgumentTypeError(f"{text!r} is not a number{hint}") from None


def _weight(text: str) -> float:
    if not 0 <= (value := number(text)) < math.inf:
        raise argparse.ArgumentTypeError(f"must be finite and not negative, not {text}")
    return value


def _assignment(text: str) -> tuple[str, Any]:
    name, equals, value = text.partition("=")
    if not equals or not name.isidentifier():
        raise argparse.ArgumentTypeError(f"{text!r} is not of the form NAME=VALUE")
    if re.fullmatch(r"[-+]?\d+,\d+", value):
        number(value)
    for kind in (int, float):
        try:
            return name, kind(value)
        except ValueError:
            continue
    return name, value


def _outside(text: str) -> float | str:
    return text if text.isalpha() else number(text)


def _add_data_file(add: Callable[..., object], datum: str) -> None:
    add(f"--{datum}-file", metavar="FILE", help="a table, VTU or XDMF file in its place")
    add("--name", metavar="COLUMN", help="the column or array to read from that file")
    add("--outside", type=_outside, metavar="VALUE", help="in gaps: a number, nearest or bridge")
    add("--unit", help="the mesh's unit of length, if the table names another")


@contextmanager
def advising_flags(command: str) -> Iterator[None]:
    """The readers of data advise keywords, which a built-in problem takes as options."""
    try:
        yield
    except InputError as error:
        if command == "run" or not error.keywords:
            raise
        flags = " and ".join(f"--{keyword}" for keyword in error.keywords)
        raise InputError(f"{error} With this command, use {flags}.") from error


def parameters(given: dict[str, Any]) -> dict[str, Any]:
    """The keyword arguments for the problem's `define`."""
    names = ("source", "target", "alpha", "beta")
    found = dict(given.get("set", [])) | {n: given[n] for n in names if given.get(n) is not None}
    reading = {n: given[n] for n in ("name", "outside", "unit") if given.get(n) is not None}
    for datum in names[:2]:
        if (file := given.get(f"{datum}_file")) is not None:
            if datum in found:
                raise InputError(f"give --{datum} or --{datum}-file, not both.")
            return found | {datum: {"path": absolute(file), **reading}}
    if reading:
        raise InputError(
            f"--{next(iter(reading))} says how to read a data file, and none is given."
        )
    return found


# How to read a member of `Settings` of each type. Any other is a word.
_READING: dict[object, dict[str, Any]] = {
    float | None: {"type": number},
    tuple[float, ...] | None: {"type": number, "nargs": "+"},
    int: {"type": int},
    int | None: {"type": int},
    tuple[str | int, ...] | None: {"type": str.strip, "nargs": "+"},
    bool: {"action": "store_true", "default": None},
    bool | None: {"action": argparse.BooleanOptionalAction},
}


def build_parser(command: str) -> Parser:
    parser = Parser(
        prog=f"python -m app.{command}",
        description=_JOBS[command],
        epilog="PETSc options such as -ksp_monitor or -log_view pass through. Exit status: "
        "0 converged and feasible, 2 bad input, 3 not converged or not feasible, 1 anything else.",
        allow_abbrev=False,
    )
    groups = {title: parser.add_argument_group(title).add_argument for title in _SETTINGS}
    add = groups["problem"]
    if command == "run":
        add("file", metavar="FILE.py", help="a problem file, or the name of one in problems/")
        add(
            "--set",
            type=_assignment,
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="a keyword argument of the file's define(); may be repeated",
        )
    elif command == "poisson":
        add("--source", metavar="EXPR", help="g, in x, y, z and pi (default: the paper's)")
        _add_data_file(add, "source")
    else:
        add("--target", metavar="EXPR", help="the desired state (default: the paper's)")
        _add_data_file(add, "target")
        add("--alpha", type=_weight, help="the weight of 1/2 |u|^2 (default: 1e-7)")
        add("--beta", type=_weight, help="the weight of 1/2 |grad u|^2 (default: 1e-7)")

    add = groups["mesh"]
    add("--mesh", metavar="FILE", help="a mesh file, or a geometry: .geo, STEP, BREP, IGES, STL")
    types = get_type_hints(Settings)
    for title, members in _SETTINGS.items():
        for name, (value, text) in members.items():
            how: dict[str, Any] = {"help": text, "metavar": value} if value else {"help": text}
            if name == "certify":
                how |= {"nargs": "?", "const": True}
            groups[title]("--" + name.replace("_", "-"), **how, **_READING.get(types[name], {}))

    add = parser.add_argument_group("output").add_argument
    add("--out", metavar="DIR", help="where results go (default: results/<problem>)")
    add("--no-plot", action="store_true", help="draw no figures")
    add("--quiet", action="store_true", help="print errors only")
    add("--resume", action="store_true", help="go on from the checkpoint in the output folder")
    add(
        "--checkpoint-every",
        type=_weight,
        default=30.0,
        metavar="SECONDS",
        help="the least time between checkpoints (default: 30)",
    )
    return parser


def parse(command: str, arguments: Sequence[str]) -> tuple[argparse.Namespace, list[str]]:
    """Our options, and the words that are meant for PETSc."""
    ours: list[str] = []
    petsc: list[str] = []
    words = list(arguments)
    while words:
        word = words.pop(0)
        if word in _EXPRESSIONS and words and not words[0].startswith("--"):
            ours.append(f"{word}={words.pop(0)}")  # an expression may begin with a minus sign
        elif _is_petsc_option(word):
            petsc.append(word)
            if words and _is_petsc_value(words[0]):
                petsc.append(words.pop(0))
        elif ours and word.startswith("-") and _is_number(word):
            ours.append(f" {word}")  # argparse would take -1e-3 for an option
        else:
            ours.append(word)
    return build_parser(command).parse_args(ours), petsc


def _is_petsc_option(word: str) -> bool:
    # Without an underscore it is more likely one of ours with a dash missing.
    return bool(_PETSC_OPTION.fullmatch(word)) and ("_" in word or word == "-info")


def _is_petsc_value(word: str) -> bool:
    return _is_number(word) or not (word.startswith("-") or word.endswith(".py"))


def _is_number(word: str) -> bool:
    try:
        float(word)
    except ValueError:
        return False
    return True
