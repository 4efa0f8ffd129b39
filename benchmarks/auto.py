"""The default method on large meshes and on control. Whole processes on 2 ranks."""

from benchmarks.tools import at_least, at_most, figure, median_run, run_cases, solve


def adapt() -> None:
    run = solve("app.poisson", "--n", 256, "--adapt", 3)
    at_most("objective", run["objective"], -0.01938)
    at_most("nodes", run["nodes"], 200_000)
    figure("seconds", run["wall"])


def large() -> None:
    base = median_run([solve("app.poisson", "--n", 512) for _ in range(3)])
    for n in (1024, 2048):
        run = solve("app.poisson", "--n", n)
        growth = run["nodes"] / base["nodes"]
        memory = run["peak_memory_mb"]["total"]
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


if __name__ == "__main__":
    run_cases({case.__name__: case for case in (adapt, large, control)})
