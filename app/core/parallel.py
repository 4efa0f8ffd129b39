"""Collective helpers: each returns or raises the same on every rank, empty ranks included."""

import math
import pickle
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import cast

from mpi4py import MPI

import numpy as np
from numpy.typing import ArrayLike, NDArray

from app.core.arrays import Floats

type Comm = MPI.Intracomm

PATIENCE = 10.0  # seconds for which a failed rank waits for the others


def reduce(comm: Comm, values: NDArray, op: MPI.Op = MPI.SUM) -> NDArray:
    """Combine a small array entry by entry over the ranks."""
    combined = np.empty_like(values)
    comm.Allreduce(values, combined, op)
    return combined


def total(comm: Comm, values: ArrayLike) -> float:
    return float(reduce(comm, np.array([np.asarray(values).sum()], dtype=float))[0])


def count(comm: Comm, mask: ArrayLike) -> int:
    return int(total(comm, np.count_nonzero(mask)))


def anywhere(comm: Comm, mask: ArrayLike) -> bool:
    return count(comm, mask) > 0


def dot(comm: Comm, a: Floats, b: Floats) -> float:
    return total(comm, a @ b)


def largest(comm: Comm, values: ArrayLike, initial: float = 0.0) -> float:
    local = np.max(np.asarray(values, dtype=float), initial=initial)
    return float(reduce(comm, np.array([local]), MPI.MAX)[0])


def smallest(comm: Comm, values: ArrayLike) -> float:
    return -largest(comm, -np.asarray(values, dtype=float), -np.inf)


def joined(comm: Comm, rows: NDArray) -> NDArray:
    """Every rank's rows, one rank after the other. Only for tables of bounded size."""
    return np.concatenate(comm.allgather(rows))


def all_arrive(comm: Comm, seconds: float = PATIENCE) -> bool:
    """A barrier that sleeps, and gives up. After False, the communicator is of no further use."""
    request = comm.Ibarrier()
    started = time.monotonic()
    while not request.Test():
        if (waited := time.monotonic() - started) > seconds:
            return False
        time.sleep(min(waited / 50, 0.02))
    return True


@contextmanager
def together(comm: Comm, holds_collectives: bool = False) -> Iterator[None]:
    """Raise on every rank if the block fails on any.

    If the block may hold collective calls, as users' code may, the other ranks can be stuck in
    one. A failed rank that waits for them in vain raises alone, with an error that is not ours.
    """
    private = comm.Dup() if holds_collectives and comm.size > 1 else None
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    if private is not None:
        if not all_arrive(private, PATIENCE if failure else math.inf):
            raise RuntimeError(f"rank {comm.rank} alone failed: {failure}") from failure
        private.Free()
    errors = comm.allgather(_portable(failure, comm.rank))
    # All raise the first rank's error, so that they handle it alike.
    first = next((rank for rank, error in enumerate(errors) if error is not None), None)
    if first is not None:
        raise cast(Exception, failure if first == comm.rank else errors[first])


def _portable(error: Exception | None, rank: int) -> Exception | None:
    try:
        return cast(Exception | None, pickle.loads(pickle.dumps(error)))
    except Exception:
        return RuntimeError(f"rank {rank} failed with {error!r}")


def on_root[T](comm: Comm, action: Callable[[], T]) -> T:
    """Run a serial action on rank 0 and share its small result, or its error."""
    with together(comm):
        try:
            result = action() if comm.rank == 0 else None
        finally:
            # A blocking call would spin, and take the processor from the action.
            all_arrive(comm, math.inf)
    return cast(T, comm.bcast(result))


class Alarm:
    """Lets a rank call others that work alone. Leaving its block is collective."""

    _TAG = 1103

    def __init__(self, comm: Comm) -> None:
        self._comm = comm
        self._sent: list[MPI.Request] = []

    def ring(self) -> None:
        self._sent = [self._comm.isend(None, rank, self._TAG) for rank in range(self._comm.size)]

    def has_rung(self) -> bool:
        return bool(self._comm.iprobe(tag=self._TAG))

    def __enter__(self) -> "Alarm":
        return self

    def __exit__(self, *_: object) -> None:
        for _call in range(count(self._comm, bool(self._sent))):
            self._comm.recv(tag=self._TAG)
        MPI.Request.Waitall(self._sent)
