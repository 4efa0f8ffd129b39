"""Tests marked `mpi` run in serial and again under mpirun; the others only in serial."""

import functools
import gc
import importlib.metadata
from pathlib import Path

from mpi4py import MPI

import kinds
import pytest

# For each form that is compiled, setuptools would read every package's entry points six times.
importlib.metadata.entry_points = functools.cache(importlib.metadata.entry_points)


@pytest.hookimpl(tryfirst=True)  # before -m selects
def pytest_collection_modifyitems(items):
    kinds.mark(items)
    gc.collect()
    gc.freeze()  # later collections need not go through all that was imported


@pytest.hookimpl(tryfirst=True)  # before any fixture
def pytest_runtest_setup(item):
    kinds.running = item


@pytest.fixture
def comm():
    return MPI.COMM_WORLD


@pytest.fixture
def folder(comm, tmp_path_factory):
    """A temporary folder that all ranks share."""
    return Path(comm.bcast(tmp_path_factory.mktemp("shared") if comm.rank == 0 else None))


@pytest.fixture(autouse=True)
def collect_in_step(comm):
    """Freeing a mesh is collective, so the ranks collect garbage at the same point."""
    yield
    if comm.size > 1:
        gc.collect()
        comm.Barrier()
