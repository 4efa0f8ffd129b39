"""The methods that `--method` can name. Reading this table loads neither them nor MPI."""

from typing import NamedTuple


class Entry(NamedTuple):
    """Where a `Strategy` is, as `module:class`, and what `--help` says of it."""

    place: str
    summary: str


STRATEGIES = {
    "auto": Entry("app.solvers.auto:Auto", "search on coarse meshes, or relax and round"),
    "dc": Entry("app.solvers.paper.dc:DC", "the paper's DC algorithm"),
    "l1": Entry("app.solvers.paper.sparsa:L1", "the paper's comparison, with an L1 term"),
}
# The paper fixes their stages, so that every release can replay those of an earlier one.
OF_THE_PAPER = ("dc", "l1")
