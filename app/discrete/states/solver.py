"""Solving with the matrix of a state equation, and with its transpose."""

from functools import partial

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats
from app.core.errors import InputError, SolverError
from app.discrete.states.space import StateSpace
from app.mesh.generate.size import job_memory
from app.numerics import direct, krylov
from app.numerics.iterative import IterativeSolver
from app.numerics.matrix import Matrix, Owner
from app.numerics.multigrid import Hierarchy
from app.numerics.restricted import RestrictedSolver


class StateSolver(Owner):
    """On the free coefficients of the space. Where iterating fails, as it does on an indefinite
    matrix, a factorisation takes over.

    Attributes:
        direct: whether the matrix is small enough to be factorised by choice.
    """

    def __init__(self, A: Matrix, space: StateSpace) -> None:
        self._A = A
        self._space = space
        self._comm = space.comm
        self._solved = space.solved
        rows = parallel.count(self._comm, self._solved)
        entries = A.mat.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        entries *= rows / max(A.mat.getSize()[0], 1)
        self._nodes = entries / 7 if space.dim < 3 else (rows * entries / 15) ** 0.5
        limit = space.options.state.direct_limit[space.dim - 1]
        self.direct = (rows if space.plain else self._nodes) <= limit
        self._iterating = not self.direct and krylov.STATE.asked not in direct.TYPES
        self._symmetric = self._stale = True
        self._incomplete = self._refreshed = False
        self._factors: RestrictedSolver | None = None
        self._iterative: dict[bool, IterativeSolver] = {}

    def destroy(self) -> None:
        super().destroy()
        self._factors = None
        self._iterative = {}

    @property
    def hierarchies(self) -> list[Hierarchy]:
        return self._space.hierarchies(self._A)

    @property
    def iterations(self) -> int:
        """Of the iterative solvers that are in use."""
        return sum(solver.restricted.iterations for solver in self._iterative.values())

    def refresh(self) -> None:
        """The matrix has new values. The ordering of its factors and its coarse spaces stay."""
        self._stale = self._refreshed = True

    def solve(self, rhs: Floats, transposed: bool = False) -> Floats:
        return self._space.gauged(partial(self.solve_pinned, transposed=transposed), rhs)

    def solve_pinned(self, rhs: Floats, transposed: bool = False) -> Floats:
        """With a free pressure held at one node, and not by its mean."""
        if self._stale:
            self._update()
        transposed = transposed and not self._symmetric
        while self._iterating and self.hierarchies:
            try:
                # On all free coefficients: a pin would slow a Krylov method, and cost it digits.
                return self._space.gauged(
                    self._iterative_solver(transposed).solve, rhs, pinned=True
                )
            except SolverError:
                if parallel.anywhere(self._comm, ~np.isfinite(rhs[self._solved])):
                    raise
                self.destroy()
                # Where convection defeats multigrid, incomplete factors often do well.
                convected = not (self._symmetric or self._space.pressures or self._incomplete)
                needed, memory = self._memory()
                if self._refreshed and not convected and needed > memory:
                    raise  # this linearisation alone is rejected
                self._iterating = self._incomplete = convected
        return self._factorised().solve(rhs, self._solved, krylov.EXACT, transposed)

    def _update(self) -> None:
        symmetric = self._symmetric and self._is_symmetric()
        if self._factors is not None and symmetric == self._symmetric:
            self._factors.refresh()
        else:
            self.destroy()
        self._symmetric = symmetric
        self._stale = False

    def _is_symmetric(self) -> bool:
        """In each part on its own, as their units differ."""
        free = self._space.free
        random = np.random.default_rng(self._comm.rank)
        for columns in self._space.masks:
            probe = free * columns * random.standard_normal(len(free))
            product = self._A @ probe
            mirrored = self._A.transposed_times(probe)
            for rows in self._space.masks:
                skew = parallel.largest(self._comm, np.abs(product - mirrored)[free & rows])
                if not skew <= 1e-13 * parallel.largest(self._comm, np.abs(product[free & rows])):
                    return False
        return True

    def _iterative_solver(self, transposed: bool) -> IterativeSolver:
        if transposed not in self._iterative:
            space = self._space
            needed, memory = self._memory()
            solver = IterativeSolver(
                self.own(Matrix(self._A.mat.transpose(PETSc.Mat()))) if transposed else self._A,
                space.free,
                self.hierarchies[0],
                space.signs(self._A),
                space.options.linear,
                symmetric=self._symmetric,
                scalar=space.plain,
                incomplete=self._incomplete,
                patience=space.options.state.patience
                if needed <= memory
                else krylov.MAX_ITERATIONS,
            )
            self._iterative[transposed] = self.own(solver)
        return self._iterative[transposed]

    def _factorised(self) -> RestrictedSolver:
        if self._factors is None:
            if not self.direct:
                self._require_memory()
            if (scales := self._space.scales(self._A)) and self._symmetric:
                scales = scales[0], scales[0]
            solver = RestrictedSolver(
                self._A,
                self._space.options.linear,
                structure="indefinite" if self._symmetric else "general",
                solid=self._space.dim == 3,
                system=krylov.STATE,
                scales=scales,
            )
            self._factors = self.own(solver)
        return self._factors

    def _memory(self) -> tuple[float, float]:
        """The bytes that a factorisation needs, roughly, and those that the job has."""
        entries = 60 * self._nodes if self._space.dim < 3 else 10 * self._nodes ** (4 / 3)
        return (16 if self._symmetric else 32) * entries, job_memory(self._comm, self._space.dim)

    def _require_memory(self) -> None:
        needed, memory = self._memory()
        if needed > memory:
            why = "has no iterative solver for its element"
            if self.hierarchies:
                why = "defeats multigrid: it is indefinite, singular or ruled by convection"
            raise InputError(
                f"the equation of {self._space.name} {why}. A factorisation needs about "
                f"{needed / 1e9:.3g} GB of memory, and this job has {memory / 1e9:.3g} GB. Use a "
                "coarser mesh, or more machines."
            )
