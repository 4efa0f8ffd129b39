"""The options of `poisson`, `control` and `run`."""

import argparse
import math
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn

from mpi4py import MPI

from app.core.errors import InputError
from app.driver.settings import absolute

_JOBS = {
    "poisson": "Minimise 1/2 |grad u|^2 - g u subject to measure(supp u) <= K.",
    "control": "Steer -laplace(y) = u towards a target subject to measure(supp u) <= K.",
    "run": "Solve the problem in a problem file subject to measure(supp u) <= K.",
}
_PETSC_OPTION = re.compile(r"-[A-Za-z]\w+")
_EXPRESSIONS = ("--source", "--target")


class Parser(argparse.ArgumentParser):
    def print_help(self, file: Any = None) -> None:
        if MPI.COMM_WORLD.rank == 0:
            super().print_help(file)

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
    add(
        "--outside",
        type=_outside,
        metavar="VALUE",
        help="where it has no data: a number, nearest or bridge",
    )
    add("--unit", help="the mesh's unit of length, if the table names another")


@contextmanager
def advising_flags(command: str) -> Iterator[None]:
    """The readers of data advise keywords, which a built-in problem takes as options."""
    try:
        yield
    except InputError as error:
        keywords = re.findall(r"\b(name|outside|unit)=", str(error))
        if command == "run" or not keywords:
            raise
        flags = " and ".join(f"--{keyword}" for keyword in dict.fromkeys(keywords))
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


def build_parser(command: str) -> Parser:
    parser = Parser(
        prog=f"python -m app.{command}",
        description=_JOBS[command],
        epilog="PETSc options such as -ksp_monitor or -log_view pass through. Exit status: "
        "0 converged and feasible, 2 bad input, 3 not converged or not feasible, 1 anything else.",
        allow_abbrev=False,
    )
    add = parser.add_argument_group("problem").add_argument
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
    add("--K", type=number, nargs="+", help="the budget as a measure; several make a sweep")
    add(
        "--fraction",
        type=number,
        nargs="+",
        metavar="F",
        help="the budget as a share of the domain, at most 1 (default: 0.25)",
    )
    add(
        "--dirichlet",
        type=str.strip,
        nargs="+",
        metavar="NAME",
        help="boundary groups where the solution is zero (default: the whole boundary)",
    )

    add = parser.add_argument_group("mesh").add_argument
    add(
        "--n",
        type=number,
        help="cell size 1/N (default: 192 for auto and else 512, for control 256; in 3D 32 and 24)",
    )
    add(
        "--cell-size",
        type=number,
        metavar="H",
        help="the cell size as a length in the geometry's units, in place of --n",
    )
    add("--dim", type=int, metavar="D", help="the unit interval, square or cube (default: 2)")
    add("--mesh", metavar="FILE", help="a mesh file, or a geometry: .geo, STEP, BREP, IGES, STL")
    add("--facets", metavar="FILE", help="a second file, with boundary groups for the mesh file")
    add("--refine", type=int, metavar="L", help="further uniform refinements")
    add("--adapt", type=int, metavar="L", help="further refinements near the support's edge")
    add(
        "--fit",
        action=argparse.BooleanOptionalAction,
        help="move nodes so that the support's edge is smooth (default: for auto, unless the mesh "
        "is a mesh file)",
    )
    add(
        "--fit-steps",
        type=int,
        metavar="N",
        help="the most steps of a fit (default: 120, or 30 on a large mesh)",
    )

    add = parser.add_argument_group("method").add_argument
    add(
        "--certify",
        nargs="?",
        type=float,
        const=True,
        metavar="GAP",
        help="prove a lower bound, and stop improving it at this gap (default: 0.02)",
    )
    add(
        "--method",
        metavar="auto|dc|l1",
        help="the best method (default); the paper's DC algorithm; its L1 comparison",
    )
    add(
        "--rho",
        type=number,
        nargs="+",
        metavar="R",
        help="the penalty; several make the penalty method (default: scales with the data)",
    )
    add("--schedule", type=number, metavar="LAMBDA", help="the paper's schedule for K; implies dc")
    add(
        "--start",
        help="unconstrained (default), zero, one, minus-one, l1, or an earlier result's folder",
    )
    add(
        "--zero-sign",
        metavar="SIGN",
        help="the subgradient's sign where u = 0: zero, plus, minus or load; implies dc",
    )
    add(
        "--inexact",
        action="store_true",
        default=None,
        help="solve early DC steps loosely; implies dc",
    )
    add("--l1-weight", type=number, metavar="B", help="the L1 weight (default: tuned to meet K)")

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
