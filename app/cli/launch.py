"""Running a command under MPI: one message and one exit status, whatever goes wrong."""

import sys
import time
import traceback
from argparse import ArgumentParser
from collections.abc import Callable
from typing import NoReturn

from mpi4py import MPI

from app.cli.launchers import refuse_foreign_launcher, start_mpi
from app.core import parallel
from app.core.errors import InputError, LargestKError
from app.core.startup import is_first_rank, print_any_name


def launch(command: Callable[[parallel.Comm], int], parser: ArgumentParser) -> NoReturn:
    if {"-h", "--help"} & set(sys.argv[1:]):
        if is_first_rank():
            parser.print_help()
        sys.exit(0)
    start_mpi()
    comm = MPI.COMM_WORLD
    refuse_foreign_launcher(comm.size, MPI.get_vendor()[0])
    print_any_name()
    private = comm.Dup()  # for a barrier that cannot meet the command's own calls
    try:
        status = command(comm)
    except (LargestKError, KeyboardInterrupt) as error:
        status = 2 if isinstance(error, InputError) else 1
        message = f"error: {str(error) or 'interrupted.'}"
        if not parallel.all_arrive(private):
            _abort(comm, message, status)
        if comm.rank == 0:
            print(message, file=sys.stderr, flush=True)
    except MemoryError:
        _abort(comm, "error: out of memory. Use a coarser mesh, or more machines.", 1)
    except Exception:
        _abort(comm, traceback.format_exc(), 1)
    sys.exit(status)


def _abort(comm: parallel.Comm, message: str, status: int) -> NoReturn:
    """The other ranks may be waiting in a collective call, which only an abort ends."""
    print(message, file=sys.stderr, flush=True)
    if comm.size > 1:
        time.sleep(0.2)  # for the launcher to pass the message on
        comm.Abort(status)
    sys.exit(status)
