"""The commands `poisson`, `control` and `run`."""

import gc
import os
import shlex
import sys
from contextlib import ExitStack
from pathlib import Path
from typing import NoReturn

import app.cli.launchers  # noqa: F401  # before anything imports MPI
from app.cli import options
from app.cli.launch import launch
from app.core import parallel
from app.core.bundled import data_folder
from app.core.errors import InputError
from app.core.startup import as_utf8, needed, require_dolfinx
from app.core.stopwatch import Stopwatch
from app.driver.settings import OPTIONS, Settings
from app.figures.launch import Drawing

_DOING = {
    "mesh": "meshing",
    "assembly": "compiling and assembling",
    "solve": "solving",
    "certify": "proving",
    "check": "checking the result",
    "checkpoints": "saving a checkpoint",
    "output": "writing the result",
}


def main(command: str) -> NoReturn:
    def run(comm: parallel.Comm) -> int:
        with Drawing() as drawing, options.advising_flags(command):
            return _run(comm, command, drawing)

    launch(run, options.build_parser(command))


def _run(comm: parallel.Comm, command: str, drawing: Drawing) -> int:
    stopwatch = Stopwatch()
    arguments, petsc_words = options.parse(command, sys.argv[1:])
    given = vars(arguments)
    chosen = {name: given.get(name) for name in OPTIONS}
    settings = Settings.from_options(chosen | {"parameters": options.parameters(given)})
    path = Path(arguments.file) if command == "run" else data_folder("problems") / f"{command}.py"
    if comm.rank == 0 and not arguments.no_plot and comm.size < _cores():
        # Without a free core, the ranks would wait for each other while it loads.
        drawing.expect(Path(arguments.out or Path("results", path.stem)))

    # Imported only now: bad options are refused at once, and PETSc starts with its own.
    gc.disable()  # what imports make stays, so no collection need look at it, now or later
    _start_petsc(petsc_words)
    from app.cli.overview import overview
    from app.cli.progress import Progress
    from app.driver.job import Job
    from app.problem.file import load_problem
    from app.storage.claim import claim

    gc.freeze()
    gc.enable()

    silent = arguments.quiet or comm.rank != 0
    with Progress(silent, stopwatch.elapsed()) as progress, ExitStack() as stack:
        stopwatch.announce = lambda phase: progress.doing(_DOING.get(phase, "working"))
        with progress.doing("loading the problem"):
            definition = load_problem(comm, path)
        out = Path(arguments.out or Path("results", definition.name))
        stack.enter_context(claim(comm, out))
        job = Job(
            comm,
            definition,
            arguments.mesh,
            settings,
            out,
            arguments.resume,
            arguments.checkpoint_every,
            progress.iteration,
            progress.say,
            stopwatch,
        )
        results = job.run()
        try:
            if not arguments.no_plot:
                with progress.doing("drawing"):
                    parallel.on_root(comm, lambda: drawing.finish(out))
            elif any(out.glob("*.png")):
                again = shlex.join(["python", "-m", "app.plot", os.fspath(out)])
                progress.say(f"The figures are an earlier run's. Renew them: {again}")
        finally:
            progress.say(overview(results, out, stopwatch.elapsed()))
    return 0 if all(result.converged and result.feasible for result in results) else 3


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _start_petsc(words: list[str]) -> None:
    petsc4py = needed("petsc4py")
    for word in [*words, *os.environ.get("PETSC_OPTIONS", "").split()]:
        if word != as_utf8(word):
            raise InputError(f"PETSc's options must be UTF-8, and {word!r} is not. Rename it.")
    petsc4py.init([as_utf8(sys.argv[0]), *words])
    from petsc4py import PETSc

    # PETSc would answer a closed pipe or a SIGTERM with a crash report.
    PETSc.Sys.popSignalHandler()
    require_dolfinx()
