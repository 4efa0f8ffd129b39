"""The budgets of a run, one after another: each solved or kept, summarised and saved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from app.core.stopwatch import Stopwatch
from app.discrete.level import MeshLevel
from app.discrete.unknowns.exact_cost import cost_notes
from app.driver import summary
from app.driver.destination import Destination
from app.driver.fields import found_result, saved_result
from app.driver.lower_bound import Unlimited
from app.driver.remarks import remarks
from app.driver.result import Result
from app.driver.resume.autosave import Autosave
from app.driver.resume.takeover import Takeover, earlier
from app.protocols.level import Found
from app.solvers.journal import Counts, Journal
from app.solvers.methods import Method


@dataclass
class Sweep:
    """A single solve is a sweep with one budget. `about` goes into every summary."""

    method: Method[MeshLevel]
    journal: Journal[MeshLevel]
    first: MeshLevel
    takeover: Takeover
    destination: Destination | None
    saver: Autosave | None
    stopwatch: Stopwatch
    about: dict[str, Any]
    on_note: Callable[[str], None]
    _results: list[Result] = field(default_factory=list)
    _counts: Counts = field(default_factory=Counts)  # at the end of the last budget

    def solve(self, K: float) -> Result:
        budget = len(self._results)
        destination = self.destination
        with self.stopwatch("solve"):
            found, counts = self._find(budget, K)
        saved = None
        if destination and 0 < counts.rows <= len(self.takeover.past.history):
            saved = destination.saved_summary(budget, self.journal.history[: counts.rows])
        if found and not (saved and saved.get("restarted")):  # then the folder has another point
            result = found_result(found, saved or self._summarise(found, K, counts))
        else:
            assert destination and saved, "a result that is on no level is kept for its folder"
            result = saved_result(destination.folder(budget), saved, self.first)
        self._results.append(result)
        self._counts = counts
        if destination:
            with self.stopwatch("output"):
                if not saved:
                    result.save(destination.folder(budget))
                destination.list_sweep(self._results)
        return result

    def _find(self, budget: int, K: float) -> tuple[Found[MeshLevel] | None, Counts]:
        if budget < len(self.takeover.kept):
            kept = self.takeover.kept[budget]
            self.method.skip(K, earlier(kept.finished.solution))
            return kept.found, kept.finished.counts
        found = self.method.solve(K, [earlier(known) for known in self.takeover.starts_for(budget)])
        counts = replace(self.journal.counts)
        if self.saver:
            self.saver.solved(found, counts)
        return found, counts

    def _summarise(self, found: Found[MeshLevel], K: float, counts: Counts) -> dict[str, Any]:
        before = self._counts
        about = dict(self.about)
        with self.stopwatch("solve"):
            unlimited = Unlimited.on(found.level, self.method.unconstrained)
            method = about["settings"]["method"]
            rho = self.method.rhos[-1]
            measures = summary.measures(found, K, method, rho, unlimited)
        history = summary.columns(self.journal.history[before.rows : counts.rows])
        with self.stopwatch("check"):
            known = about | measures | {"history": history}
            said = remarks(found, known, unlimited, self._results)
            said += found.level.discretisation.verify(found.point)
            said += cost_notes(found.level, found.point.u)
        for remark in said:
            self.on_note(remark)
        return {
            "problem": about.pop("problem"),
            **measures,
            "dc_iterations": counts.dc - before.dc,
            "newton_iterations": counts.newton - before.newton,
            "linear_iterations": counts.linear - before.linear,
            "notes": about.pop("notes") + said,
            "seconds": found.level.space.comm.bcast(self.stopwatch.seconds()),
            **about,
            "history": history,
        }
