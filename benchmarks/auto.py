"""The default method: its quality, and its cost as ratios. Whole processes on 2 ranks."""

import math
from statistics import median

from benchmarks.tools import at_least, at_most, figure, median_run, process, run_cases, solve

REPEATS = 5


def defaults() -> None:
    nodes = solve("app.poisson")["nodes"]  # warms the caches
    process("benchmarks.plain_poisson", 100)
    # In turns, so that a change in the machine's speed hits all three alike.
    twos, ones, plains = [], [], []
    for _ in range(REPEATS):
        twos.append(solve("app.poisson"))
        ones.append(solve("app.poisson", ranks=1))
        plains.append([process("benchmarks.plain_poisson", nodes, ranks=n)[0] for n in (2, 1)])
    two, one = median_run(twos), median_run(ones)
    plain, plain_alone = map(median, zip(*plains, strict=True))
    at_most("objective", two["objective"], -0.019345)
    for name, seconds in (
        ("2 ranks", two["wall"]),
        ("1 rank", one["wall"]),
        ("plain solve", plain),
    ):
        figure(f"seconds, {name}", seconds)
    at_most("time over that of a plain Poisson solve", two["wall"] / plain, 4)
    at_most(
        "relative difference, 1 and 2 ranks", abs(one["objective"] / two["objective"] - 1), 1e-3
    )
    at_least("speed-up from 1 to 2 ranks", one["wall"] / two["wall"], 1.4)
    figure("the same for the plain solve", plain_alone / plain)


def adapt() -> None:
    run = solve("app.poisson", "--n", 256, "--adapt", 3)
    at_most("objective", run["objective"], -0.01938)
    at_most("nodes", run["nodes"], 200_000)
    figure("seconds", run["wall"])


def large() -> None:
    base = median_run([solve("app.poisson") for _ in range(3)])
    for n in (1024, 2048):
        run = solve("app.poisson", "--n", n)
        growth, memory = run["nodes"] / base["nodes"], run["peak_memory_mb"]["total"]
        at_most(f"N = {n}: objective", run["objective"], -0.01936)
        figure(f"N = {n}: seconds", run["wall"])
        at_most(
            f"N = {n}: time a node over that at N = 512", run["wall"] / base["wall"] / growth, 1.5
        )
        ratio = memory / base["peak_memory_mb"]["total"] / growth
        at_most(f"N = {n}: memory a node over that at N = 512", ratio, 1.5)
        at_most(f"N = {n}: memory in all, MB", memory, 12_000)


def control() -> None:
    solve("app.control", "--n", 64, "--method", "dc")
    for beta, target in ((1e-7, 5), (1e-10, 2), (1e-13, 2)):
        schedule = solve("app.control", "--beta", beta, "--method", "dc", "--schedule", 0.99)
        auto = solve("app.control", "--beta", beta)
        for name, run in (("schedule", schedule), ("auto", auto)):
            figure(f"beta = {beta:g}, {name}: misfit", run["misfit"])
            figure(f"beta = {beta:g}, {name}: seconds", run["wall"])
        per_solve = schedule["linear_iterations"] / schedule["newton_iterations"]
        figure(f"beta = {beta:g}, schedule: CG steps a Newton step", per_solve)
        at_most(
            f"beta = {beta:g}: cost against the schedule's",
            auto["objective"],
            schedule["objective"],
        )
        at_least(f"beta = {beta:g}: speed-up", schedule["wall"] / auto["wall"], target)


def ball() -> None:
    disc = -(0.25**2) / (16 * math.pi)
    sphere = -2 * math.pi * (3 * 0.2 / (4 * math.pi)) ** (5 / 3) / 45
    for name, words, exact, target in (
        ("square, N = 256", ("--n", 256), disc, 1),
        ("cube, N = 48", ("--n", 48, "--dim", 3, "--K", 0.2), sphere, 15),
    ):
        run = solve("app.poisson", "--source", 1, *words)
        above = 100 * (1 - run["objective"] / exact)
        at_most(f"{name}: per cent above the ball's energy", above, target)
        at_least(f"{name}: and never below", above, 0)
        figure(f"{name}: seconds", run["wall"])


if __name__ == "__main__":
    run_cases({case.__name__: case for case in (defaults, adapt, large, control, ball)})
