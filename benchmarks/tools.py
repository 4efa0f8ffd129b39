"""Running whole processes, and printing each figure beside its target."""

import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np

from app.mesh.load import load_mesh

type Summary = dict[str, Any]


def process(*words: object, ranks: int = 2, root: Path | None = None) -> tuple[float, str]:
    """The wall time and the output of `mpirun -n RANKS python -m WORDS`, in a checkout's `root`."""
    line = ["mpirun", "-n", str(ranks), sys.executable, "-m", *map(str, words)]
    environment = os.environ | {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}
    environment.pop("PYTHONDONTWRITEBYTECODE", None)
    started = time.perf_counter()
    done = subprocess.run(
        line, check=True, stdout=subprocess.PIPE, text=True, env=environment, cwd=root
    )
    return time.perf_counter() - started, done.stdout


def solve(*words: object, ranks: int = 2, plot: bool = False, root: Path | None = None) -> Summary:
    """result.json of one run, with `wall` for the whole process."""
    with tempfile.TemporaryDirectory() as out:
        wall, text = process(
            *words, *["--no-plot"] * (not plot), "--quiet", "--out", out, ranks=ranks, root=root
        )
        return json.loads(Path(out, "result.json").read_text()) | {"wall": wall, "output": text}


def without_meshing(summary: Summary) -> float:
    """The whole process, Python's start and the output included, less getting the mesh."""
    return float(summary["wall"] - summary["seconds"]["mesh"])


def median_run(runs: list[Summary]) -> Summary:
    return sorted(runs, key=lambda run: run["wall"])[len(runs) // 2]


def in_turns(*runs: Callable[[], Summary], rounds: int = 3) -> list[Summary]:
    """The median of each. Taking turns evens out a machine whose speed drifts, and the median
    leaves out the run that fills the caches."""
    table = [[run() for run in runs] for _ in range(rounds)]
    return [median_run(list(column)) for column in zip(*table, strict=True)]


def square(n: int) -> tuple[np.ndarray, np.ndarray]:
    """The points and triangles that `--method dc --n N` uses."""
    geometry = load_mesh(MPI.COMM_SELF, None, n=n, default_n={})[0].mesh.geometry
    return geometry.x[:, :2].copy(), geometry.dofmaps[0].copy()


def at_least(what: str, value: float, target: float) -> None:
    _show(what, value, f">= {target:g}", value >= target)


def at_most(what: str, value: float, target: float) -> None:
    _show(what, value, f"<= {target:.7g}", value <= target)


def figure(what: str, value: float) -> None:
    print(f"{what:62} {value:12.6g}", flush=True)


def run_cases(cases: Mapping[str, Callable[[], None]]) -> None:
    """Run the cases named on the command line, or all."""
    if unknown := set(sys.argv[1:]) - set(cases):
        sys.exit(f"no such case: {', '.join(unknown)}. There are: {', '.join(cases)}.")
    for name in sys.argv[1:] or cases:
        print(f"\n== {name}", flush=True)
        cases[name]()


def _show(what: str, value: float, target: str, met: bool) -> None:
    print(f"{what:62} {value:12.6g}   {target:16} {'met' if met else 'MISSED'}", flush=True)
