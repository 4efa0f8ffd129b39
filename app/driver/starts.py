"""Starts that the user brings: an earlier result's folder, DOLFINx functions, or callables."""

from collections.abc import Callable
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np
import ufl
from dolfinx import fem

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError
from app.discrete.level import MeshLevel
from app.discrete.transfer.interpolation import Source, places
from app.discrete.transfer.starts import as_start, source_of
from app.discrete.unknowns.unknowns import Part
from app.driver.settings import STARTS, Start, flat
from app.problem.checks import listed
from app.storage.result_folder import read_summary
from app.storage.result_reader import read_unknowns


def check_start(comm: parallel.Comm, start: Start) -> None:
    """What can be told before there is a mesh."""
    others = [each for each in flat(start) if not isinstance(each, fem.Function)]
    if any(isinstance(each, ufl.core.expr.Expr | ufl.Form) for each in others):
        raise InputError(
            "start cannot be a UFL expression. Give a DOLFINx function, or a function of the "
            "coordinates such as lambda x: np.sin(x[0])."
        )
    if 0 < len(others) < len(flat(start)):
        raise InputError("start lists both DOLFINx functions and others. Give one kind only.")
    if isinstance(start, str) and start not in STARTS:
        if not parallel.on_root(comm, Path(start).is_dir):
            raise InputError(
                f"--start must be one of {', '.join(STARTS)} or the folder of an earlier "
                f"result, and {start!r} is neither."
            )
        parallel.on_root(comm, lambda: read_summary(Path(start))["format"])


def on_levels(start: Start) -> str | Callable[[MeshLevel], Floats]:
    """A start's name, or what gives its coefficients on any level."""
    if isinstance(start, str):
        return start if start in STARTS else partial(_from_folder, Path(start))
    discrete = isinstance(flat(start)[0], fem.Function)
    return partial(_from_functions if discrete else _from_callables, start)


def start_size(start: Start, level: MeshLevel) -> list[float]:
    """The sums of the functions' positive and negative values, to know them again."""
    if isinstance(flat(start)[0], fem.Function):
        spaces = [(f.function_space.mesh.comm, f.x) for f in flat(start)]
        vectors = [(comm, x.array[: x.index_map.size_local * x.block_size]) for comm, x in spaces]
    else:
        vectors = [(level.space.comm, _from_callables(start, level))]
    return [
        sum(parallel.total(comm, np.maximum(sign * values, 0)) for comm, values in vectors)
        for sign in (1, -1)
    ]


def _from_folder(folder: Path, level: MeshLevel) -> Floats:
    patches = read_unknowns(folder, level.space.comm, level.space.points)
    sources = [Source(*named) for named in patches.items()]
    return as_start(level, sources, f"the result in {folder}")


def _from_functions(start: Any, level: MeshLevel) -> Floats:
    """A list is one of unknowns, unless the problem has one only and it may be one of steps."""
    nested = isinstance(start, list | tuple) and isinstance(start[0], list | tuple)
    several = nested or len(level.unknowns.parts) > 1
    sources = [source_of(level, flat(each)) for each in (listed(start) if several else [start])]
    return as_start(level, sources, "the start")


def _from_callables(start: Start, level: MeshLevel) -> Floats:
    parts = level.unknowns.parts
    given = flat(start)
    if len(given) not in (1, len(parts)):
        raise InputError(
            f"start lists {len(given)} functions of the coordinates. Give one, or one for each "
            f"of the problem's unknowns, of which there are {len(parts)}."
        )
    tables = [_called(each, level, part) for each, part in zip(cycle(given), parts)]
    return level.unknowns.join([table[None] for table in tables])


def _called(start: Callable[..., Any], level: MeshLevel, part: Part) -> Floats:
    x = places(level, part.constant).T.copy()
    usage = "It gets an array x of shape (3, n), and must return n finite, real numbers or one"
    usage += f", or an array of shape ({part.width}, n)." if part.width > 1 else "."
    shapes = (), x[0].shape, x[:1].shape, (part.width, x.shape[1])
    with parallel.together(level.space.comm):
        try:
            values = np.asarray(start(x))
        except Exception as error:
            raise InputError(f"the start failed with {error!r}. {usage}") from error
        if values.dtype.kind not in "biuf" or values.shape not in shapes:
            raise InputError(f"the start gave {values.dtype} of shape {values.shape}. {usage}")
        if not np.isfinite(values).all():
            raise InputError(f"the start is not finite. {usage}")
    return np.asarray(np.zeros(shapes[-1]) + values).T
