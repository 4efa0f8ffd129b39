"""The objective's term for a set of sensors."""

from typing import TYPE_CHECKING

from app import parallel
from app.discrete.variables import Frame, Variables
from app.linalg.matrix import Owner

if TYPE_CHECKING:
    from app.problem.sensors import Sensors


class Tracking(Owner):
    """Half the weighted squares by which the state in this stack misses the sensors' values."""

    quadratic = True

    def __init__(self, variables: Variables, stack: int, sensors: "Sensors") -> None:
        from app.discrete.probes import probe_matrix  # its SciPy would slow every start

        super().__init__()
        probes = probe_matrix(sensors)
        self.steps, self.stack, self._comm = variables.steps, stack, probes.mat.comm.tompi4py()
        self.matrix, self._values = self.own(probes), probes.values
        self.notes: list[str] = []
        self.weights = variables.dt * probes.weights

    def evaluate(self, frame: Frame, step: int, gradient: Frame) -> float:
        wanted = self._values[step] if self._values.ndim == 2 else self._values
        misses = self.matrix @ frame[self.stack] - wanted
        gradient[self.stack] += self.matrix.transposed_times(self.weights * misses)
        return parallel.dot(self._comm, self.weights, misses**2) / 2

    def add_hessian_product(self, total: Frame, directions: Frame, step: int) -> None:
        change = self.matrix @ directions[self.stack]
        total[self.stack] += self.matrix.transposed_times(self.weights * change)

    def linearise(self, frame: Frame, step: int) -> None:
        pass
