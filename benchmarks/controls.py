"""Piecewise constant controls and their states: `python -m benchmarks.controls [CASE ...]`."""

import math
from statistics import median

from ufl import cos, dx, grad, inner, pi, sin

import app
from benchmarks.tools import at_most, figure, median_run, process, run_cases, solve


def gaps() -> None:
    for alpha, target in ((1e-3, 0.01), (1e-5, 0.1), (1e-7, 0.5)):
        for n, mesh in ((64, ()), (64, ("--mesh", "meshes/square.geo")), (256, ())):
            run = solve("app.run", "actuators", "--n", n, "--set", f"alpha={alpha}", *mesh)
            what = f"alpha = {alpha:g}, N = {n}{', one mesh' * bool(mesh)}"
            at_most(f"{what}: gap, %", 100 * run["certificate"]["gap"], 0.1 if n > 64 else target)
            figure("    objective", run["objective"])
            figure("    seconds", run["wall"])


def _plain(kind: str, nodes: int) -> float:
    return median(process("benchmarks.plain_control", kind, nodes)[0] for _ in range(3))


def speed() -> None:
    small = median_run([solve("app.run", "actuators", "--n", 256) for _ in range(3)])
    plain = _plain("optimality", small["nodes"])
    figure("N = 256: seconds", small["wall"])
    figure("a plain solve of the optimality system: seconds", plain)
    at_most("ratio", small["wall"] / plain, 4)
    large = solve("app.run", "actuators", "--n", 810)
    cells = large["cells"] / small["cells"]
    figure("N = 810: times the cells", cells)
    figure("    seconds", large["wall"])
    figure("    MB", large["peak_memory_mb"]["total"])
    at_most("time a cell, over that at N = 256", large["wall"] / small["wall"] / cells, 1.5)
    memory = large["peak_memory_mb"]["total"] / small["peak_memory_mb"]["total"]
    at_most("memory a cell, over that at N = 256", memory / cells, 1.5)


def _tracking(domain: app.Domain, penalised: bool) -> app.Problem:
    u = domain.function("u", degree=0)
    y = domain.function("y")
    v = domain.test_function()
    (x1, x2) = domain.x
    equation = (inner(grad(y), grad(v)) - u * v) * dx
    if penalised:
        cost = ((y - 10 * x1 * sin(5 * x1) * cos(7 * x2)) ** 2 + 0.01 * u**2) / 2 * dx
        return app.Problem(u, cost, state=y, equation=equation, price=0.01, bounds=(-4, 4))
    cost = ((y - sin(pi * x1) * sin(pi * x2) / (2 * pi**2)) ** 2 + 1e-3 * u**2) / 2 * dx
    return app.Problem(u, cost, K=1, state=y, equation=equation)


def known() -> None:
    penalised, free = (app.solve(_tracking, n=160, parameters={"penalised": p}) for p in (1, 0))
    at_most("the penalised example: distance from 5.3807", abs(penalised.objective - 5.3807), 5e-5)
    figure("    objective", penalised.objective)
    figure("    support", penalised.support_measure)
    exact = 1e-3 / (8 * (1 + 4e-3 * math.pi**4))
    figure("without a budget: % above the closed form", 100 * (free.objective / exact - 1))
    ring = math.pi / math.log(math.sqrt(0.01 + 0.25 / math.pi) / 0.1)
    found = solve("app.run", "insulation", "--n", 128)["objective"]
    at_most("insulation, N = 128: % above the ring", 100 * (found / ring - 1), 1.5)


def gallery() -> None:
    for name, kind in (("semilinear", "semilinear"), ("heating", "heat"), ("sources", "poisson")):
        run = solve("app.run", name)
        plain = _plain(kind, run["nodes"])
        at_most(f"{name}: {run['wall']:.1f} s over {plain:.2f} s", run["wall"] / plain, 30)
        if name == "heating":
            at_most("    gap, %", 100 * run["certificate"]["gap"], 0.5)


def steps() -> None:
    few, many = (solve("app.run", "heating", "--set", f"steps={n}")["wall"] for n in (20, 200))
    at_most(f"heating: {many:.1f} s for 200 steps over {few:.1f} s for 20", many / few, 10)


if __name__ == "__main__":
    run_cases({case.__name__: case for case in (gaps, speed, known, gallery, steps)})
