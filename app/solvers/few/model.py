"""A quadratic model of the objective on a bounded number of sites, as serial arrays."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from app.core.arrays import Floats, Ints, Mask
from app.solvers.few.quadratics import Quadratics

_KNOWN = 1e-10  # of a direction's curvature: if the model lacks less, that is the solves' error
_RIDGE = 1e-11  # of the diagonal, as responses may well depend on each other


@dataclass(frozen=True)
class Table:
    """A row for each site. The last four have a column for each of its coefficients."""

    costs: Floats
    centres: Floats
    curvatures: Floats
    l1: Floats
    lower: Floats
    upper: Floats


class Model:
    """The Hessian is the sites' own `curvatures` plus R'R. The responses R are a Cholesky factor
    of its dense part, which grows by a row with each product. So the model is exact in all the
    directions that it has learnt, and in others it promises too much, never too little.

    Values and coefficients must be scaled to about one.
    """

    def __init__(self, table: Table, most_rows: int) -> None:
        self.table = table
        self.count, self.width = table.lower.shape
        self.rows = 0
        self._responses = np.empty((most_rows, self.count, self.width))  # takes no memory yet
        self._linear = np.zeros_like(table.lower)

    def learn(self, direction: Floats, product: Floats) -> bool:
        """Whether the product with the dense part held anything new."""
        rest = product - self._dense_times(direction)
        pivot = np.vdot(direction, rest)
        if not pivot > _KNOWN * abs(np.vdot(direction, product)):
            return False
        self._responses[self.rows] = rest / pivot**0.5
        self.rows += 1
        vars(self).pop("_blocks", None)
        return True

    def touch(self, x: Floats, gradient: Floats) -> None:
        """Have this gradient at x, so that the model errs least near it."""
        self._linear = gradient - self._dense_times(x) - self._blocks[1] * x

    def on(self, supports: Ints) -> Quadratics:
        """The problem on each row of sites."""
        shape = len(supports), supports.shape[1] * self.width
        columns = self._responses[: self.rows, supports].reshape(self.rows, *shape)
        columns = np.ascontiguousarray(columns.transpose(1, 2, 0))
        A = columns @ columns.transpose(0, 2, 1)
        diagonal = np.arange(shape[1])
        A[:, diagonal, diagonal] += self._blocks[1][supports].reshape(shape)
        parts = self._linear, self.table.l1, self.table.lower, self.table.upper
        return Quadratics(A, *(part[supports].reshape(shape) for part in parts))

    def gains(self, sites: Ints, x: Floats, adapting: Mask, sweeps: int) -> Floats:
        """What each other site would gain beside these, which have the values x, if their
        `adapting` coefficients followed it without bounds."""
        responses = self._responses[: self.rows].reshape(self.rows, self._linear.size)
        own = self._responses[: self.rows, sites].reshape(self.rows, x.size)
        gradient = self._linear + ((own @ x) @ responses).reshape(self._linear.shape)
        blocks = self._blocks[0]
        if adapting.any():
            problem = self.on(sites[None])
            slopes = problem.A[0] @ x + problem.b[0] + problem.l1[0] * np.sign(x)
            root = np.linalg.cholesky(problem.A[0][np.ix_(adapting, adapting)])
            shared = np.linalg.solve(root, own[:, adapting].T) @ responses
            gradient -= (np.linalg.solve(root, slopes[adapting]) @ shared).reshape(gradient.shape)
            blocks = blocks - _grams(shared.reshape(-1, *gradient.shape))
            diagonal = np.arange(self.width)
            blocks[:, diagonal, diagonal] = np.maximum(
                blocks[:, diagonal, diagonal], self._blocks[1]
            )
        each = Quadratics(blocks, gradient, self.table.l1, self.table.lower, self.table.upper)
        with np.errstate(over="ignore", invalid="ignore"):  # the sites themselves make no sense
            return np.nan_to_num(-each.values(each.swept(sweeps)), posinf=0.0, neginf=0.0)

    @cached_property
    def _blocks(self) -> tuple[Floats, Floats]:
        """Each site's block of the Hessian, and the diagonal that is not the responses'."""
        blocks = _grams(self._responses[: self.rows])
        diagonal = np.arange(self.width)
        own = self.table.curvatures + _RIDGE * (blocks[:, diagonal, diagonal] + 1e-3)
        blocks[:, diagonal, diagonal] += own
        return blocks, own

    def _dense_times(self, x: Floats) -> Floats:
        responses = self._responses[: self.rows].reshape(self.rows, x.size)
        return np.reshape((responses @ x.ravel()) @ responses, x.shape)


def _grams(rows: Floats) -> Floats:
    """For each site, the products of its columns."""
    if rows.shape[2] == 1:
        return np.asarray(np.einsum("rsi,rsi->si", rows, rows)[..., None])
    return rows.transpose(1, 2, 0) @ rows.transpose(1, 0, 2)
