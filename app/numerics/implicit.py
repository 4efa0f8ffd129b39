"""Conjugate gradients for an operator that is known only by its action."""

from collections.abc import Callable

from petsc4py import PETSc

from app.core.arrays import Floats
from app.core.errors import LargestKError
from app.core.parallel import Comm
from app.numerics import krylov
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Owner

type Action = Callable[[Floats], Floats]


class Shell:
    """An action as PETSc's Python matrix or preconditioner."""

    def __init__(self, action: Action, failures: list[LargestKError]) -> None:
        self._action = action
        self._failures = failures

    def mult(self, _: object, x: PETSc.Vec, y: PETSc.Vec) -> None:
        try:
            y.array_w[:] = self._action(x.array_r)
        except LargestKError as error:
            # PETSc would bury the message. The NaN ends its iteration.
            self._failures.append(error)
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
        x = scratch.own(mat.createVecRight())
        b = scratch.own(mat.createVecLeft())
        b.array_w[:] = rhs
        try:
            iterations = krylov.run(ksp, b, x, accuracy)
        except LargestKError as error:
            raise (failures[0] if failures else error) from None
        return x.array_r.copy(), iterations
