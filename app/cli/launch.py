"""Running a command under MPI: one message and one exit status, whatever goes wrong."""

import os
import sys
import time
import traceback
from collections.abc import Callable
from typing import NoReturn

from mpi4py import MPI

from app import parallel
from app.errors import InputError, LargestKError
from app.parallel import Comm

# The size and the rank that each launcher puts in the environment.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def launch(command: Callable[[Comm], int]) -> NoReturn:
    comm = MPI.COMM_WORLD
    _refuse_foreign_launcher(comm)
    aside = comm.Dup()
    try:
        status = command(comm)
    except (LargestKError, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        message = f"error: {str(error) or 'interrupted.'}"
        if not parallel.all_arrive(aside):
            _abort(comm, message, status)
        if comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
    except MemoryError:
        _abort(comm, "error: out of memory. Use a coarser mesh, or more machines.", 1)
    except Exception:
        _abort(comm, traceback.format_exc(), 1)
    sys.exit(status)


def _abort(comm: Comm, message: str, status: int) -> NoReturn:
    """The other ranks may be waiting in a collective call, which only an abort ends."""
    print(message, file=sys.stderr, flush=True)
    if comm.size > 1:
        time.sleep(0.2)  # for the launcher to pass the message on
        comm.Abort(status)
    sys.exit(status)


def _refuse_foreign_launcher(comm: Comm) -> None:
    """Another MPI's launcher starts copies that each think they are alone."""
    for size, rank in _LAUNCHERS.items():
        started = os.environ.get(size, "1")
        if comm.size == 1 and started.isdigit() and int(started) > 1:
            if os.environ.get(rank, "0") == "0":
                library = MPI.get_vendor()[0]
                print(
                    f"error: the launcher started {started} processes, but each is alone: it does "
                    f"not belong to the MPI that Python loaded ({library}). Use the mpirun of this "
                    "environment, as ./run.sh -n does; with Slurm, srun --mpi=pmi2.",
                    file=sys.stderr,
                )
            else:
                time.sleep(1)  # the launcher ends all copies when the first one exits
            sys.exit(2)
