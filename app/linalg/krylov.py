"""Running a PETSc solver to a scale-free accuracy, with its converged reason checked."""

from dataclasses import dataclass

from petsc4py import PETSc

from app.errors import InputError, SolverError

Reason = PETSc.KSP.ConvergedReason
MAX_ITERATIONS = 2000
NOT_CONVEX = (
    "the objective is not convex: its Hessian has a direction of negative curvature. "
    "Check the signs of its terms and coefficients."
)
_WORDS = {
    Reason.DIVERGED_MAX_IT: "it reached its limit of iterations",
    Reason.DIVERGED_DTOL: "its residual grew",
    Reason.DIVERGED_BREAKDOWN: "the Krylov method broke down",
    Reason.DIVERGED_NANORINF: "it met a value that is not finite",
    Reason.DIVERGED_INDEFINITE_PC: "its preconditioner is indefinite, as for a non-convex problem",
    Reason.DIVERGED_PCSETUP_FAILED: "the factorisation failed: a singular matrix, or no memory",
}


@dataclass(frozen=True)
class Accuracy:
    """Stop at an error in the energy norm of `relative` times the larger of `scale` and the
    norm of the solution."""

    relative: float
    scale: float = 0.0


def conjugate_gradients(ksp: PETSc.KSP) -> None:
    # The natural norm estimates the energy error, whatever the units and the mesh size.
    ksp.setType("cg")
    ksp.setNormType(PETSc.KSP.NormType.NATURAL)
    ksp.setTolerances(max_it=MAX_ITERATIONS)


def apply_options(ksp: PETSc.KSP) -> None:
    """Let the user's PETSc options override our choices."""
    if PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_type"):
        ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
    try:
        ksp.setFromOptions()
    except PETSc.Error as error:
        raise InputError(f"PETSc refuses its options: {_detail(error)}") from None


def run(ksp: PETSc.KSP, b: PETSc.Vec, x: PETSc.Vec, accuracy: Accuracy) -> int:
    """Solve, raise on every rank if that failed, and return the number of iterations."""
    if not PETSc.Options(ksp.getOptionsPrefix()).hasName("ksp_rtol"):
        natural = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
        floor = accuracy.relative * accuracy.scale if natural else 0.0
        ksp.setTolerances(rtol=accuracy.relative, atol=max(floor, 1e-300))
    ksp.solve(b, x)
    check(ksp.getConvergedReason())
    return int(ksp.getIterationNumber())


def check(reason: int) -> None:
    if reason == Reason.DIVERGED_INDEFINITE_MAT:
        raise InputError(NOT_CONVEX)
    if reason <= 0:
        words = _WORDS.get(reason, "it did not converge")
        raise SolverError(
            f"a linear solve failed: {words} (PETSc reason {reason}). "
            "-ksp_converged_reason shows each solve; -pc_type lu tries a direct solver."
        )


def _detail(error: PETSc.Error) -> str:
    return str(error).splitlines()[-1].split("] ", 1)[-1]
