"""The budgets of a run, one after another: each solved or kept, summarised and saved."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

from app.core.stopwatch import Stopwatch
from app.discrete.level import MeshLevel
from app.discrete.unknowns.exact_cost import cost_notes
from app.driver import summary
from app.driver.destination import Destination
from app.driver.fields import saved_result, solved_result
from app.driver.remarks import remarks
from app.driver.result import Result
from app.driver.resume.autosave import Autosave
from app.driver.resume.takeover import Takeover
from app.driver.unlimited import Unlimited
from app.protocols import Budget, Solution
from app.solvers.journal import Counts
from app.solvers.pipeline import Pipeline


@dataclass
class Sweep:
    """A single solve is a sweep with one budget. `about` goes into every summary."""

    pipeline: Pipeline[MeshLevel]
    takeover: Takeover
    destination: Destination | None
    saver: Autosave | None
    stopwatch: Stopwatch
    about: dict[str, Any]
    on_note: Callable[[str], None]
    results: list[Result] = field(default_factory=list)
    _counts: list[Counts] = field(default_factory=lambda: [Counts()])  # at each budget's end
    _unlimited: Unlimited | None = None

    def solve(self, budget: Budget) -> Solution[MeshLevel] | None:
        """Add its result. That has no solution if it was kept, and only its folder has the mesh."""
        index = len(self.results)
        destination = self.destination
        with self.stopwatch("solve"):
            solution = self._find(index, budget)
        rows = self._counts[-1].rows
        saved = None
        if destination and 0 < rows <= len(self.takeover.past.history):
            saved = destination.saved_summary(index, self.pipeline.context.journal.history[:rows])
        if solution and not (saved and saved.get("restarted")):  # then the folder has another point
            self.results.append(solved_result(solution, saved or self.summarise(solution)))
        else:
            assert destination and saved, "a result that is on no level is kept for its folder"
            self.results.append(
                saved_result(destination.folder(index), saved, self.pipeline.levels[0])
            )
        self.save(again=not saved)
        return solution

    def save(self, again: bool = True) -> None:
        """The table of all results, and unless it is there the last result."""
        if self.destination:
            with self.stopwatch("output"):
                if again:
                    self.results[-1].save(self.destination.folder(len(self.results) - 1))
                self.destination.list_sweep(self.results)

    def unlimited(self, level: MeshLevel) -> Unlimited:
        if self._unlimited is None or self._unlimited.level is not level:
            self._unlimited = Unlimited(level, self.pipeline.context.unconstrained)
        return self._unlimited

    def summarise(self, solution: Solution[MeshLevel]) -> dict[str, Any]:
        """As the result for the last budget."""
        context = self.pipeline.context
        level = solution.level
        before, counts = self._counts[-2:]
        about = dict(self.about)
        unlimited = self.unlimited(level)
        with self.stopwatch("solve"):
            measures = summary.measures(solution, context.plan.paper.rhos[-1], unlimited)
        history = summary.columns(context.journal.history[before.rows : counts.rows])
        with self.stopwatch("check"):
            known = about | measures | {"history": history}
            said = remarks(solution, known, unlimited, self.results)
            said += level.discretisation.verify(solution.point)
            said += cost_notes(level, solution.point.u)
        for remark in said:
            self.on_note(remark)
        return {
            "problem": about.pop("problem"),
            **measures,
            "dc_iterations": counts.dc - before.dc,
            "newton_iterations": counts.newton - before.newton,
            "linear_iterations": counts.linear - before.linear,
            "notes": about.pop("notes") + said,
            "seconds": level.space.comm.bcast(self.stopwatch.seconds()),
            **about,
            "history": history,
        }

    def _find(self, index: int, budget: Budget) -> Solution[MeshLevel] | None:
        if index < len(self.takeover.kept):
            kept = self.takeover.kept[index]
            self.pipeline.skip(kept.finished.solution.start)
            self._counts.append(kept.finished.counts)
            return kept.solution
        solution = self.pipeline.solve(budget, self.takeover.starts_for(index))
        self._counts.append(replace(self.pipeline.context.journal.counts))
        if self.saver:
            self.saver.solved(solution, self._counts[-1])
        return solution
