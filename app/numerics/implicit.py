"""Solving with an operator that is known only by its action. It goes through PETSc, so that the
user's options can choose another method than conjugate gradients, or watch it."""

from dataclasses import dataclass

from petsc4py import PETSc

from app.core.arrays import Floats
from app.core.errors import LargestKError
from app.core.parallel import Comm
from app.numerics import krylov
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Action, Owner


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


def solve_implicit(
    comm: Comm,
    operator: Action,
    preconditioner: Action,
    rhs: Floats,
    accuracy: Accuracy,
    patience: int | None = None,
) -> tuple[Floats, int]:
    """The solution and the number of iterations, of which `patience` is the most."""
    failures: list[LargestKError] = []
    with Owner() as scratch:
        size = (len(rhs), None)
        mat = scratch.own(PETSc.Mat().createPython((size, size), Shell(operator, failures), comm))
        mat.setUp()
        ksp = scratch.own(PETSc.KSP().create(comm))
        ksp.setOperators(mat)
        krylov.conjugate_gradients(ksp)
        krylov.apply_options(ksp)
        if patience is not None:
            ksp.setTolerances(max_it=patience)
        pc = scratch.own(ksp.getPC())
        pc.setType("python")
        pc.setPythonContext(Shell(preconditioner, failures))
        x, b = map(scratch.own, mat.createVecs())
        b.array_w[:] = rhs
        try:
            iterations = krylov.run(ksp, b, x, accuracy)
        except LargestKError as error:
            raise (failures[0] if failures else error) from None
        return x.array_r.copy(), iterations
