"""Algebraic coarse spaces from GAMG, finest first."""

from petsc4py import PETSc

from app.core import parallel
from app.core.arrays import Floats, Mask
from app.numerics import direct
from app.numerics.matrix import Matrix, Owner, diagonal_matrix
from app.numerics.subset import Subset

COARSEST = 400  # nodes at which coarsening stops
FEWEST = 50  # GAMG's own limit; a pressure must go further down than its velocity
# Only the coarse spaces are used. And on an indefinite matrix, the ranks can part ways while they
# estimate the eigenvalues for Chebyshev's smoother.
_NO_SMOOTHERS = {"mg_levels_ksp_type": "richardson", "mg_levels_pc_type": "jacobi"}


def scalar(matrix: Matrix, free: Mask) -> list[Matrix]:
    """Prolongations for the free nodes. Building them once and cutting them off at each support
    costs a fraction of a new GAMG for each support."""
    if parallel.count(matrix.comm, free) <= COARSEST:
        return []
    with Owner() as scratch:
        subset = scratch.own(Subset(matrix.comm, free))
        found = _prolongations(scratch.own(subset.cut(matrix.mat)))
        if found:
            found[0] = scratch.own(subset.embedding()).matMult(scratch.own(found[0]))
        return [Matrix(mat) for mat in found]


def with_modes(
    matrix: PETSc.Mat, free: Mask, modes: Floats, width: int, gentle: bool
) -> list[Matrix]:
    """Prolongations that keep these modes, for a matrix with `width` rows at each vertex and with
    zeros where it is not free. `gentle` makes small aggregates, which resolve the smooth functions
    far better, but in a solid fill the coarse matrices."""
    comm = matrix.comm.tompi4py()
    if (count := parallel.count(comm, free)) <= FEWEST:
        return []
    with Owner() as scratch:
        # Held components stay as rows of their own, as GAMG needs whole vertices.
        padded = scratch.own(Matrix(matrix.copy()))
        typical = parallel.total(comm, padded.diagonal()) / count
        padded.mat.axpy(typical, scratch.own(diagonal_matrix(comm, 1.0 * ~free)))
        csr = padded.mat.getValuesCSR()
        size = (len(free), None)
        block = scratch.own(PETSc.Mat().createAIJ((size, size), width, csr=csr, comm=comm))
        vectors: list[PETSc.Vec] = []
        for mode in modes:
            vector = scratch.own(block.createVecRight())
            vector.array_w[:] = free * mode
            for other in vectors:
                vector.axpy(-vector.dot(other), other)
            if vector.normalize() > 0:
                vectors.append(vector)
        block.setNearNullSpace(scratch.own(PETSc.NullSpace().create(vectors=vectors, comm=comm)))
        options = {"aggressive_coarsening": 0, "threshold": 0.03 * (width == 1)} if gentle else {}
        return [Matrix(mat) for mat in _prolongations(block, **options)]


def _prolongations(block: PETSc.Mat, **defaults: float) -> list[PETSc.Mat]:
    block.scale(direct.unit_free(block))
    block.setOption(PETSc.Mat.Option.SPD, True)
    with Owner() as scratch:
        pc = scratch.own(PETSc.PC().create(block.comm))
        pc.setOptionsPrefix("hierarchy_")
        pc.setType("gamg")
        pc.setOperators(block)
        options = PETSc.Options("hierarchy_")
        wanted = {f"pc_gamg_{name}": value for name, value in defaults.items()} | _NO_SMOOTHERS
        ours = [name for name in wanted if not options.hasName(name)]
        for name in ours:
            options[name] = wanted[name]
        try:
            pc.setFromOptions()
            pc.setUp()
        finally:
            for name in ours:
                del options[name]
        return [pc.getMGInterpolation(level) for level in range(pc.getMGLevels() - 1, 0, -1)]
