"""The tuning of every algorithm in a run. Users have no need of it; tests and benchmarks do."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from app.discrete.options import DiscreteOptions
from app.solvers.options import SolverOptions


@dataclass(frozen=True)
class Tuning:
    discrete: DiscreteOptions = field(default_factory=DiscreteOptions)
    solvers: SolverOptions = field(default_factory=SolverOptions)
    # `auto` meshes a unit domain with at least this many cells to a side, and under twice that.
    coarsest_n: Mapping[int, int] = field(default_factory=lambda: {1: 64, 2: 24, 3: 8})
