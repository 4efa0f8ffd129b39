"""What a solve returns."""

import math
import os
import socket
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, overload

from dolfinx import fem
from dolfinx.mesh import Mesh

from app.core import parallel
from app.discrete.unknowns.functions import ROLES, by_step
from app.driver.notebook import Figure, Figures, table
from app.figures.launch import draw
from app.storage.atomic import writing
from app.storage.claim import claim, held_by_root
from app.storage.result_writer import save_result
from app.storage.stored_mesh import owned_cells

# A function, None or lists of them, as the problem has it. A union would make users' scripts cast.
type Functions = Any


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The solution for one K. Its methods are collective.

    Where the problem has a list of unknowns or states, so has the result. In time each function
    but `support` is a list with one for each of `summary["times"]`.

    Attributes:
        u: the solution.
        multiplier: f'(u) as a function.
        support: one on the cells of the support and zero on the others.
        state: the state of a control problem, else None.
        summary: all that result.json holds.
        adjoint: the adjoint of each state.
        mesh: the final mesh. An unknown on facets and its support live on a submesh of it.
    """

    u: Functions
    multiplier: Functions
    support: fem.Function
    state: Functions
    summary: dict[str, Any]
    adjoint: Functions = None
    mesh: Mesh | None = None

    @property
    def objective(self) -> float:
        return float(self.summary["objective"])

    @property
    def K(self) -> float:
        return float(self.summary["K"])

    @property
    def support_measure(self) -> float:
        return float(self.summary["support_measure"])

    @property
    def lower_bound(self) -> float:
        """No u on the final mesh does better, whatever the budget; -inf unless that is proved."""
        bound = self.summary["lower_bound"]
        return -math.inf if bound is None else float(bound)

    @property
    def certificate(self) -> dict[str, Any] | None:
        """A proven `bound`, what it `holds_for`, its `kind` and the `gap`, where there is one."""
        return self.summary.get("certificate")

    @property
    def marginal_value(self) -> float | None:
        """-df/dK: what more budget would gain for each unit, where the run has found it."""
        return self.summary.get("marginal_value")

    @property
    def pieces(self) -> list[dict[str, Any]] | None:
        """The support's largest connected parts: `measure`, `centroid`, `peak` and `integral`.

        None for a result that was stored without them.
        """
        return self.summary.get("pieces")

    @property
    def converged(self) -> bool:
        return bool(self.summary["converged"])

    @property
    def feasible(self) -> bool:
        """Whether the support is within K, and keeps every rule of its shape."""
        return self.support_measure <= self.K and bool(self.summary.get("feasible", True))

    @property
    def history(self) -> dict[str, list[Any]]:
        """The columns of history.csv."""
        return dict(self.summary["history"])

    def save(self, folder: str | os.PathLike[str]) -> None:
        """Write result.json, history.csv and the field files."""
        members = {role: getattr(self, role) for role in ROLES}
        steps = by_step(members, len(self.summary.get("times", [])))
        space = self.support.function_space
        support = self.support.x.array[space.dofmap.list[: owned_cells(space.mesh), 0]] > 0
        save_result(Path(folder), self.summary, steps, support, self.mesh)

    @overload
    def plot(self, folder: None = None) -> Figures: ...

    @overload
    def plot(self, folder: str | os.PathLike[str]) -> list[Path]: ...

    def plot(self, folder: str | os.PathLike[str] | None = None) -> Figures | list[Path]:
        """Save, draw the figures beside the numbers, and return their paths.

        Without a folder, return the figures themselves, which a notebook shows, and keep no file.
        """
        comm = self.support.function_space.mesh.comm
        if folder is None:
            # Every rank writes a part of the fields, and several machines share no /tmp.
            several = len(set(comm.allgather(socket.gethostname()))) > 1
            parent = Path.cwd() if several else Path(tempfile.gettempdir())
            with held_by_root(comm, _scratch(parent)) as scratch:
                paths = sorted(self.plot(scratch), key=lambda path: path.stem == "history")
                return parallel.on_root(
                    comm, lambda: Figures(Figure(path.stem, path.read_bytes()) for path in paths)
                )
        with claim(comm, Path(folder)):
            self.save(folder)
            return parallel.on_root(comm, lambda: draw(Path(folder)))

    def __repr__(self) -> str:
        return (
            f"<Result of {self.summary['problem']}: objective {self.objective:.8g}, "
            f"support {self.support_measure:.6g} of K = {self.K:.6g}, {self.verdict}>"
        )

    def _repr_html_(self) -> str:
        return table(self.summary, self.verdict)

    @property
    def verdict(self) -> str:
        verdict = "converged" if self.converged else "NOT CONVERGED"
        return verdict if self.feasible else f"{verdict}, NOT FEASIBLE"


@contextmanager
def _scratch(parent: Path) -> Iterator[str]:
    with writing(parent):
        folder = tempfile.TemporaryDirectory(prefix=".largestk-", dir=parent)
    with folder as name:
        yield name
