"""The objective's term for a set of sensors."""

from functools import cached_property
from itertools import pairwise
from typing import TYPE_CHECKING

import numpy as np

from app.core import parallel
from app.core.arrays import Floats
from app.discrete.assembly.assembler import Assembler
from app.discrete.assembly.variables import Frame
from app.discrete.objectives.terms import Term
from app.numerics.matrix import Matrix

if TYPE_CHECKING:
    from app.problem.sensors import Sensors


class Tracking(Term):
    """Half the weighted squares by which a state misses the sensors' readings.

    A reading within a step meets a blend of the states at that step's two ends.
    """

    def __init__(self, assembler: Assembler, sensors: "Sensors") -> None:
        from app.discrete.assembly.probes import point_matrix  # its SciPy would slow every start

        variables = assembler.variables
        self.steps = variables.steps
        self._stack = 1 + assembler.problem.states.index(sensors.function)
        self._earlier = self._stack + len(variables.states.functions)
        self._matrix = self.own(point_matrix(sensors))
        self.probes = [(self._stack, self._matrix)]
        schedule = sensors.schedule(None if variables.clock is None else variables.clock.time)
        self.notes = [*sensors.notes, *schedule.notes]

        first, end = self._matrix.mat.getOwnershipRange()
        own = (first <= schedule.row) & (schedule.row < end)
        self._size = end - first
        self._row = schedule.row[own] - first
        self._share = schedule.share[own]
        self._value = schedule.value[own]
        owner = schedule.row[own] // len(sensors.components)
        self._weight = schedule.duration[own] * sensors.weights[owner]
        self.rank = len(schedule.row)
        self._blends = bool((schedule.share < 1).any())  # the same on every rank
        self._entries = [slice(None)] * len(self.steps)
        if schedule.step is not None:
            starts = np.searchsorted(schedule.step[own], np.arange(len(self.steps) + 1))
            self._entries = [slice(*ends) for ends in pairwise(starts)]

    def evaluate(self, frame: Frame, step: int, gradient: Frame) -> float:
        entries = self._entries[step]
        misses = self._seen(frame, step) - self._value[entries]
        self._pull_back(misses, step, gradient)
        return parallel.dot(self._matrix.comm, self._weight[entries], misses**2) / 2

    def add_hessian_product(self, total: Frame, directions: Frame, step: int) -> None:
        self._pull_back(self._seen(directions, step), step, total)

    def blocks(self) -> dict[tuple[int, int], Matrix]:
        return {(self._stack, self._stack): self._hessian}

    @cached_property
    def _hessian(self) -> Matrix:
        weights = self._by_row((self._weight * self._share**2)[self._entries[0]], 0)
        with self._matrix.scaled(weights, 1.0) as weighted:
            return self.own(Matrix(self._matrix.mat.transposeMatMult(weighted.mat)))

    def _ends(self, step: int) -> list[tuple[int, Floats]]:
        """The stacks of the states at the step's ends, each with its part in the readings."""
        share = self._share[self._entries[step]]
        ends = [(self._stack, share), (self._earlier, 1 - share)]
        return ends if self._blends else ends[:1]

    def _seen(self, frame: Frame, step: int) -> Floats:
        rows = self._row[self._entries[step]]
        parts = [share * (self._matrix @ frame[stack])[rows] for stack, share in self._ends(step)]
        return np.sum(parts, axis=0)

    def _pull_back(self, misses: Floats, step: int, total: Frame) -> None:
        weighted = self._weight[self._entries[step]] * misses
        for stack, share in self._ends(step):
            total[stack] += self._matrix.transposed_times(self._by_row(share * weighted, step))

    def _by_row(self, values: Floats, step: int) -> Floats:
        rows = self._row[self._entries[step]]
        return np.bincount(rows, values, self._size).astype(np.float64)
