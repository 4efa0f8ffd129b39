"""The tuning of the linear solvers."""

from dataclasses import dataclass


@dataclass(frozen=True)
class LowRankOptions:
    rank: int = 400  # beyond it, using the model costs more than the products that it saves
    entries: int = 50_000_000  # of the model on all ranks together, which is 400 MB
    negligible: float = 1e-4  # beside the identity: the curvature of a direction that is left out
    patience: int = 10  # products in one solve, from which a model pays


@dataclass(frozen=True)
class LinearOptions:
    """A pair has the value in a plane, then that in a solid."""

    small: int = 3000  # rows up to which a factorisation costs less than setting up multigrid
    # PETSc's own factors take three times as long to make as those of MUMPS, and a third as long
    # to apply. So they pay after so many solves, up to so many entries.
    often: int = 25
    plain_entries: tuple[int, int] = (250_000, 30_000)
    # With the long rows of a solid, MUMPS's overheads are repaid at once from so many rows.
    long_row: int = 10
    few_long_rows: int = 400
    alone: tuple[int, int] = (25_000, 3000)  # rows that one rank factorises faster than several
    # Coarse levels serve until the edge of the free nodes has moved by about a cell: so many nodes
    # have changed for each one across. That saves an eighth of a run with a fit in a solid.
    drift: float = 5
    # A control without a cost feels every mode. So after so many products in one step, the coarse
    # states of a plane get up to so many nodes, whose factors take roughly a gigabyte.
    coarse_patience: int = 25
    fine_nodes: int = 250_000
    low_rank: LowRankOptions = LowRankOptions()
