"""An interrupted run goes on to the same result, on any number of ranks."""

import signal

from mpi4py import MPI

import pytest
from tools import CONTROL, POISSON, poisson, summary

import app
from app.core.errors import Interrupted

pytestmark = pytest.mark.mpi


def interrupt(comm, problem, folder, at, **options):
    def stop(row):
        if row.step == at and comm.rank == comm.size - 1:
            signal.raise_signal(signal.SIGTERM)

    with pytest.raises(Interrupted, match="--resume"):
        app.sweep(problem, comm=comm, out=folder, callback=stop, **options)


@pytest.mark.parametrize(
    ("problem", "options"),
    [
        (POISSON, {"n": 16, "schedule": 0.9, "rho": [1, 1e9]}),
        (POISSON, {"n": 10, "refine": 1, "adapt": 1, "fit": False}),
        (POISSON, {"n": 8, "K": [0.3, 0.5], "fit": False}),
        (POISSON, {"n": 6, "method": "l1"}),
        (CONTROL, {"n": 8, "schedule": 0.8}),
    ],
    ids=["schedule", "levels", "sweep", "l1", "control"],
)
def test_resumes_on_other_ranks_to_the_same_end(comm, folder, problem, options):
    whole = app.sweep(problem, comm=MPI.COMM_SELF, **options)
    last = whole[-1].history["step"][-1]
    if comm.rank == 0:
        interrupt(MPI.COMM_SELF, problem, folder, last // 2, **options)
    comm.Barrier()
    interrupt(comm, problem, folder, last - 1, resume=True, **options)
    rows = []
    resumed = app.sweep(problem, out=folder, resume=True, callback=rows.append, **options)
    assert 1 <= len(rows) <= 3
    for a, b in zip(whole, resumed, strict=True):
        assert b.history["objective"] == pytest.approx(a.history["objective"], rel=1e-7)
        for count in ("dc_iterations", "newton_iterations"):
            assert a.summary[count] == b.summary[count]


def test_changed_settings_are_named_and_cost_nothing(comm, folder):
    interrupt(comm, POISSON, folder, 3, n=8, schedule=0.9)
    stored = (folder / "checkpoint.h5").read_bytes()
    with pytest.raises(app.InputError, match=r"schedule was 0\.9 and is now 0\.8"):
        app.solve(POISSON, n=8, schedule=0.8, out=folder, resume=True)
    with pytest.raises(app.InputError, match="the size of the load"):
        poisson("1", n=8, schedule=0.9, out=folder, resume=True)
    assert (folder / "checkpoint.h5").read_bytes() == stored


def test_starts_from_a_result_on_another_mesh(folder):
    coarse = poisson(n=16, schedule=0.97, out=folder)
    assert summary(folder)["objective"] == coarse.objective
    assert poisson(n=16, method="dc", start=folder).objective == pytest.approx(coarse.objective)
    assert poisson(n=27, method="dc", start=folder).objective < -0.017


def test_resume_guards_a_finished_sweep_too(folder):
    app.sweep(POISSON, n=4, K=[0.4, 0.6], method="dc", out=folder)
    with pytest.raises(app.InputError, match="n was 4 and is now 6"):
        app.sweep(POISSON, n=6, K=[0.4, 0.6], method="dc", out=folder, resume=True)
