"""Running a PETSc solver to a scale-free accuracy, with its converged reason checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from petsc4py import PETSc

from app.core import parallel
from app.core.errors import InputError, SolverError
from app.numerics import direct
from app.numerics.matrix import Owner

Reason = PETSc.KSP.ConvergedReason
MAX_ITERATIONS = 2000
NO_FLOOR = 1e-300  # PETSc's own absolute tolerance has units
NOT_CONVEX = (
    "the objective is not convex: its Hessian has a direction of negative curvature. "
    "Check the signs of its terms and coefficients."
)
_WORDS = {
    Reason.DIVERGED_MAX_IT: "it reached its limit of iterations",
    Reason.DIVERGED_DTOL: "its residual grew",
    Reason.DIVERGED_BREAKDOWN: "the Krylov method broke down",
    Reason.DIVERGED_NANORINF: "it met a value that is not finite",
    Reason.DIVERGED_INDEFINITE_MAT: "its matrix is indefinite",
    Reason.DIVERGED_INDEFINITE_PC: "its matrix or its preconditioner is indefinite",
    Reason.DIVERGED_PCSETUP_FAILED: "the factorisation failed: a singular matrix, or no memory",
}
# What each options prefix solves, and what keeps its matrix regular.
_SYSTEMS = {
    "": ("a Newton step", "boundary values or a term such as u**2 hold u"),
    "state_": ("the state equation", "boundary values or a term such as y*v hold the state"),
    "hessian_": ("the control preconditioner", "the objective has a cost of u, such as u**2"),
}
_Failed = PETSc.PC.FailedReason
_ZERO_PIVOTS = (_Failed.FACTOR_STRUCT_ZEROPIVOT, _Failed.FACTOR_NUMERIC_ZEROPIVOT)
_UNAVAILABLE = (56, 86, 92)  # PETSc's codes: not supported, unknown type, no such factorisation


class Singular(SolverError):
    """A factorisation met a pivot of zero."""


@dataclass(frozen=True)
class Accuracy:
    """Stop at an error in the energy norm of `relative` times the larger of `scale` and the
    norm of the solution."""

    relative: float
    scale: float = 0.0


EXACT = Accuracy(1e-12)


def conjugate_gradients(ksp: PETSc.KSP) -> None:
    # The natural norm estimates the energy error, whatever the units and the mesh size.
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(atol=NO_FLOOR, max_it=MAX_ITERATIONS)


def apply_options(ksp: PETSc.KSP) -> None:
    """Let the user's PETSc options override our choices."""
    if PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_type"):
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
    try:
        ksp.setFromOptions()
    except PETSc.Error as error:
        raise _refusal(error) from None


@contextmanager
def refusing_options() -> Iterator[None]:
    """PETSc finds that it lacks a method only when it sets that up."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr not in _UNAVAILABLE:
            raise
        raise _refusal(error) from None


def run(
    ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, accuracy: Accuracy, transposed: bool = False
) -> int:
    """Solve, raise on every rank if that failed, and return the number of iterations."""
    if not PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_rtol"):
        natural = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        floor = accuracy.relative * accuracy.scale if natural else 0.0
        ksp.setTolerances(rtol=accuracy.relative, atol=max(floor, NO_FLOOR))
    (ksp.solveTranspose if transposed else ksp.solve)(b, x)
    check(ksp, ksp.getConvergedReason())
    return int(ksp.getIterationNumber())


def check(ksp: PETSc.KSP, reason: int) -> None:
    if reason > 0:
        return
    prefix = ksp.getOptionsPrefix() or ""
    if reason == Reason.DIVERGED_INDEFINITE_MAT and prefix != "state_":
        raise InputError(NOT_CONVEX)
    system, remedy = _SYSTEMS.get(prefix, _SYSTEMS[""])
    with Owner() as scratch:
        pc = scratch.own(ksp.getPC())
        kind = pc.getType()
        zero = parallel.anywhere(ksp.comm.tompi4py(), pc.getFailedReason() in _ZERO_PIVOTS)
    # Without MUMPS's pivoting, a regular matrix may meet a zero too.
    raise (Singular if zero and direct.package() == "mumps" else SolverError)(
        f"a linear solve failed in {system}: {_WORDS.get(reason, 'it did not converge')} "
        f"(PETSc reason {reason}). {_advice(ksp, kind, reason, remedy)}"
    )


def _advice(ksp: PETSc.KSP, kind: str, reason: int, remedy: str) -> str:
    """What can help with this kind of preconditioner: not each has a matrix."""
    prefix = ksp.getOptionsPrefix() or ""
    if kind == "python":
        advice = "A larger cost of u, such as u**2, makes the system easier."
        if reason == Reason.DIVERGED_MAX_IT:
            limit = 10 * max(ksp.getTolerances()[3], MAX_ITERATIONS)
            advice += f" The PETSc option -{prefix}ksp_max_it {limit} allows more iterations."
        return advice
    if kind not in direct.TYPES:
        kind = "lu" if direct.package() or ksp.getComm().size == 1 else "redundant"
        return f"The PETSc option -{prefix}pc_type {kind} tries a direct solver."
    advice = f"Check that {remedy}; if memory is short, use a coarser mesh."
    if direct.package() != "mumps":
        advice += " This PETSc lacks MUMPS, whose pivoting some matrices need (Spack: petsc+mumps)."
    return advice


def _refusal(error: PETSc.Error) -> InputError:
    detail = str(error).splitlines()[-1].split("] ", 1)[-1]
    return InputError(f"PETSc refuses its options: {detail}")
