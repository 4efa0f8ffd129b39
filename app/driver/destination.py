"""Where the results of a run go: one into its folder, those of a sweep each into its own."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from app.core import parallel
from app.core.errors import InputError
from app.driver.result import Result
from app.solvers.journal import Iteration
from app.storage.result_folder import read_summary, without_files, write_sweep

_COLUMNS = ("K", "objective", "support_measure", "lower_bound", "converged")


@dataclass(frozen=True)
class Destination:
    """A budget is named by its place among the `budgets`."""

    comm: parallel.Comm
    out: Path
    budgets: Sequence[float]

    def folder(self, budget: int) -> Path:
        budgets = self.budgets
        if len(budgets) == 1:
            return self.out
        digits = next(
            d for d in range(6, 18) if len({f"{K:.{d}g}" for K in budgets}) == len(budgets)
        )
        return self.out / f"K-{budgets[budget]:.{digits}g}"

    def saved_summary(self, budget: int, history: Sequence[Iteration]) -> dict[str, Any] | None:
        """That of the result in the budget's folder, if it ended with this very history."""
        try:
            summary = parallel.on_root(self.comm, lambda: read_summary(self.folder(budget)))
        except InputError:
            return None
        table = summary.get("history", {})
        ends = [(row.step, row.seconds) for row in history[-1:]]
        ours = list(zip(table.get("step", []), table.get("seconds", []), strict=False))[-1:] == ends
        # The ranks have clocks of their own, and the first one's is stored.
        return without_files(summary) if self.comm.bcast(ours) else None

    def list_sweep(self, results: Sequence[Result]) -> None:
        """Write sweep.csv for the results so far."""
        if len(self.budgets) > 1:
            rows = [_row(result, self.folder(i)) for i, result in enumerate(results)]
            parallel.on_root(self.comm, lambda: write_sweep(self.out, rows))


def _row(result: Result, folder: Path) -> dict[str, Any]:
    row = {key: result.summary[key] for key in _COLUMNS} | {"folder": folder.name}
    if certificate := result.certificate:
        row["bound"] = certificate["bound"]
    return row
