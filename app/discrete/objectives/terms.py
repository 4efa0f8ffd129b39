"""The one interface for the terms whose sum is the smooth part of an objective."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from math import inf

import ufl

from app.discrete.assembly.variables import Frame
from app.numerics.matrix import Matrix, Owner


class Term(Owner, ABC):
    """A function of the variables in each of its `steps`. A new kind is a subclass, and a line in
    `Discretisation._further_terms`.

    A term is either `weight` times a form, or has none. One without must be convex and never
    negative, as the proofs take that for granted. And it may depend on the places of the nodes
    only through its `probes`.

    Attributes:
        rank: at most that of its Hessian by the states.
        written: the user's form, against which the solution is verified.
        form: that form in the variables, for the shape derivative.
        probes: matrices that read a stack at points, by stack. The cells of these do not move.
        notes: for the user, on how the term was understood.
    """

    steps: Sequence[int]
    weight = 1.0
    rank: float = inf
    quadratic = True
    written: ufl.Form | None = None
    form: ufl.Form | None = None
    probes: Sequence[tuple[int, Matrix]] = ()
    notes: Sequence[str] = ()

    @abstractmethod
    def evaluate(self, frame: Frame, step: int, gradient: Frame) -> float:
        """The value. The derivatives are added to `gradient`."""

    @abstractmethod
    def add_hessian_product(self, total: Frame, directions: Frame, step: int) -> None: ...

    def linearise(self, frame: Frame, step: int) -> None:
        """Bring the Hessian to this point, unless the term is `quadratic`."""

    def reassemble(self) -> None:
        """After the nodes have moved."""

    def blocks(self) -> Mapping[tuple[int, int], Matrix]:
        """For the preconditioner: the sparse part of a stationary problem's Hessian, by pairs of
        stacks and without the `weight`."""
        return {}
