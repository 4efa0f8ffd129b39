"""`dolfinx.fem.form` that survives a damaged cache and fails alike on every rank."""

import os
import shutil
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from mpi4py import MPI

import cffi  # type: ignore[import-untyped]
import dolfinx
import ufl
from ufl.algorithms.check_arities import ArityMismatch

from app.core.errors import InputError, LargestKError
from app.core.parallel import Comm, together
from app.forms.cache import build_in_cache

TOO_DEEP = (
    "an expression is nested too deeply for UFL, as a chain of some hundred conditionals or terms "
    "is. Read a table over time with domain.signal(path), and one over space with "
    "domain.field(path). Add up a long sum in groups of twenty terms."
)


def compile_form(
    form: ufl.Form, comm: Comm, entity_maps: Sequence[Any] = (), patience: float = 120.0
) -> dolfinx.fem.Form:
    """Compile a form on a mesh that is distributed over `comm`. Collective. Another job that is
    compiling it counts as alive for `patience` seconds."""

    def attach(cache: Path) -> dolfinx.fem.Form:
        return dolfinx.fem.form(
            form, jit_options=_options(cache), jit_comm=MPI.COMM_SELF, entity_maps=entity_maps
        )

    def prepare(cache: Path) -> Path:
        scalars = {"scalar_type": dolfinx.default_scalar_type}
        dolfinx.jit.ffcx_jit(MPI.COMM_SELF, form, scalars, _options(cache))
        return cache

    usual = dolfinx.jit.get_options()["cache_dir"]
    if comm.size == 1:
        with _explaining():
            return build_in_cache(attach, form.signature(), usual, patience)
    # The root compiles and the others load its work, or compile too if they lack its disk.
    for my_turn in (comm.rank == 0, comm.rank != 0):
        with together(comm), _explaining():
            if my_turn:
                cache = build_in_cache(prepare, form.signature(), usual, patience)
    # Attaching communicates, so one rank alone could not retry it. It finds the cache warm.
    with together(comm), _explaining():
        return attach(cache)


def _options(cache: Path) -> dict[str, Any]:
    # The waiting is done on a lock. With a timeout of 0, FFCx would not look into the cache at all.
    return {"cache_dir": cache, "timeout": 1}


@contextmanager
def refusing_depth() -> Iterator[None]:
    """UFL's algorithms recurse."""
    try:
        yield
    except RecursionError:
        raise InputError(TOO_DEEP) from None


@contextmanager
def _explaining() -> Iterator[None]:
    try:
        with refusing_depth():
            yield
    except (LargestKError, MemoryError):
        raise
    except cffi.VerificationError as error:
        raise LargestKError(_compiler_failure(error)) from error
    except (Exception, ArityMismatch) as error:  # the latter need not be an Exception
        raise InputError(
            f"a form cannot be compiled ({type(error).__name__}: {error}). "
            "Check the UFL expressions of the problem."
        ) from error


def _compiler_failure(error: Exception) -> str:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if shutil.which(compiler) is None:
        return (
            f"forms need a C compiler, and '{compiler}' was not found. "
            "Install one (on Debian: apt install gcc) or name one in the variable CC."
        )
    if not Path(sysconfig.get_path("include"), "Python.h").exists():
        return "forms need Python's C headers. Install them (on Debian: apt install python3-dev)."
    return (
        f"the C compiler '{compiler}' failed on a form ({error}). See its output above, and check "
        "that the form holds no infinite number and that the disk is not full."
    )
