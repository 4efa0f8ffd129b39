"""A bilinear form as a matrix in each step, assembled no more often than it changes."""

from typing import Self

from app.discrete.assembly.assembler import Assembler, Blocks, Column, differentiate
from app.discrete.assembly.variables import Frame, Stack
from app.numerics.matrix import Matrix, Owner


class Operator(Owner):
    def __init__(self, assembler: Assembler, forms: Blocks, rows: Stack, columns: Stack) -> None:
        self._assembler = assembler
        self._blocks = forms
        self._shape = (rows, columns)
        self.forms = [form for row in forms for form in row if not form.empty()]
        self.constant = not any(map(assembler.variables.occur_in, self.forms))
        self.steady = self.constant and not any(map(assembler.variables.time_occurs_in, self.forms))
        self._matrices: dict[int, Matrix] = {}
        self._outdated: set[int] = set()

    @classmethod
    def derivatives(cls, assembler: Assembler, column: Column, rows: Stack) -> dict[int, Self]:
        """Of a linear form, by each stack of variables that it depends on."""
        operators = {
            j: cls(assembler, [differentiate(form, stack) for form in column], rows, stack)
            for j, stack in enumerate(assembler.variables.stacks)
        }
        return {j: operator for j, operator in operators.items() if operator.forms}

    def __getitem__(self, step: int) -> Matrix:
        return self._matrices[self.slot(step)]

    def slot(self, step: int) -> int:
        """Equal for the steps that share a matrix."""
        return 0 if self.steady else step

    def outdate(self) -> None:
        """The nodes have moved."""
        self._outdated = set(self._matrices)

    def assemble(self, step: int) -> bool:
        """Bring this step's matrix to the variables' present values. Says whether it changed."""
        known = self._matrices.get(self.slot(step))
        if known is not None and self.constant and self.slot(step) not in self._outdated:
            return False
        self._outdated.discard(self.slot(step))
        matrix = self._assembler.matrix(self._blocks, *self._shape, known)
        if known is None:
            self._matrices[self.slot(step)] = self.own(matrix)
        return True


class Hessian(Owner):
    """The second derivatives of a functional, by pairs of stacks."""

    def __init__(self, assembler: Assembler, gradient: list[Column]) -> None:
        stacks = assembler.variables.stacks
        self.blocks = {
            (i, j): self.own(operator)
            for i, (column, stack) in enumerate(zip(gradient, stacks, strict=True))
            for j, operator in Operator.derivatives(assembler, column, stack).items()
        }

    def assemble(self, step: int) -> None:
        for block in self.blocks.values():
            block.assemble(step)

    def add_product(self, total: Frame, directions: Frame, step: int, weight: float) -> None:
        for (i, j), block in self.blocks.items():
            total[i] += weight * (block[step] @ directions[j])
