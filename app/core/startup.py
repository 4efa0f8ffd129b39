"""What must be settled before DOLFINx is used. Importing this loads neither it nor MPI."""

import os
import sys
from importlib import import_module
from importlib.machinery import ModuleSpec
from types import ModuleType

from app.core.errors import InputError

DOLFINX = "0.11"
_GET_DOLFINX = (
    f"Activate a DOLFINx {DOLFINX}, such as conda-forge's fenics-dolfinx={DOLFINX}, or use "
    "./run.sh, which installs one in a folder of its own."
)


def needed(name: str) -> ModuleType:
    """Import a part of FEniCSx. Installing this package brings none, so as to replace none."""
    try:
        return import_module(name)
    except ImportError as error:
        cause = " ".join(str(error).split())
        raise InputError(
            f"Largest-K needs DOLFINx {DOLFINX} with mpi4py and petsc4py, and {name} does not "
            f"load ({cause}). {_GET_DOLFINX}"
        ) from error


def require_dolfinx() -> None:
    """Refuse another release of DOLFINx, and a PETSc with other numbers."""
    needed("mpi4py.MPI")  # before PETSc, which would start MPI in its own way
    version = needed("dolfinx").__version__
    if not version.startswith(f"{DOLFINX}."):
        raise InputError(
            f"this is DOLFINx {version}, and Largest-K needs DOLFINx {DOLFINX}. {_GET_DOLFINX}"
        )
    import numpy as np

    scalar = np.dtype(needed("petsc4py.PETSc").ScalarType)
    if scalar != np.float64:
        kind = "complex" if scalar.kind == "c" else "not in double precision"
        raise InputError(
            f"this PETSc is {kind} ({scalar.name}), and Largest-K needs real numbers in double "
            "precision. Activate a DOLFINx that is built so (`source dolfinx-real-mode` in its "
            "Docker image, `petsc=*=real*` in conda, `petsc+double~complex` in Spack), or use the "
            "wheel dolfinx-solver-real."
        )


def is_first_rank() -> bool:
    """As the launcher tells it, for where MPI has not started."""
    names = ("PMI_RANK", "OMPI_COMM_WORLD_RANK", "PMIX_RANK")
    return all(os.environ.get(name, "0") == "0" for name in names)


def as_utf8(word: str) -> str:
    """With escapes for the bytes that were not UTF-8, which Python holds as lone surrogates."""
    return word.encode(errors="backslashreplace").decode()


def print_any_name() -> None:
    """Let a file's name be printed as the bytes that it is, whatever the locale."""
    if reconfigure := getattr(sys.stdout, "reconfigure", None):
        utf8 = sys.stdout.encoding.lower() == "utf-8"
        reconfigure(errors="surrogateescape" if utf8 else "backslashreplace")


def hide_odd_arguments() -> None:
    """As it is imported, DOLFINx hands `sys.argv` to C++, and fails on what is not UTF-8."""
    if any(word != as_utf8(word) for word in getattr(sys, "argv", ())):
        sys.meta_path.insert(0, _DolfinxFinder())


class _DolfinxFinder:
    """Has DOLFINx see escaped arguments, whichever module comes to import it first."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        if name != "dolfinx":
            return None
        others = (finder for finder in sys.meta_path if not isinstance(finder, _DolfinxFinder))
        spec = next(filter(None, (finder.find_spec(name, None) for finder in others)), None)
        if spec is None or spec.loader is None:
            return spec
        execute = spec.loader.exec_module

        def execute_with_escapes(module: ModuleType) -> None:
            given = sys.argv
            sys.argv = [as_utf8(word) for word in sys.argv]
            try:
                execute(module)
            finally:
                sys.argv = given

        spec.loader.exec_module = execute_with_escapes  # type: ignore[method-assign]
        return spec
