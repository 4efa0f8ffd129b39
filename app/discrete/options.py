"""The tuning of the discretisation and of its linear solvers. A triple goes by dimension."""

from dataclasses import dataclass, field
from math import inf

from app.numerics.options import LinearOptions


@dataclass(frozen=True)
class NewtonOptions:
    """For a nonlinear state equation."""

    steps: int = 80
    slow: float = 0.05  # a contraction beyond which a new matrix pays
    halvings: int = 26  # of a damped step
    crawl: float = 0.03  # more than `crawls` steps that are damped so much lead nowhere
    crawls: int = 10
    stages: int = 40  # of continuation
    stage_steps: int = 16  # beyond which a shorter stage costs less
    least_share: float = 1e-3  # of the way, below which continuation has met a turning point


@dataclass(frozen=True)
class StateOptions:
    # Nodes up to which one factorisation, used for every solve, beats iterating. Another element
    # counts as the scalar linear one whose factorisation costs as much.
    direct_limit: tuple[float, float, float] = (inf, 1_500_000, 60_000)
    patience: int = 300  # iterations after which a factorisation takes over, if memory allows
    newton: NewtonOptions = NewtonOptions()


@dataclass(frozen=True)
class PreconditionerOptions:
    """For the reduced Hessian."""

    many_nodes: int = 30_000  # free ones, beyond which multigrid costs less than a factorisation
    cycles: int = 3  # of multigrid: together they cost less than the further iterations would
    # Iterations for which multigrid is tried, and the matrices from before the nodes moved.
    cycle_patience: int = 35
    aged_patience: int = 20
    # The fewest coarse controls that resolve the modes on which smoothing outweighs a small cost.
    coarse_controls: tuple[int, int] = (500, 2500)
    coarse_nodes: tuple[int, int] = (1000, 8000)  # limits for a state's eighth of the nodes
    whole_nodes: int = 20_000  # up to which a state without a hierarchy stands for itself


@dataclass(frozen=True)
class MotionOptions:
    rings: tuple[int, int, int] = (6, 5, 2)  # of nodes beyond the support that move with it
    wide: int = 200  # cells across a support whose inside stays put: its edge has only jags to lose
    direct_limit: tuple[float, float, float] = (inf, 400_000, 10_000)  # rows of the metric
    edge_rings: int = 4  # on either side of the edge, over which a marginal value averages its jags


@dataclass(frozen=True)
class DiscreteOptions:
    copied_nodes: int = 12_000  # the most that every rank may hold
    dense_unknowns: int = 2000  # up to which a search repays forming the reduced Hessian
    linear: LinearOptions = field(default_factory=LinearOptions)
    state: StateOptions = StateOptions()
    preconditioner: PreconditionerOptions = PreconditionerOptions()
    motion: MotionOptions = MotionOptions()
