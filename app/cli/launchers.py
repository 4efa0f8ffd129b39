"""Who started this process. Importing this keeps MPI from starting as it loads, so it comes first.

A launcher leaves variables that tell MPI where the other ranks are. Those that MPI cannot use must
go before it starts, or it would abort or wait without a word from us.
"""

import os
import sys
import time
import warnings
from contextlib import suppress

from app.core.errors import InputError
from app.core.startup import is_first_rank, needed

# The size and the rank that each launcher puts in the environment, the innermost launcher first.
_LAUNCHERS = {
    "OMPI_COMM_WORLD_SIZE": "OMPI_COMM_WORLD_RANK",
    "PMI_SIZE": "PMI_RANK",
    "SLURM_STEP_NUM_TASKS": "SLURM_PROCID",
}


def refuse_foreign_launcher(ranks: int, library: str) -> None:
    """Another MPI's launcher starts copies that each think they are alone."""
    size = next((name for name in _LAUNCHERS if name in os.environ), None)
    if ranks > 1 or size is None or not os.environ[size].isdigit() or int(os.environ[size]) < 2:
        return
    rank = os.environ.get(_LAUNCHERS[size], "0")
    speaker = "0"
    if size.startswith("SLURM") and os.environ.get("SLURM_TASK_PID") != str(os.getpid()):
        # In a shell that srun started, only a second copy proves that there are several.
        if rank == "0":
            return
        speaker = "1"
    if rank == speaker:
        slurm = "srun --mpi=pmix" if library == "Open MPI" else "srun --mpi=pmi2"
        print(
            f"error: the launcher started {os.environ[size]} processes, but each is alone: it does "
            f"not belong to the MPI that Python loaded ({library}). Use the mpirun of this "
            f"environment, as ./run.sh -n does; with Slurm, {slurm}.",
            file=sys.stderr,
        )
    else:
        time.sleep(1)  # the launcher ends all copies when the first one exits
    sys.exit(2)


def _typed_in_slurm_shell() -> bool:
    """Under `srun --pty bash`, which gives each command a process group of its own."""
    with suppress(KeyError, ValueError, OSError):
        task = int(os.environ["SLURM_TASK_PID"])
        return "SLURM_PTY_PORT" in os.environ and os.getpgid(task) != os.getpgrp()
    return False


def _lacks_pmix(version: str) -> bool:
    """MPICH speaks PMIx only if it was configured to, which its version text tells."""
    return version.startswith("MPICH") and "configure" in version and "pmix" not in version.lower()


def _forget(*prefixes: str) -> None:
    for name in [name for name in os.environ if name.startswith(prefixes)]:
        del os.environ[name]


def start_mpi() -> None:
    if MPI.Is_initialized():
        return
    if _typed_in_slurm_shell():  # its other tasks are shells, and will never join
        if "MPI_LOCALNRANKS" not in os.environ:  # or else these come from MPICH's own mpirun
            _forget("PMI_")
        if os.environ.get("PMIX_NAMESPACE", "").startswith("slurm"):
            _forget("PMIX_")
    if _lacks_pmix(MPI.Get_library_version()):
        _forget("PMIX_", "PRTE_LAUNCHED")
    with warnings.catch_warnings():  # our own message says more, and says it once
        warnings.filterwarnings("ignore", "suspicious MPI execution environment")
        MPI.Init_thread()


try:
    needed("mpi4py").rc(initialize=False, finalize=True)
    MPI = needed("mpi4py.MPI")
except InputError as error:
    if is_first_rank():
        print(f"error: {error}", file=sys.stderr)
    sys.exit(2)
