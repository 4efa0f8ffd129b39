"""A pytest plugin for runs under mpirun: the first failure on any rank ends them all.

A rank that fails leaves its test early. The others would wait for it in a collective call until
the time-out, and the failure, which pytest reports only at the end, would never be shown.
"""

import sys
import time

from mpi4py import MPI

import pytest


@pytest.hookimpl(trylast=True)
def pytest_runtest_logreport(report: pytest.TestReport) -> None:
    if not report.failed:
        return
    comm = MPI.COMM_WORLD
    # Where several ranks fail together, only the lowest gets to speak.
    time.sleep(2 * comm.rank)
    heading = f"FAILED on rank {comm.rank} of {comm.size}: {report.nodeid}"
    print(f"\n{report.longreprtext}\n{report.capstderr}\n{heading}", file=sys.stderr, flush=True)
    time.sleep(0.5)  # mpirun drops the output that it has not yet passed on
    comm.Abort(1)
