"""The options of a run, checked all at once. The command line and `app.solve` share them."""

import math
import os
import reprlib
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass, field, fields, replace
from itertools import pairwise
from numbers import Integral, Real
from typing import Any, Self

from app.core.errors import InputError
from app.solvers.strategies import OF_THE_PAPER, STRATEGIES

STARTS = ("unconstrained", "zero", "one", "minus-one", "l1")
ZERO_SIGNS = ("zero", "plus", "minus", "load")
CERTIFY = 0.02  # the gap at which a proof stops, unless one is given
_LISTS = ("K", "fraction", "rho", "dirichlet")

# A name, a folder, or a function: DOLFINx's, or one of the coordinates.
type Start = str | Callable[..., Any] | list[Any]


@dataclass(frozen=True)
class Settings:
    """None stands for a default that depends on the problem or on other options."""

    n: float | None = None  # also where the user gave its inverse, `cell_size`
    cell_size: float | None = None
    dim: int | None = None
    facets: str | None = None
    refine: int = 0
    adapt: int = 0
    fit: bool | None = None
    fit_steps: int | None = None
    certify: float | None = None
    dirichlet: tuple[str | int, ...] | None = None
    K: tuple[float, ...] | None = None
    fraction: tuple[float, ...] | None = None
    min_size: float | None = None
    pieces: int | None = None
    uniform: bool | None = None
    method: str = "auto"
    rho: tuple[float, ...] | None = None
    schedule: float | None = None
    start: Start = "unconstrained"
    zero_sign: str = "zero"
    inexact: bool = False
    l1_weight: float | None = None
    parameters: Mapping[str, Any] = field(default_factory=dict)
    # What the user chose, with "parameter NAME" for a parameter. The rest are defaults.
    given: frozenset[str] = frozenset()

    @classmethod
    def from_options(cls, options: Mapping[str, Any]) -> Self:
        if unknown := sorted(options.keys() - set(OPTIONS)):
            known = ", ".join(OPTIONS)
            raise InputError(f"there is no option {unknown[0]!r}. The options: {known}.")
        given = {name: value for name, value in options.items() if value is not None}
        if not isinstance(parameters := given.get("parameters", {}), Mapping):
            raise InputError(f"parameters must map names to values, not be {parameters!r}.")
        chosen = frozenset([*given, *(f"parameter {name}" for name in parameters)])
        for name in given.keys() & _LISTS:
            several = isinstance(given[name], Iterable) and not isinstance(given[name], str)
            given[name] = tuple(given[name]) if several else (given[name],)
        for name in ("start", "facets"):
            if isinstance(given.get(name), os.PathLike):
                given[name] = absolute(given[name])
        start = given.get("start", "")
        if not (isinstance(start, str) or all(map(callable, flat(start)))):
            raise InputError(
                f"start must be one of {', '.join(STARTS)}, a folder, a Result or a function, "
                f"not {reprlib.repr(start)}."
            )
        if isinstance(given.get("certify"), bool):
            given["certify"] = CERTIFY if given["certify"] else None
        given.setdefault("method", _implied_method(given))
        if given.get("start") == "zero":
            given.setdefault("zero_sign", "load")
        settings = cls(**given, given=chosen)
        if faults := list(settings._faults()):
            raise InputError(" ".join(faults))
        if settings.cell_size is None:
            return settings
        n = min(1 / float(settings.cell_size), sys.float_info.max)
        return replace(settings, n=n, given=chosen | {"n"})

    @property
    def size_option(self) -> str:
        """The name by which the user chose the cell size."""
        return "n" if self.cell_size is None else "cell_size"

    @property
    def size_flag(self) -> str:
        return _flag(self.size_option)

    def _faults(self) -> Iterator[str]:
        for name in ("K", "fraction", "rho", "n", "cell_size", "l1_weight", "min_size"):
            value = getattr(self, name)
            for number in (value or [value]) if name in _LISTS and value is not None else [value]:
                if number is not None and not _within(number, math.inf):
                    yield f"{_flag(name)} must be a positive, finite number, not {number!r}."
        for name in ("refine", "adapt"):
            if not isinstance(count := getattr(self, name), Integral) or not 0 <= int(count) <= 30:
                yield f"{_flag(name)} must be a whole number from 0 to 30, not {count!r}."
        choices = {"method": tuple(STRATEGIES), "zero_sign": ZERO_SIGNS, "dim": (1, 2, 3)}
        for name, allowed in choices.items():
            if getattr(self, name) not in (*allowed, None):
                listed = ", ".join(map(str, allowed))
                yield f"{_flag(name)} must be one of {listed}, not {getattr(self, name)!r}."
        for share in self.fraction or ():
            # A little over one has always meant the whole domain, and more can only be a slip.
            if _within(share, math.inf) and share >= 2:
                meant = f"For {share:g} % give {share / 100:g}; for" if share <= 100 else "For"
                yield (
                    f"--fraction is a share of the domain, of which 1 is all, not {share:g}. "
                    f"{meant} a length, area or volume use --K."
                )
        for name in ("fit", "uniform"):
            if getattr(self, name) not in (True, False, None):
                yield f"{name} must be True or False, not {getattr(self, name)!r}."
        for name in ("fit_steps", "pieces"):
            count = getattr(self, name)
            if count is not None and not (isinstance(count, Integral) and int(count) > 0):
                yield f"{_flag(name)} must be a positive whole number, not {count!r}."
        if self.fit_steps is not None and self.fit is False:
            yield "--fit-steps has no effect with --no-fit."
        if self.fit and self.method == "l1":
            yield "--fit keeps the budget and ends with a DC step, so it does not suit --method l1."
        if self.certify is not None and not _within(self.certify, 1):
            yield f"--certify takes a gap between 0 and 1, such as 0.02, not {self.certify!r}."
        if self.n is not None and self.cell_size is not None:
            yield "Give the cell size by --n or by --cell-size, not both."
        if self.K and self.fraction:
            yield "Give the budget by --K or by --fraction, not both."
        if self.schedule is not None and not _within(self.schedule, 1):
            yield f"--schedule must lie strictly between 0 and 1, not {self.schedule!r}."
        if self.rho and all(_within(rho, math.inf) for rho in self.rho):
            if any(a >= b for a, b in pairwise(self.rho)):
                yield "Several values of --rho must increase."
            if self.rho[-1] > 1e200:
                yield "--rho above 1e200 would overflow, and acts as any large value does."
        if self.method == "l1" and (self.schedule or self.inexact or self.start == "l1"):
            yield "--schedule, --inexact and --start l1 belong to --method dc, not to l1."
        of_dc = self.schedule or self.inexact or "zero_sign" in self.given
        if of_dc and self.method not in ("auto", *OF_THE_PAPER):
            yield f"--schedule, --inexact and --zero-sign have no effect on --method {self.method}."
        if self.l1_weight is not None and "l1" not in (self.method, self.start):
            yield "--l1-weight needs --method l1 or --start l1."
        if not isinstance(self.facets, str | None):
            yield f"--facets must be a file, not {self.facets!r}. Give tags to app.Domain instead."


OPTIONS = tuple(entry.name for entry in fields(Settings) if entry.name != "given")


def flat(start: Any) -> list[Any]:
    """The functions of a start, which like a result's `u` may list unknowns and steps."""
    if isinstance(start, list | tuple) and start:
        return [function for each in start for function in flat(each)]
    return [start]


def _implied_method(given: Mapping[str, Any]) -> str:
    """Whoever sets an option of one of the paper's methods, and no method, means that one."""
    if "schedule" in given or "zero_sign" in given or given.get("inexact"):
        return "dc"
    return "l1" if "l1_weight" in given and given.get("start") != "l1" else "auto"


def _within(number: Any, limit: float) -> bool:
    return isinstance(number, Real) and 0 < float(number) < limit


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def absolute(path: str | os.PathLike[str]) -> str:
    """As it was spelled, unless a `..` after a link would then lead elsewhere."""
    spelled = os.path.abspath(path)
    real = os.path.realpath(path)
    return spelled if os.path.realpath(spelled) == real else real
