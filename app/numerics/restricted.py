"""Solving with the rows and columns of a matrix that belong to the free nodes."""

from collections.abc import Callable
from dataclasses import KW_ONLY, dataclass
from typing import Literal

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import direct, krylov
from app.numerics.krylov import Accuracy, Krylov
from app.numerics.matrix import Matrix, Owner, scale
from app.numerics.multigrid import CoarseLevels, Hierarchy
from app.numerics.options import LinearOptions
from app.numerics.subset import Copied, Subset

type Structure = Literal["definite", "indefinite", "general"]
type SetUp = Callable[[Krylov, Subset], None]
"""Sets a solver up for its block, and leaves what it makes to it."""

_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)  # MUMPS's INFOG(1)


@dataclass(eq=False)
class RestrictedSolver(Owner):
    """The set-up is kept until the free nodes change or `destroy` is called.

    Attributes:
        hierarchy: for multigrid on a definite matrix, beyond `direct_limit` free nodes.
        solid: whether the mesh may be three-dimensional.
        set_up: replaces our choice of method.
        scales: factors for the rows and the columns; they do not change the solution.
    """

    matrix: Matrix
    options: LinearOptions
    hierarchy: Hierarchy | None = None
    direct_limit: float = np.inf
    _: KW_ONLY
    structure: Structure = "definite"
    solid: bool = True
    system: krylov.System = krylov.NEWTON
    set_up: SetUp | None = None
    scales: tuple[Floats, Floats] | None = None

    def __post_init__(self) -> None:
        self._comm = self.matrix.comm
        self._subset: Subset | None = None
        self._coarse: CoarseLevels | None = None
        self._twin: PETSc.PC | None = None
        self._twins = Owner()
        self.iterations = self._uses = 0
        self._unit = 1.0  # a factor of the block and its right sides

    def destroy(self) -> None:
        self._drop_system()
        self._drop_coarse_levels()

    def refresh(self) -> None:
        """Factorise the matrix's new values in the order that was found for the old ones."""
        subset = self._subset
        if subset is None or subset.size == 0 or self.krylov.pc.getType() not in direct.TYPES:
            self._drop_system()
            return
        with Owner() as scratch:
            block = scratch.own(self._cut(subset))
            block.copy(self.krylov.mat, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if self._twin is not None and direct.is_exact(self._twin, self.krylov.mat):
            return
        self._twins.destroy()
        self._twin = None
        self.krylov.ksp.setUp()
        self.krylov.pc.setUp()
        if parallel.anywhere(self._comm, self.krylov.pc.getFailedReason() != 0):
            self._drop_system()

    @property
    def package(self) -> str | None:
        """That made the factors which are in use."""
        return "petsc" if self._twin is not None else self.krylov.pc.getFactorSolverType()

    def solve(
        self,
        rhs: Floats,
        free: Mask | None = None,
        accuracy: Accuracy | None = None,
        transposed: bool = False,
    ) -> Floats:
        """By default on all rows. Without an accuracy it applies the preconditioner alone: one
        V-cycle, or the exact solve where the solver is direct."""
        subset = self.prepare(free)
        if subset.size == 0:
            return np.zeros(len(rhs))
        before, after = (self.scales or (1.0, 1.0))[:: -1 if transposed else 1]
        solver = self.krylov
        solver.b.array_w[:] = self._unit * subset.take(before * rhs)
        if accuracy is None or self._twin is not None:
            pc = solver.pc if self._twin is None else self._twin
            (pc.applyTranspose if transposed else pc.apply)(solver.b, solver.x)
            self.iterations += 1
        else:
            accuracy = Accuracy(accuracy.relative, accuracy.scale * self._unit**0.5)
            self.iterations += solver.run(accuracy, transposed)
        self._count_use()
        return after * subset.extend(solver.x.array_r)

    def prepare(self, free: Mask | None = None) -> Subset:
        """Set up for these rows, unless that is done. A singular matrix fails here."""
        if free is None:
            free = np.ones(self.matrix.mat.getLocalSize()[0], dtype=bool)
        if self._subset is None or parallel.anywhere(self._comm, free != self._subset.mask):
            self._drop_system()
            subset = self.own((Copied if self._is_small(free) else Subset)(self._comm, free.copy()))
            if subset.size:
                self._build(subset)
            self._subset = subset
        return self._subset

    def _is_small(self, free: Mask) -> bool:
        """Whether one rank factorises faster than several. PETSc options ask for one solver."""
        if self._comm.size == 1 or self.set_up or PETSc.Options().getAll():
            return False
        most = min(self.direct_limit, self.options.alone[self.solid])
        return parallel.count(self._comm, free) <= most

    def _count_use(self) -> None:
        """Factors that serve often are made again, in the form that is fastest to apply."""
        self._uses += 1
        if self._uses != self.options.often or not self._by_package:
            return
        block = self.krylov.mat
        entries = block.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if entries <= self.options.plain_entries[self.solid]:
            self._twin = direct.plain_twin(block, self.structure != "general", self._twins)

    def _cut(self, subset: Subset) -> PETSc.Mat:
        block = subset.cut(self.matrix.mat)
        if self.scales:
            scale(block, *map(subset.take, self.scales))
        if self._coarse is None:  # coarse levels that serve again have the old one
            self._unit = direct.unit_free(block)
        block.scale(self._unit)
        return block

    def _build(self, subset: Subset) -> None:
        block = self.own(self._cut(subset))
        if self.structure != "general":
            block.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if self.structure == "definite":
            block.setOption(PETSc.Mat.Option.SPD, True)
        self._by_package = False
        for workspace in (50, 400, 3000):  # per cent over MUMPS's estimate
            self.krylov = self.own(Krylov(block, self.system))
            (self.set_up or self._choose_method)(self.krylov, subset)
            self.krylov.apply_options()
            with krylov.refusing_options():
                factor = self._mumps_factor(workspace)
                self.krylov.ksp.setUp()
            if factor is None or factor.getMumpsInfog(1) not in _OUT_OF_WORKSPACE:
                break
        if parallel.anywhere(self._comm, self.krylov.pc.getFailedReason() != 0):
            raise self.krylov.failure(krylov.Reason.DIVERGED_PCSETUP_FAILED)

    def _choose_method(self, solver: Krylov, subset: Subset) -> None:
        block = solver.mat
        definite = self.structure == "definite"
        asked = self.system.asked
        if self.hierarchy is None or subset.size <= self.direct_limit or asked in direct.TYPES:
            plain = definite and not asked and direct.is_tiny(block, self.options)
            kind = "lu" if self.structure == "general" or asked == "lu" else "cholesky"
            direct.factorise(solver.pc, kind, plain=plain)
            self._by_package = not (plain or asked)
            # Only MUMPS pivots as it goes. GMRES makes up for the digits that the others may lose.
            trusted = definite or direct.package() == "mumps"
            solver.ksp.setType("preonly" if trusted and not asked else "gmres")
            solver.ksp.setTolerances(max_it=krylov.MAX_ITERATIONS)
        else:
            solver.use_conjugate_gradients()
            if self._coarse is None or self._coarse.has_drifted(subset):
                self._drop_coarse_levels()
                self._coarse = CoarseLevels(block, subset, self.hierarchy.transfers, self.options)
            self._coarse.attach(solver, subset)

    def _drop_system(self) -> None:
        self._twins.destroy()
        self._twin = None
        self._uses = 0
        super().destroy()
        self._subset = None

    def _drop_coarse_levels(self) -> None:
        if self._coarse is not None:
            self._coarse.destroy()
        self._coarse = None

    def _mumps_factor(self, workspace: int) -> PETSc.Mat | None:
        pc = self.krylov.pc
        if pc.getType() not in ("lu", "cholesky") or pc.getFactorSolverType() != "mumps":
            return None
        pc.setFactorSetUpSolverType()
        factor = self.own(pc.getFactorMatrix())
        factor.setMumpsIcntl(14, workspace)
        if not self.solid:
            factor.setMumpsIcntl(7, 2)  # on a surface, minimum fill orders in half the time
        return factor
