"""Running a PETSc solver to a scale-free accuracy, with its converged reason checked."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError, LargestKError, SolverError
from app.numerics import direct
from app.numerics.matrix import Action, Owner

Reason = PETSc.KSP.ConvergedReason
MAX_ITERATIONS = 2000
NO_FLOOR = 1e-300  # PETSc's own absolute tolerance has units
NOT_CONVEX = (
    "the objective is not convex: its Hessian has a direction of negative curvature. "
    "Check the signs of its terms and coefficients."
)
_NO_MUMPS = "This PETSc lacks MUMPS, whose pivoting some matrices need (Spack: petsc+mumps)."
_WORDS = {
    Reason.DIVERGED_MAX_IT: "it reached its limit of iterations",
    Reason.DIVERGED_DTOL: "its residual grew",
    Reason.DIVERGED_BREAKDOWN: "the Krylov method broke down",
    Reason.DIVERGED_NANORINF: "it met a value that is not finite",
    Reason.DIVERGED_INDEFINITE_MAT: "its matrix is indefinite",
    Reason.DIVERGED_INDEFINITE_PC: "its matrix or its preconditioner is indefinite",
    Reason.DIVERGED_PCSETUP_FAILED: "the factorisation failed: a singular matrix, or no memory",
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


@dataclass(frozen=True)
class System:
    """What a solver is for.

    Attributes:
        prefix: of the user's PETSc options.
        remedy: what keeps its matrix regular.
        is_hessian: whether an indefinite matrix shows that the objective is not convex.
    """

    prefix: str | None
    name: str
    remedy: str
    is_hessian: bool = True

    @property
    def asked(self) -> str:
        """The preconditioner that the user's options choose, if any."""
        return str(PETSc.Options(self.prefix).getString("pc_type", ""))


EXACT = Accuracy(1e-12)
NEWTON = System(None, "a Newton step", "boundary values or a term such as u**2 hold u")
STATE = System(
    "state_", "the state equation", "boundary values or a term such as y*v hold the state", False
)
PRIMAL = replace(STATE, prefix="state_primal_")
CONTROL = System(
    "hessian_", "the control preconditioner", "the objective has a cost of u, such as u**2"
)
FIT = replace(NEWTON, prefix="fit_")


@dataclass
class Shell:
    """An action as PETSc's Python matrix or preconditioner."""

    action: Action
    failures: list[LargestKError]

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            y.array_w[:] = self.action(x.array_r)
        except LargestKError as error:
            # PETSc would bury the message. The NaN ends its iteration.
            self.failures.append(error)
            y.array_w[:] = float("nan")

    apply = mult


class Krylov(Owner):
    """PETSc's solver for this matrix, with the vectors `x` and `b` that it works in."""

    def __init__(self, mat: PETSc.Mat, system: System = NEWTON) -> None:
        self.mat = mat
        self.comm = mat.comm.tompi4py()
        self.system = system
        self.ksp = self.own(PETSc.KSP().create(mat.comm))
        self.pc = self.own(self.ksp.getPC())
        self.x, self.b = map(self.own, mat.createVecs())
        self.ksp.setOptionsPrefix(system.prefix)
        self.ksp.setOperators(mat)

    def use_conjugate_gradients(self) -> None:
        # The natural norm estimates the energy error, whatever the units and the mesh size.
        self.ksp.setType("cg")
        self.ksp.setNormType(PETSc.KSP.NormType.NATURAL)
        self.ksp.setTolerances(atol=NO_FLOOR, max_it=MAX_ITERATIONS)

    def precondition_by(self, shell: Shell) -> None:
        self.pc.setType("python")
        self.pc.setPythonContext(shell)

    def apply_options(self) -> None:
        """Let the user's PETSc options override our choices."""
        if PETSc.Options(self.system.prefix).hasName("ksp_type"):
            self.ksp.setNormType(PETSc.KSP.NormType.DEFAULT)
        try:
            self.ksp.setFromOptions()
        except PETSc.Error as error:
            raise _refusal(error) from None

    def run(self, accuracy: Accuracy, transposed: bool = False) -> int:
        """Solve, raise on every rank if that failed, and return the number of iterations."""
        ksp = self.ksp
        if not PETSc.Options(self.system.prefix).hasName("ksp_rtol"):
            natural = ksp.getNormType() == PETSc.KSP.NormType.NATURAL
            floor = accuracy.relative * accuracy.scale if natural else 0.0
            ksp.setTolerances(rtol=accuracy.relative, atol=max(floor, NO_FLOOR))
        (ksp.solveTranspose if transposed else ksp.solve)(self.b, self.x)
        if ksp.getConvergedReason() <= 0:
            raise self.failure(ksp.getConvergedReason())
        return int(ksp.getIterationNumber())

    def failure(self, reason: int) -> LargestKError:
        """Collective."""
        if reason == Reason.DIVERGED_INDEFINITE_MAT and self.system.is_hessian:
            return InputError(NOT_CONVEX)
        zero = parallel.anywhere(self.comm, self.pc.getFailedReason() in _ZERO_PIVOTS)
        # Without MUMPS's pivoting, a regular matrix may meet a zero too.
        return (Singular if zero and direct.package() == "mumps" else SolverError)(
            f"a linear solve failed in {self.system.name}: "
            f"{_WORDS.get(reason, 'it did not converge')} (PETSc reason {reason}). "
            f"{self._advice(reason)}"
        )

    def _advice(self, reason: int) -> str:
        """What can help with this kind of preconditioner: not each has a matrix."""
        prefix = self.system.prefix or ""
        if self.pc.getType() == "python":
            advice = "A larger cost of u, such as u**2, makes the system easier."
            if reason == Reason.DIVERGED_MAX_IT:
                limit = 10 * max(self.ksp.getTolerances()[3], MAX_ITERATIONS)
                advice += f" The PETSc option -{prefix}ksp_max_it {limit} allows more iterations."
            return advice
        if self.pc.getType() not in direct.TYPES:
            kind = "lu" if direct.package() or self.comm.size == 1 else "redundant"
            return f"The PETSc option -{prefix}pc_type {kind} tries a direct solver."
        advice = f"Check that {self.system.remedy}; if memory is short, use a coarser mesh."
        return advice if direct.package() == "mumps" else f"{advice} {_NO_MUMPS}"


def solve_implicit(
    comm: parallel.Comm,
    operator: Action,
    preconditioner: Action,
    rhs: Floats,
    accuracy: Accuracy,
    patience: int | None = None,
) -> tuple[Floats, int]:
    """The solution and the number of iterations, of which `patience` is the most. It goes through
    PETSc, so that the user's options can choose another method, or watch it."""
    failures: list[LargestKError] = []
    with Owner() as scratch:
        size = (len(rhs), None)
        mat = scratch.own(PETSc.Mat().createPython((size, size), Shell(operator, failures), comm))
        mat.setUp()
        solver = scratch.own(Krylov(mat))
        solver.use_conjugate_gradients()
        solver.apply_options()
        if patience is not None:
            solver.ksp.setTolerances(max_it=patience)
        solver.precondition_by(Shell(preconditioner, failures))
        solver.b.array_w[:] = rhs
        try:
            iterations = solver.run(accuracy)
        except LargestKError as error:
            raise (failures[0] if failures else error) from None
        return solver.x.array_r.copy(), iterations


@contextmanager
def refusing_options() -> Iterator[None]:
    """PETSc finds that it lacks a method only when it sets that up."""
    try:
        yield
    except PETSc.Error as error:
        if error.ierr not in _UNAVAILABLE:
            raise
        raise _refusal(error) from None


def _refusal(error: PETSc.Error) -> InputError:
    detail = str(error).splitlines()[-1].split("] ", 1)[-1]
    return InputError(f"PETSc refuses its options: {detail}")
