"""Other launchers, other builds of PETSc, and names that are not UTF-8."""

import os
import shutil
import sys
import time

from mpi4py import MPI

import numpy as np
import pytest
from petsc4py import PETSc
from tools import ROOT, command, python, summary

import app
from app.cli.launchers import refuse_foreign_launcher

QUICK = ("--n", 8, "--method", "dc", "--no-plot")
ODD = os.fsdecode(b"caf\xe9")
OPEN_MPI = {
    "OMPI_COMM_WORLD_SIZE": "4",
    "OMPI_COMM_WORLD_RANK": "0",
    "PMIX_NAMESPACE": "prterun",
    "PMIX_RANK": "0",
    "PRTE_LAUNCHED": "1",
}
SLURM = {"SLURM_STEP_NUM_TASKS": "4", "SLURM_PROCID": "0", "SLURM_TASK_PID": "1"}

with_mpich = pytest.mark.skipif(
    MPI.get_vendor()[0] != "MPICH" or "pmix" in MPI.Get_library_version().lower(),
    reason="this MPI would look for the launcher that the test only pretends",
)


@pytest.mark.slow
@with_mpich
@pytest.mark.parametrize(("name", "words"), [("poisson", QUICK), ("reproduce", ("--max-n", 1))])
def test_a_foreign_launcher_is_noticed(tmp_path, name, words):
    done = command(name, *words, cwd=tmp_path, env=OPEN_MPI)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "launcher started 4 processes" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("changes", "refused", "said"),
    [
        ({"SLURM_TASK_PID": "own"}, True, True),
        ({"SLURM_TASK_PID": "own", "SLURM_PROCID": "1"}, True, False),
        ({}, False, False),
        ({"SLURM_PROCID": "1"}, True, True),
        ({"SLURM_PROCID": "1", "PMI_SIZE": "1"}, False, False),
    ],
    ids=["task", "other task", "in a shell", "in a second shell", "under mpirun -n 1"],
)
def test_copies_under_slurm(monkeypatch, capsys, changes, refused, said):
    monkeypatch.setattr(time, "sleep", lambda _: None)
    for name, value in (SLURM | changes).items():
        monkeypatch.setenv(name, value.replace("own", str(os.getpid())))
    if refused:
        with pytest.raises(SystemExit, match="2"):
            refuse_foreign_launcher(1, "MPICH")
    else:
        refuse_foreign_launcher(1, "MPICH")
    assert ("srun --mpi=pmi2" in capsys.readouterr().err) == said


@pytest.mark.slow
def test_a_command_typed_in_sruns_shell_runs_alone(tmp_path):
    """The shell's variables name a connection to its fellow tasks, which is no use to us."""
    shell = SLURM | {"SLURM_TASK_PID": str(os.getpid()), "SLURM_PTY_PORT": "1"}
    shell |= {"PMI_SIZE": "4", "PMI_RANK": "0", "PMI_FD": "99"}
    script = "import os; os.setpgrp(); from app.cli.solve import main; main('poisson')"
    done = python("-c", script, *QUICK, "--out", tmp_path, env=shell, timeout=60)
    assert (done.returncode, done.stderr) == (0, "")
    assert summary(tmp_path)["ranks"] == 1


@pytest.mark.parametrize(("scalar", "cause"), [(np.complex128, "complex"), (np.float32, "float32")])
def test_python_refuses_another_petsc(monkeypatch, scalar, cause):
    monkeypatch.setattr(PETSc, "ScalarType", scalar)
    for name in ("solve", "Domain"):
        with pytest.raises(app.InputError, match=f"{cause}.*double precision"):
            getattr(app, name)
    monkeypatch.delitem(sys.modules, "app.discrete", raising=False)
    with pytest.raises(app.InputError, match=cause):
        __import__("app.discrete")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson", "reproduce"])
def test_the_commands_refuse_another_petsc(tmp_path, name):
    script = (
        "from mpi4py import MPI; from petsc4py import PETSc; import numpy, runpy\n"
        "PETSc.ScalarType = numpy.complex128\n"
        f"runpy.run_module('app.{name}', run_name='__main__')"
    )
    done = python("-c", script, cwd=tmp_path, timeout=60)
    assert (done.returncode, len(done.stderr.splitlines())) == (2, 1)
    assert "PETSc is complex" in done.stderr
    assert not list(tmp_path.iterdir())


@pytest.mark.slow
def test_names_that_are_not_utf8(tmp_path):
    shutil.copy(ROOT / "problems/torsion.py", tmp_path / f"{ODD}.py")
    shutil.copy(ROOT / "meshes/interval.geo", tmp_path / f"{ODD}.geo")
    words = (f"{ODD}.py", "--mesh", f"{ODD}.geo", "--n", 8, "--method", "dc", "--K", 1)
    # Under a strict encoding, a plain print of the folder's name would fail.
    done = command("run", *words, cwd=tmp_path, env={"PYTHONIOENCODING": "ascii:strict"})
    assert (done.returncode, done.stderr) == (0, "")
    assert "results/caf" in done.stdout
    assert summary(tmp_path / "results" / ODD)["objective"] == pytest.approx(-63 / 64 / 24)
    assert (tmp_path / "results" / ODD / "solution.png").exists()
    refused = command("poisson", "-log_view", f":{ODD}", cwd=tmp_path)
    assert refused.returncode == 2
    assert "must be UTF-8" in refused.stderr


@pytest.mark.slow
def test_a_script_keeps_its_argument_that_is_not_utf8(tmp_path):
    script = "import sys, app; app.solve('poisson', n=8, method='dc', out=sys.argv[1])"
    done = python("-c", script, ODD, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert summary(tmp_path / ODD)["converged"]
