"""The tuning of the discretisation and of its linear solvers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class DiscreteOptions:
    copied_nodes: int = 12_000  # the most that every rank may hold
