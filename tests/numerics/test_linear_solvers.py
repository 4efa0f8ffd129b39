"""Solves without MUMPS, and the advice that a failed solve gives."""

import re

import numpy as np
import pytest
from elements import iterating
from petsc4py import PETSc
from tools import CONTROL, tuned

import app
from app.numerics.krylov import NEWTON, STATE, Accuracy
from app.numerics.matrix import Matrix, Owner, sparse_rows
from app.numerics.multigrid import Hierarchy
from app.numerics.options import LinearOptions
from app.numerics.restricted import RestrictedSolver

SIZE = 900
FIVE_POINTS = (-30, -1, 0, 1, 30)
STENCILS = {
    "definite": [-1, -1, 4.01, -1, -1],
    "indefinite": [-1, -1, 3.3, -1, -1],
    "general": [-1, -1.5, 4.1, -0.5, -1],
}
SYSTEM = PETSc.Sys
DEFAULT, NEVER_SMALL = LinearOptions(), LinearOptions(small=0)
BUILDS = [["mumps", "superlu_dist"], ["superlu_dist"], []]


@pytest.fixture
def give():
    """Sets PETSc options until the test ends."""
    options, names = PETSc.Options(), []

    def set_option(name, value):
        names.append(name)
        options[name] = value

    yield set_option
    for name in names:
        del options[name]


def build_with(monkeypatch, packages):
    class Sys(SYSTEM):
        @classmethod
        def hasExternalPackage(cls, name):
            return name in packages and SYSTEM.hasExternalPackage(name)

    monkeypatch.setattr(PETSc, "Sys", Sys)


def ring(comm, stencil, offsets=FIVE_POINTS):
    """This rank's rows of a periodic system, with their columns and values."""
    rows = np.array_split(np.arange(SIZE), comm.size)[comm.rank]
    return rows, (rows[:, None] + offsets) % SIZE, 1.0 * np.tile(stencil, (len(rows), 1))


def solve_ring(comm, stencil, offsets=FIVE_POINTS, options=DEFAULT, **how):
    """Solve it for a known solution. Returns the package used."""
    rows, columns, values = ring(comm, stencil, offsets)
    free = np.ones(len(rows), dtype=bool)
    with Owner() as owner:
        matrix = owner.own(Matrix(sparse_rows(comm, columns, values, len(rows))))
        hierarchy = owner.own(Hierarchy(comm, free, (), matrix))
        solver = owner.own(RestrictedSolver(matrix, options, hierarchy, **how))
        found = solver.solve((values * np.sin(columns**2)).sum(axis=1), free, Accuracy(1e-12))
        assert found == pytest.approx(np.sin(rows**2), abs=1e-8)
        return solver.package


def follow(failure, give):
    give(*re.search(r"PETSc option -(\w+) (\w+)", str(failure.value)).groups())


@pytest.mark.mpi
@pytest.mark.parametrize("packages", BUILDS)
@pytest.mark.parametrize("structure", STENCILS)
def test_each_build_of_petsc_factorises(comm, monkeypatch, packages, structure):
    build_with(monkeypatch, packages)
    used = solve_ring(comm, STENCILS[structure], options=NEVER_SMALL, structure=structure)
    present = [name for name in packages if PETSc.Sys.hasExternalPackage(name)]
    assert used in (present[:1] or ["petsc", None])


@pytest.mark.mpi
def test_long_rows_go_to_mumps_sooner(comm):
    offsets = np.array([-111, -110, -101, -100, -11, -10, -1, 0, 1, 10, 11, 100, 101, 110, 111])
    used = solve_ring(comm, np.where(offsets == 0, 14.1, -1), offsets)
    assert (used == "mumps") == PETSc.Sys.hasExternalPackage("mumps")
    assert solve_ring(comm, STENCILS["definite"]) != "mumps"


@pytest.mark.mpi
@pytest.mark.parametrize("structure", STENCILS)
def test_factors_that_serve_often_follow_the_matrix(comm, structure):
    stencil = np.array([-1, -0.5 if structure == "general" else -0.3, 3, -0.3, -1])
    rows, columns, values = ring(comm, stencil)
    free, known = np.ones(len(rows), dtype=bool), np.sin(columns**2)
    with Owner() as owner:
        matrix = owner.own(Matrix(sparse_rows(comm, columns, values, len(rows))))
        solver = owner.own(RestrictedSolver(matrix, NEVER_SMALL, structure=structure))
        # The last of these needs pivoting.
        for diagonal in [3, 4] if structure == "definite" else [3, 4, 2.1, 1e-13]:
            matrix.mat.shift(diagonal - stencil[2])
            stencil[2] = diagonal
            solver.refresh()
            for use in range(NEVER_SMALL.often + 2):
                transposed = use % 2 == 1
                rhs = known @ (stencil[::-1] if transposed else stencil)
                found = solver.solve(rhs, free, Accuracy(1e-12), transposed)
                assert found == pytest.approx(np.sin(rows**2), abs=1e-8)
            if diagonal >= 3:
                assert solver.package == "petsc"
        assert structure == "definite" or solver.package != "petsc"


def test_control_needs_no_mumps(monkeypatch):
    expected = app.solve(CONTROL, n=8, method="dc").objective
    for packages in BUILDS[1:]:
        build_with(monkeypatch, packages)
        assert app.solve(CONTROL, n=8, method="dc").objective == pytest.approx(expected, rel=1e-8)


@pytest.mark.mpi
def test_a_matrix_that_needs_pivoting_names_what_is_missing(comm, monkeypatch):
    build_with(monkeypatch, [])
    with pytest.raises(app.SolverError, match="lacks MUMPS") as failure:
        solve_ring(comm, [0, 1, 1e-300, 2, 0], structure="general")
    assert "pc_type" not in str(failure.value)


@pytest.mark.mpi
def test_a_package_that_petsc_lacks_is_bad_input(comm, give):
    give("pc_type", "lu")
    give("pc_factor_mat_solver_type", "absent")
    with pytest.raises(app.InputError, match="absent"):
        solve_ring(comm, STENCILS["definite"])


@pytest.mark.mpi
@pytest.mark.parametrize("packages", [BUILDS[0], []])
@pytest.mark.parametrize(
    ("system", "stencil", "structure"),
    [
        (NEWTON, "definite", "definite"),
        (STATE, "general", "general"),
        (STATE, "indefinite", "definite"),  # a large symmetric state is taken to be definite
    ],
)
def test_the_advice_mends_a_failed_solve(
    comm, monkeypatch, give, packages, system, stencil, structure
):
    build_with(monkeypatch, packages)
    give(f"{system.prefix or ''}ksp_max_it", 3)
    how = {"structure": structure, "direct_limit": 0, "system": system}
    if structure == "general":
        how["set_up"] = lambda solver, _: solver.ksp.setType("gmres")  # as for a large state
    with pytest.raises(app.SolverError) as failure:
        solve_ring(comm, STENCILS[stencil], **how)
    follow(failure, give)
    how.pop("set_up", None)  # a state that is asked to be factorised does not iterate
    solve_ring(comm, STENCILS[stencil], **how)


def test_the_advice_mends_a_failed_control_step(give):
    expected = app.solve(CONTROL, n=8, method="dc").objective
    options = {"n": 8, "method": "dc", "discrete": iterating()}  # so the preconditioner is inexact
    give("ksp_max_it", 1)
    with pytest.raises(app.SolverError, match="limit of iterations") as failure:
        tuned(CONTROL, **options)
    follow(failure, give)
    assert tuned(CONTROL, **options).objective == pytest.approx(expected, rel=1e-8)
