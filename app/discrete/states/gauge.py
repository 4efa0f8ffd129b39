"""A pressure that the equation leaves free up to a constant, and its mean of zero."""

from typing import Self

import numpy as np
import ufl

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.errors import InputError
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.interpolant import Interpolant
from app.discrete.states.parts import StatePart
from app.numerics.matrix import Matrix, shaken

ROUND_OFF = 1e-11  # of the size of the terms
LEAK = 1e-3  # the share of the flow through the boundary that interpolation may have lost


class Gauge:
    """With the constant z and the mean m'y, the state is (I - z m') times any solution. The
    adjoint takes the transpose of that, and so is right for an objective that holds the pressure.

    Attributes:
        pin: the one coefficient that solvers hold, to make their matrix regular.
    """

    def __init__(self, assembler: Assembler, part: StatePart, constant: Floats) -> None:
        comm = self._comm = assembler.comm
        self._constant = constant
        V = part.whole
        sizes = assembler.vector(ufl.TestFunction(V)[part.first] * ufl.dx(V.mesh), V)
        self._mean = sizes / parallel.dot(comm, sizes, constant)
        marked = np.abs(constant) > parallel.largest(comm, np.abs(constant)) / 2
        count = np.count_nonzero(marked)
        self.pin: Mask = marked & (comm.scan(count) - count + np.cumsum(marked) == 1)
        self._unit = self.pin / parallel.total(comm, constant[self.pin])

    @classmethod
    def find(cls, assembler: Assembler, part: StatePart, A: Matrix, free: Mask) -> Self | None:
        comm = assembler.comm
        if part.shape or parallel.anywhere(comm, part.mask & ~free):
            return None
        constant = Interpolant(assembler, part, np.ones(1), "a pressure").at(0.0)
        for times in (A.__matmul__, A.transposed_times):
            product, size = (np.abs(times(z)) for z in (constant, shaken(constant)))
            # Row by row, as a small compressibility is enough to fix the constant.
            for rows in (free & part.mask, free & ~part.mask):
                largest = parallel.largest(comm, product[rows])
                if not largest <= ROUND_OFF * parallel.largest(comm, size[rows]):
                    return None
        return cls(assembler, part, constant)

    def centred(self, state: Floats, pinned: bool) -> Floats:
        """With a mean of zero, or zero at the pin."""
        weights = self._unit if pinned else self._mean
        return state - self._constant * parallel.dot(self._comm, weights, state)

    def compatible(self, load: Floats, pinned: bool) -> Floats:
        """With its net source drained everywhere, or at the pin."""
        weights = self._unit if pinned else self._mean
        return load - weights * parallel.dot(self._comm, self._constant, load)

    def is_driven_by(self, block: Matrix, columns: Mask | bool) -> bool:
        """Whether this block of the residual can add a net source."""
        net, size = (
            parallel.largest(self._comm, columns * np.abs(block.transposed_times(z)))
            for z in (self._constant, shaken(self._constant))
        )
        return net > ROUND_OFF * size

    def balanced(self, A: Matrix, values: Floats, load: Floats, name: str) -> Floats | None:
        """Boundary values whose inflow and outflow are scaled to match; None if they do match.
        Interpolation alone upsets the balance of a curved profile."""
        comm = self._comm
        z = self._constant
        net = parallel.dot(comm, z, load)
        flows = A.transposed_times(z) * values
        terms = np.abs(z * load) + np.abs(A.transposed_times(shaken(z)) * values)
        if not abs(net) > ROUND_OFF * parallel.total(comm, terms):
            return None
        gross = parallel.total(comm, np.abs(flows))
        if abs(net) > LEAK * gross:
            raise InputError(
                f"the equation of {name} has no solution: the flow through the boundary and the "
                f"sources add up to {abs(net):.3g}, and not to zero. Balance them, or leave an "
                "outlet out of the boundary values. At a corner the later group's value holds."
            )
        flowing = np.abs(flows) > ROUND_OFF * parallel.largest(comm, np.abs(flows))
        return values * (1 - net / gross * np.sign(flows) * flowing)
