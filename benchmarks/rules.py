"""Layouts that can be built: `python -m benchmarks.rules [CASE ...]`."""

from benchmarks.tools import Summary, at_most, figure, run_cases, solve

SIZE = "--min-size"
# The options, and the most that the result may lie above its bound, in per cent.
GAPS = {
    (SIZE, 0.04): 0.05,
    (SIZE, 0.08): 0.3,
    ("--pieces", 4, "--uniform"): 2.0,
}


def _beside(what: str, run: Summary, plain: Summary) -> None:
    at_most(f"{what}: time over that without rules", run["wall"] / plain["wall"], 5)
    memory = run["peak_memory_mb"]["total"] / plain["peak_memory_mb"]["total"]
    at_most("    memory", memory, 1.5)


def gaps() -> None:
    solve("app.run", "actuators", "--n", 32, SIZE, 0.1)  # compiles the forms
    plain = solve("app.run", "actuators")
    for options, most in GAPS.items():
        what = " ".join(map(str, options))
        run = solve("app.run", "actuators", *options)
        above = run["objective"] / run["certificate"]["bound"] - 1
        at_most(f"{what}: above the bound, %", 100 * above, most)
        _beside(what, run, plain)
    run = solve("app.run", "actuators", "--pieces", 2, "--uniform")
    at_most("--pieces 2 --uniform: objective", run["objective"], 1.105e-2)
    _beside("--pieces 2 --uniform", run, plain)


def cheap() -> None:
    """With so small a cost, much of the best support is a fine mixture."""
    words = "app.run", "actuators", "--set", "alpha=1e-7"
    run = solve(*words, SIZE, 0.04)
    at_most("alpha = 1e-7, --min-size 0.04: objective", run["objective"], 7.3e-5)
    figure("    pieces", run["piece_count"])
    _beside("alpha = 1e-7", run, solve(*words))


def large() -> None:
    words = "app.run", "actuators", "--n", 810
    _beside("ten times the cells", solve(*words, SIZE, 0.04), solve(*words))


if __name__ == "__main__":
    run_cases({"gaps": gaps, "cheap": cheap, "large": large})
