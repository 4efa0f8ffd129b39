"""Signals and periodic checkpoints reach into Newton runs, which write no history."""

import signal

import pytest
from tools import ROOT, tuned

import app
from app.core.errors import Interrupted
from app.discrete.objectives.energy import Energy
from app.discrete.options import DiscreteOptions
from app.driver.job import Job
from app.driver.settings import Settings
from app.problem.file import load_problem

pytestmark = pytest.mark.mpi
MEMBRANE = ROOT / "problems/membrane.py"


def before_each_solve(monkeypatch, action):
    newton_step = Energy.newton_step

    def watched(*arguments):
        if signal.getsignal(signal.SIGTERM) != signal.SIG_DFL:  # else it is the problem's check
            action()
        return newton_step(*arguments)

    monkeypatch.setattr(Energy, "newton_step", watched)


@pytest.mark.parametrize(
    ("method", "rows_before", "stop"),
    [("auto", 0, signal.SIGTERM), ("auto", 12, signal.SIGINT), ("l1", 1, signal.SIGTERM)],
    ids=["unconstrained", "move", "weight"],
)
def test_a_signal_ends_a_newton_run_after_its_step(
    comm, folder, monkeypatch, method, rows_before, stop
):
    rows, solves = [], []

    def signal_one_rank():
        if len(rows) >= rows_before:
            solves.append(len(rows))
            if comm.rank == comm.size - 1:
                signal.raise_signal(stop)

    shared = DiscreteOptions(copied_nodes=0)  # so that the ranks share every solve
    before_each_solve(monkeypatch, signal_one_rank)
    with pytest.raises(Interrupted, match="--resume"):
        tuned(MEMBRANE, n=6, discrete=shared, method=method, out=folder, callback=rows.append)
    assert solves == [len(rows)]
    assert (folder / "checkpoint.h5").exists()


def test_a_signal_ends_the_starts_that_ranks_work_on_alone(comm, folder, monkeypatch):
    rows, solves = [], []

    def signal_one_rank():
        if rows and comm.rank == comm.size - 1:
            solves.append(len(rows))
            signal.raise_signal(signal.SIGTERM)

    before_each_solve(monkeypatch, signal_one_rank)
    with pytest.raises(Interrupted, match="--resume"):
        app.solve(MEMBRANE, n=6, out=folder, callback=rows.append)
    assert comm.bcast(solves, comm.size - 1) == [len(rows)]
    assert not comm.iprobe() and (folder / "checkpoint.h5").exists()


def test_a_checkpoint_that_is_due_does_not_wait_for_a_row(comm, folder, monkeypatch):
    rows, seen = [], []
    before_each_solve(
        monkeypatch, lambda: seen.append((len(rows), (folder / "checkpoint.h5").exists()))
    )
    settings = Settings.from_options({"n": 4, "method": "dc"})
    problem = load_problem(comm, MEMBRANE)
    Job(comm, problem, None, settings, folder, checkpoint_every=0, on_iteration=rows.append).run()
    assert (0, True) in seen
