"""The tuning of every algorithm in a run. Users have no need of it; tests and benchmarks do."""

from dataclasses import dataclass, field

from app.discrete.options import DiscreteOptions


@dataclass(frozen=True)
class Tuning:
    discrete: DiscreteOptions = field(default_factory=DiscreteOptions)
