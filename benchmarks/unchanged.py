"""This checkout against another: python -m benchmarks.unchanged OTHER [gallery] [seeds]

For a change that must leave the results and the speed as they are. Each run is a whole process on
one rank, and the two checkouts take turns.
"""

import sys
from pathlib import Path

from benchmarks.quality import BUDGETS, SEEDS, N
from benchmarks.sources import random_source
from benchmarks.tools import at_most, solve

HERE = Path(__file__).parents[1]


def compare(name: str, other: Path, words: tuple[object, ...]) -> tuple[float, float]:
    """The relative change of the objective, and the ratio of the shortest times. A run that seems
    slower is repeated more often, as it may have compiled forms or met a busy moment."""
    theirs = []
    ours = []
    for _ in range(5):
        theirs.append(solve(*words, ranks=1, root=other))
        ours.append(solve(*words, ranks=1, root=HERE))
        before, after = (min(run["wall"] for run in runs) for runs in (theirs, ours))
        if len(ours) > 1 and after < 1.05 * before:
            break
    objective = ours[0]["objective"]
    change = abs(objective / theirs[0]["objective"] - 1)
    print(f"{name:12} {objective:15.8g} {change:8.1e} {before:6.2f} s {after:6.2f} s", flush=True)
    return change, after / before


def main() -> None:
    other = Path(sys.argv[1])
    wanted = sys.argv[2:] or ["gallery", "seeds"]
    cases: dict[str, tuple[object, ...]] = {}
    if "gallery" in wanted:
        cases = {file.stem: ("app.run", file.stem) for file in sorted(other.glob("problems/*.py"))}
    for seed in SEEDS if "seeds" in wanted else ():
        size = "--n", N, "--K", BUDGETS[seed % len(BUDGETS)]
        cases[f"seed {seed}"] = "app.poisson", "--source", random_source(seed), *size
    changes, ratios = zip(*(compare(name, other, cases[name]) for name in cases), strict=True)
    at_most("the largest change of an objective, in millionths", 1e6 * max(changes), 1)
    at_most("the largest ratio of the times", max(ratios), 1.1)


if __name__ == "__main__":
    main()
