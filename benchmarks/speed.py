"""Against the first release, in one run: `python -m benchmarks.speed [CASE ...]`.

It needs git, and the commit in the checkout's history.
"""

import io
import subprocess
import tarfile
import tempfile
from functools import cache, partial
from pathlib import Path

import gmsh

from benchmarks.baseline import solve_poisson
from benchmarks.tools import (
    Summary,
    at_least,
    at_most,
    figure,
    in_turns,
    process,
    run_cases,
    solve,
    square,
)

FIRST_RELEASE = "1d793ea"
_N512 = "app.poisson", "--n", 512, "--no-fit"
_scratch = tempfile.TemporaryDirectory()


@cache
def first_release() -> Path:
    folder = Path(_scratch.name, FIRST_RELEASE)
    archive = subprocess.run(["git", "archive", FIRST_RELEASE], check=True, capture_output=True)
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return folder


def meshed(geometry: str, dim: int, n: int) -> Path:
    path = Path(_scratch.name, f"{geometry}-{n}.msh")
    gmsh.initialize()
    gmsh.option.setNumber("General.Terminal", 0)
    gmsh.open(f"meshes/{geometry}.geo")
    for end in ("Min", "Max"):
        gmsh.option.setNumber(f"Mesh.MeshSize{end}", 1 / n)
    gmsh.model.mesh.generate(dim)
    gmsh.write(str(path))
    gmsh.finalize()
    return path


def compare(target: float, *words: object, plot: bool = False, rounds: int = 5) -> None:
    run = partial(solve, *words, plot=plot)
    old, new = in_turns(partial(run, root=first_release()), run, rounds=rounds)
    at_most("objective", new["objective"], old["objective"])
    at_least(_over(old, new), old["wall"] / new["wall"], target)


def mesh_file() -> None:
    compare(8, "app.poisson", "--mesh", meshed("square", 2, 256), rounds=3)


def control() -> None:
    compare(3, "app.control")


def heater() -> None:
    compare(5, "app.run", "heater")


def default() -> None:
    compare(2.5, "app.poisson", plot=True)


def fine_control() -> None:
    compare(1, "app.control", "--beta", 1e-13, rounds=1)


def large_meshes() -> None:
    plate = "app.run", "plate"
    cases: dict[str, tuple[tuple, tuple]] = {
        "2D": (("app.poisson", "--mesh", meshed("square", 2, 512)), _N512),
        "3D": (
            ("app.poisson", "--mesh", meshed("cube", 3, 50)),
            ("app.poisson", "--dim", 3, "--n", 48, "--no-fit"),
        ),
        "plate": ((*plate, "--n", 222), (*plate, "--n", 55, "--refine", 2)),
    }
    cases["plate, not fitted"] = (*cases["plate"][0], "--no-fit"), (*cases["plate"][1], "--no-fit")
    for name, pair in cases.items():
        given, nested = in_turns(*(partial(solve, *words) for words in pair))
        for run in (given, nested):
            figure(f"{name}: objective on {run['nodes']} nodes", run["objective"])
        at_most(f"    {_over(given, nested)}", given["wall"] / nested["wall"], 1.5)


def plain() -> None:
    nodes = solve(*_N512)["nodes"]
    ours, other = in_turns(
        partial(solve, *_N512),
        lambda: {"wall": process("benchmarks.plain_poisson", nodes)[0]},
        rounds=5,
    )
    at_most(f"N = 512, not fitted: {_over(ours, other)}", ours["wall"] / other["wall"], 1.5)


def ranks() -> None:
    targets: dict[tuple, float] = {
        ("app.poisson", "--n", 512): 1.3,
        _N512: 1.3,
        ("app.poisson", "--n", 1024): 1.6,
        ("app.control",): 1.3,
    }
    for words, target in targets.items():
        one, two, four = in_turns(*(partial(solve, *words, ranks=n) for n in (1, 2, 4)))
        print(*words)
        at_least(f"    1 rank and 2: {_over(one, two)}", one["wall"] / two["wall"], target)
        at_most(f"    4 ranks and 2: {_over(four, two)}", four["wall"] / two["wall"], 1.5)


def gallery() -> None:
    for path in sorted(Path("problems").glob("*.py")):
        two, one = in_turns(*(partial(solve, "app.run", path.stem, ranks=n) for n in (2, 1)))
        at_most(f"{path.stem}, 2 ranks and 1: {_over(two, one)}", two["wall"] / one["wall"], 1.1)


def memory() -> None:
    for words in (("app.poisson", "--n", 1024), ("app.control",)):
        old, new = (
            run["peak_memory_mb"]["total"] / run["nodes"] * 1000
            for run in (solve(*words, root=first_release()), solve(*words))
        )
        at_most(f"{' '.join(map(str, words))}: kB a node", new, old)


def reach() -> None:
    """The paper's stack needs N = 512 and its slowest schedule for that objective. This is slow."""
    baseline = solve_poisson(*square(512), schedule=0.995)
    figure(f"the paper's stack: objective after {baseline.seconds:.0f} s", baseline.objective)
    sizes = 48, 192
    runs = in_turns(*(partial(solve, "app.poisson", "--n", n) for n in sizes))
    for n, run in zip(sizes, runs, strict=True):
        at_most(f"N = {n}: objective after {run['wall']:.2f} s", run["objective"], -0.01934)
        at_least("    times as fast", baseline.seconds / run["wall"], 300)


def _over(first: Summary, second: Summary) -> str:
    return f"{first['wall']:.1f} s over {second['wall']:.1f} s"


if __name__ == "__main__":
    _CASES = mesh_file, control, heater, default, fine_control, large_meshes, plain
    run_cases({case.__name__: case for case in (*_CASES, ranks, gallery, memory, reach)})
