"""Solving with the rows and columns of a matrix that belong to the free nodes."""

from collections.abc import Callable
from typing import Literal

import numpy as np
from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.core.parallel import Comm
from app.numerics import direct, krylov
from app.numerics.krylov import Accuracy
from app.numerics.matrix import Matrix, Owner
from app.numerics.multigrid import CoarseLevels, Hierarchy
from app.numerics.subset import Copied, Subset

type Structure = Literal["definite", "indefinite", "general"]
type Method = Callable[[PETSc.KSP, PETSc.Mat, Subset, Owner], None]
"""Sets a solver up for a block, and leaves what it makes to the owner."""

DRIFT = 5  # nodes that may change for each node across the free set
_OUT_OF_WORKSPACE = (-8, -9, -14, -15, -17, -20)  # MUMPS's INFOG(1)


class RestrictedSolver(Owner):
    """Direct up to `direct_limit` free nodes, and multigrid with a Krylov method beyond.

    `solid` says that the mesh may be three-dimensional. A `method` replaces our choice.
    `scales` are factors for the rows and the columns; they do not change the solution.
    The set-up is kept until the free nodes change or `destroy` is called.
    """

    def __init__(
        self,
        comm: Comm,
        matrix: Matrix,
        hierarchy: Hierarchy | None = None,
        *,
        structure: Structure = "definite",
        direct_limit: float = direct.SMALL,
        solid: bool = True,
        prefix: str | None = None,
        method: Method | None = None,
        scales: tuple[Floats, Floats] | None = None,
    ) -> None:
        super().__init__()
        self._comm = comm
        self._matrix = matrix
        self._hierarchy = hierarchy
        self._structure = structure
        self._direct_limit = direct_limit
        self._prefix = prefix
        self._solid = solid
        self._method = method
        self._scales = scales
        self._subset: Subset | None = None
        self._coarse: CoarseLevels | None = None
        self._coarse_for: Mask | None = None
        self._twin: PETSc.PC | None = None
        self._twins = Owner()
        self.iterations = self._uses = 0
        self._unit = 1.0  # a factor of the block and its right sides

    def destroy(self) -> None:
        self._drop_system()
        self._drop_coarse_levels()

    def refresh(self) -> None:
        """Factorise the matrix's new values in the order that was found for the old ones."""
        if self._subset is None or self._subset.size == 0 or self._pc.getType() not in direct.TYPES:
            self._drop_system()
            return
        with Owner() as scratch:
            block = scratch.own(self._cut(self._subset))
            block.copy(self._block, PETSc.Mat.Structure.SAME_NONZERO_PATTERN)
        if self._twin is not None and direct.is_exact(self._twin, self._block):
            return
        self._twins.destroy()
        self._twin = None
        self._ksp.setUp()
        self._pc.setUp()
        if parallel.anywhere(self._comm, self._pc.getFailedReason() != 0):
            self._drop_system()

    def fail(self, reason: int) -> None:
        krylov.check(self._ksp, reason)

    def solve(
        self, free: Mask, rhs: Floats, accuracy: Accuracy, transposed: bool = False
    ) -> Floats:
        subset = self._prepare(free)
        if subset.size == 0:
            return np.zeros(len(free))
        before, after = (self._scales or (1.0, 1.0))[:: -1 if transposed else 1]
        self._b.array_w[:] = self._unit * subset.take(before * rhs)
        accuracy = Accuracy(accuracy.relative, accuracy.scale * self._unit**0.5)
        if self._twin is None:
            self.iterations += krylov.run(self._ksp, self._b, self._x, accuracy, transposed)
            self._count_use()
        else:
            (self._twin.applyTranspose if transposed else self._twin.apply)(self._b, self._x)
            self.iterations += 1
        return after * subset.extend(self._x.array_r)

    def precondition(self, free: Mask, rhs: Floats) -> Floats:
        """One V-cycle, or the exact solve where the solver is direct."""
        subset = self._prepare(free)
        if subset.size == 0:
            return np.zeros(len(free))
        self._b.array_w[:] = self._unit * subset.take(
            self._scales[0] * rhs if self._scales else rhs
        )
        (self._pc if self._twin is None else self._twin).apply(self._b, self._x)
        self._count_use()
        solution = subset.extend(self._x.array_r)
        return self._scales[1] * solution if self._scales else solution

    def _prepare(self, free: Mask) -> Subset:
        if self._subset is None or parallel.anywhere(self._comm, free != self._subset.mask):
            self._drop_system()
            subset = self.own((Copied if self._is_small(free) else Subset)(self._comm, free.copy()))
            if subset.size:
                self._set_up(subset)
            self._subset = subset
        return self._subset

    def _is_small(self, free: Mask) -> bool:
        """Whether one rank factorises faster than several. PETSc options ask for one solver."""
        if self._comm.size == 1 or self._method or PETSc.Options().getAll():
            return False
        most = min(self._direct_limit, direct.ALONE[self._solid])
        return parallel.count(self._comm, free) <= most

    def _count_use(self) -> None:
        """Factors that serve often are made again, in the form that is fastest to apply."""
        self._uses += 1
        if self._uses != direct.OFTEN or not self._by_package:
            return
        entries = self._block.getInfo(PETSc.Mat.InfoType.GLOBAL_SUM)["nz_used"]
        if entries <= direct.PLAIN_ENTRIES[self._solid]:
            self._twin = direct.plain_twin(self._block, self._structure != "general", self._twins)

    def _cut(self, subset: Subset) -> PETSc.Mat:
        block = subset.cut(self._matrix.mat)
        if self._scales:
            with Owner() as scratch:
                right, left = map(scratch.own, block.createVecs())
                left.array_w[:], right.array_w[:] = map(subset.take, self._scales)
                block.diagonalScale(left, right)
        if self._coarse is None:  # coarse levels that serve again have the old one
            self._unit = direct.unit_free(block)
        block.scale(self._unit)
        return block

    def _set_up(self, subset: Subset) -> None:
        block = self._block = self.own(self._cut(subset))
        if self._structure != "general":
            block.setOption(PETSc.Mat.Option.SYMMETRIC, True)
        if self._structure == "definite":
            block.setOption(PETSc.Mat.Option.SPD, True)
        self._by_package = False
        self._x, self._b = self.own(block.createVecRight()), self.own(block.createVecLeft())
        for workspace in (50, 400, 3000):  # per cent over MUMPS's estimate
            self._ksp = self.own(PETSc.KSP().create(block.comm))
            self._pc = self.own(self._ksp.getPC())
            self._ksp.setOptionsPrefix(self._prefix)
            self._ksp.setOperators(block)
            if self._method is None:
                self._choose_method(block, subset)
            else:
                self._method(self._ksp, block, subset, self)
            krylov.apply_options(self._ksp)
            with krylov.refusing_options():
                factor = self._mumps_factor(workspace)
                self._ksp.setUp()
            if factor is None or factor.getMumpsInfog(1) not in _OUT_OF_WORKSPACE:
                break
        if parallel.anywhere(self._comm, self._pc.getFailedReason() != 0):
            self.fail(krylov.Reason.DIVERGED_PCSETUP_FAILED)

    def _choose_method(self, block: PETSc.Mat, subset: Subset) -> None:
        definite = self._structure == "definite"
        asked = PETSc.Options(self._prefix).getString("pc_type", "")
        if subset.size <= self._direct_limit or asked in direct.TYPES:
            plain = definite and not asked and direct.is_tiny(block)
            kind = "lu" if self._structure == "general" or asked == "lu" else "cholesky"
            direct.factorise(self._pc, kind, plain=plain)
            self._by_package = not (plain or asked)
            # Only MUMPS pivots as it goes. GMRES makes up for the digits that the others may lose.
            trusted = definite or direct.package() == "mumps"
            self._ksp.setType("preonly" if trusted and not asked else "gmres")
            self._ksp.setTolerances(max_it=krylov.MAX_ITERATIONS)
        elif definite and self._hierarchy:
            krylov.conjugate_gradients(self._ksp)
            if self._coarse is None or self._has_drifted(subset):
                self._drop_coarse_levels()
                self._coarse = CoarseLevels(block, subset, self._hierarchy.transfers)
                self._coarse_for = subset.mask
            self._coarse.attach(self._pc, block, subset, self)
        else:
            self._ksp.setType("gmres")
            self._ksp.setTolerances(max_it=krylov.MAX_ITERATIONS)
            self._pc.setType("asm")

    def _has_drifted(self, subset: Subset) -> bool:
        """Whether the edge has moved by about a cell since the coarse levels were made."""
        changed = parallel.count(self._comm, subset.mask != self._coarse_for)
        return bool(changed > DRIFT * subset.size**0.5)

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
        if self._pc.getType() not in ("lu", "cholesky"):
            return None
        if self._pc.getFactorSolverType() != "mumps":
            return None
        self._pc.setFactorSetUpSolverType()
        factor = self.own(self._pc.getFactorMatrix())
        factor.setMumpsIcntl(14, workspace)
        if not self._solid:
            factor.setMumpsIcntl(7, 2)  # on a surface, minimum fill orders in half the time
        return factor
