"""The command `reproduce`."""

import math
from collections.abc import Sequence
from functools import partial
from pathlib import Path
from typing import NoReturn

import app
import app.cli.launchers  # before anything imports MPI
from app.cli.launch import launch
from app.cli.options import Parser, number
from app.core import parallel
from app.core.bundled import data_folder
from app.core.errors import InputError
from app.core.startup import require_dolfinx
from app.figures.launch import draw
from app.paper.experiments import EXPERIMENTS, REDUCED_N, Experiment, Run
from app.paper.report import finished, run_folder, shortcoming, write_report
from app.storage.claim import claim

_NAMES = [experiment.name for experiment in EXPERIMENTS]


def main() -> NoReturn:
    launch(_reproduce, _parser())


def _parser() -> Parser:
    parser = Parser(
        prog="python -m app.reproduce",
        description="Run the paper's experiments and report them beside the published values. "
        "Finished runs are kept, and an interrupted one goes on from its checkpoint.",
    )
    add = parser.add_argument
    add("names", nargs="*", metavar="NAME", help=f"any of {', '.join(_NAMES)} (default: all)")
    add("--full", action="store_true", help="the paper's sizes; this takes hours")
    add("--max-n", type=number, default=math.inf, metavar="N", help="start no run finer than 1/N")
    add("--out", default="results/reproduce", metavar="DIR", help="the report's folder")
    add("--no-plot", action="store_true", help="draw no figures")
    add("--quiet", action="store_true", help="print errors only")
    return parser


def _reproduce(comm: parallel.Comm) -> int:
    arguments = _parser().parse_args()
    if unknown := [name for name in arguments.names if name not in _NAMES]:
        raise InputError(f"there is no experiment {unknown[0]!r}. There are: {', '.join(_NAMES)}.")
    require_dolfinx()
    from app.cli.progress import Progress  # loads PETSc, which is only now known to be there

    chosen = [e for e in EXPERIMENTS if e.name in (arguments.names or _NAMES)]
    out = Path(arguments.out)
    full = arguments.full
    status = 0

    with claim(comm, out), Progress(silent=arguments.quiet or comm.rank != 0) as progress:
        update = partial(parallel.on_root, comm, partial(write_report, out, EXPERIMENTS, full))
        report = update()
        for run, pictured in _runs(chosen, full):
            folder = run_folder(out, run)
            summary = parallel.on_root(comm, partial(finished, out, run))
            finest = min(arguments.max_n, math.inf if full else REDUCED_N[run.problem])
            if summary is None and run.n <= finest:
                problem = data_folder("problems") / f"{run.problem}.py"
                with progress.doing(f"solving {run.name}"):
                    summary = app.solve(
                        problem, comm=comm, out=folder, resume=True, **run.options()
                    ).summary
                seconds = summary["seconds"]["total"]
                progress.say(f"{run.name}: f = {summary['objective']:.6g} in {seconds:.1f} s")
            if summary is None:
                continue
            if shortcoming(summary):
                status = 3
            if pictured and not arguments.no_plot:
                parallel.on_root(comm, partial(_draw_once, folder))
            update()
        progress.say(f"The report is {report}")
    return status


def _runs(experiments: Sequence[Experiment], full: bool) -> list[tuple[Run, bool]]:
    """Each run once, the small ones first, and whether it has a figure."""
    pictured = {
        r.name: r for e in experiments for r in (e.run(p.settings, full) for p in e.pictures)
    }
    runs = {row.run.name: row.run for e in experiments for row in e.rows(full)} | pictured
    return [(run, run.name in pictured) for run in sorted(runs.values(), key=lambda run: run.n)]


def _draw_once(folder: Path) -> None:
    if not all((folder / f"{name}.png").exists() for name in ("solution", "multiplier", "history")):
        draw(folder)
