"""The paper's method against the paper's stack, on the same meshes, with meshing left out."""

from typing import Literal

from benchmarks.baseline import solve_control, solve_poisson
from benchmarks.tools import (
    at_least,
    at_most,
    figure,
    median_run,
    run_cases,
    solve,
    square,
    without_meshing,
)


def poisson(n: int, schedule: float | None) -> None:
    solve("app.poisson", "--n", 8, "--method", "dc")  # warms the form cache
    baseline = solve_poisson(*square(n), schedule=schedule)
    words = ["--n", n, "--method", "dc", *(["--schedule", schedule] if schedule else [])]
    ours = median_run([solve("app.poisson", *words) for _ in range(3)])
    figure("objective, baseline", baseline.objective)
    figure("objective, ours", ours["objective"])
    figure("seconds, baseline", baseline.seconds)
    figure("seconds, ours: the whole process", without_meshing(ours))
    figure("seconds, ours: assembly and solve", work := _work(ours["seconds"]))
    at_least("speed-up, the whole process", baseline.seconds / without_meshing(ours), 3)
    at_least("speed-up, assembly and solve as in the baseline", baseline.seconds / work, 3)
    at_most("peak memory of a rank, MB", ours["peak_memory_mb"]["most"], 1000)
    if schedule:
        auto = median_run([solve("app.poisson", "--n", n) for _ in range(3)])
        at_most("objective, auto", auto["objective"], baseline.objective)
        figure("seconds, auto: the whole process", auto["wall"])
        at_least("speed-up of auto, the whole process", baseline.seconds / auto["wall"], 15)


def same_mesh() -> None:
    """At N = 256 the schedule's values are not the paper's. Is that our solver, or the mesh?"""
    points, triangles = square(256)
    for schedule, published in {0.90: 8.0, 0.95: 7.2, 0.97: 11.2}.items():
        words = ("--n", 256, "--method", "dc", "--schedule", schedule)
        ours = -1000 * solve("app.poisson", *words, ranks=1)["objective"]
        baseline, mirrored = (
            -1000 * solve_poisson(x, triangles, schedule=schedule).objective
            for x in (points, points[:, ::-1])
        )
        figure(f"schedule {schedule}: -1000 f, ours", ours)
        figure("  baseline", baseline)
        at_most("  relative difference", abs(ours / baseline - 1), 1e-6)
        figure("  baseline, with the mesh's x and y exchanged", mirrored)
        at_most("  its difference from the paper's value", abs(mirrored - published), 0.05)


def control() -> None:
    solve("app.control", "--n", 64, "--method", "dc")
    mesh = square(256)
    ours = median_run([solve("app.control", "--method", "dc") for _ in range(3)])
    figure("cost, ours", ours["objective"])
    figure("seconds, ours: assembly and solve", work := _work(ours["seconds"]))
    targets: dict[Literal["spsolve", "cg"], float] = {"spsolve": 3, "cg": 2}
    for newton, target in targets.items():
        baseline = solve_control(*mesh, newton=newton)
        figure(f"cost, baseline with {newton}", baseline.objective)
        figure(f"seconds, baseline with {newton}", baseline.seconds)
        at_least(f"speed-up over the baseline with {newton}", baseline.seconds / work, target)


def iterations() -> None:
    for n in (128, 256, 512):
        for beta in (1e-7, 1e-10, 1e-13):
            run = solve("app.control", "--method", "dc", "--n", n, "--beta", beta)
            per_step = run["linear_iterations"] / run["newton_iterations"]
            figure(f"N = {n}, beta = {beta:g}: CG steps a Newton step", per_step)


def ranks() -> None:
    words = ("--n", 128, "--method", "dc", "--schedule", 0.95)
    values = [solve("app.poisson", *words, ranks=count)["objective"] for count in (1, 2, 3, 4)]
    at_most("relative spread of the objective on 1 to 4 ranks", 1 - max(values) / min(values), 1e-6)


def _work(seconds: dict[str, float]) -> float:
    return seconds["assembly"] + seconds["solve"]


if __name__ == "__main__":
    run_cases(
        {
            "plain": lambda: poisson(512, None),
            "schedule": lambda: poisson(256, 0.99),
            "same-mesh": same_mesh,
            "control": control,
            "iterations": iterations,
            "ranks": ranks,
        }
    )
