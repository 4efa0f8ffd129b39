"""The gaps that `--certify` proves: python -m benchmarks.bounds [CASE ...]"""

import math
from statistics import median

from benchmarks.quality import BUDGETS
from benchmarks.sources import KINDS, random_source
from benchmarks.tools import Summary, at_most, figure, process, run_cases, solve

SEEDS = range(100, 114)  # those of benchmarks.quality, with its budgets


def gap(what: str, run: Summary, target: float | None = None) -> float:
    proof = run["certificate"]
    if target is None:
        figure(f"{what}: gap, %", 100 * proof["gap"])
    else:
        at_most(f"{what}: gap, %", 100 * proof["gap"], target)
    print(
        f"    {proof['bound']:.6g} <= best <= {run['objective']:.6g}, by {proof['kind']}, for the "
        f"{proof['holds_for']}; {run['wall']:.1f} s, of which {run['seconds']['certify']:.1f} s "
        "for the proof",
        *(note for note in run["notes"] if "better support" in note),
        sep="\n    ",
        flush=True,
    )
    return float(100 * proof["gap"])


def paper() -> None:
    solve("app.poisson", "--n", 48, "--certify", 0.5)  # warms the caches
    plain = median(process("benchmarks.plain_poisson", 300_000)[0] for _ in range(3))
    run = solve("app.poisson", "--certify")
    gap("the paper's problem", run, 2)
    figure("a plain DOLFINx solve on 300,000 nodes, seconds", plain)
    at_most("the whole run over that", run["wall"] / plain, 20)
    gap("with --certify 0.01", solve("app.poisson", "--certify", 0.01), 1)
    gap("K = 0.4, with --certify 0.01", solve("app.poisson", "--K", 0.4, "--certify", 0.01), 1)


def peaks() -> None:
    source = "sin(3*pi*x) * sin(3*pi*y)"
    run = solve("app.poisson", "--source", source, "--K", 0.05, "--certify")
    gap("nine equal peaks, K = 0.05", run, 10)


def balls() -> None:
    K = 0.15
    radius = (3 * K / (4 * math.pi)) ** (1 / 3)
    values = -(K**3) / 24, -(K**2) / (16 * math.pi), -2 * math.pi * radius**5 / 45
    for dim, ball in enumerate(values, start=1):
        run = solve("app.run", "problems/torsion.py", "--dim", dim, "--K", K, "--certify")
        gap(f"g = 1 in {dim}D", run)
        off = abs(run["certificate"]["bound"] / ball - 1)
        at_most("    the bound's distance from the ball's value, %", 100 * off, 1)


def control() -> None:
    gap("control, beta = 1e-13", solve("app.control", "--beta", 1e-13, "--certify", 0.1), 10)


def adjoint() -> None:
    gap("control, beta = 1e-7", solve("app.control", "--beta", 1e-7, "--certify"))


def sources(large: bool = True) -> None:
    gaps = [
        gap(
            f"seed {seed}, {KINDS[seed % 3]}, K = {K}",
            solve("app.poisson", "--source", random_source(seed), "--K", K, "--certify"),
        )
        for seed in SEEDS
        if ((K := BUDGETS[seed % len(BUDGETS)]) >= 0.15) == large
    ]
    if large:
        at_most("the median gap for K from 0.15, %", median(gaps), 8)


if __name__ == "__main__":
    cases = {case.__name__: case for case in (paper, peaks, balls, control, adjoint, sources)}
    run_cases(cases | {"small": lambda: sources(large=False)})
