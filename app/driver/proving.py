"""A sweep with `--certify`: each result is saved, and then proved and saved again."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from app.bounds.prover import Bound, Prover
from app.discrete.constraints import BoundaryValues
from app.discrete.level import MeshLevel
from app.driver.certificate import certificate, gap_of, gap_scale
from app.driver.fields import found_result
from app.driver.proof_in_words import percent
from app.driver.result import Result
from app.driver.resume.takeover import earlier
from app.driver.sweep import Sweep
from app.errors import Interrupted, SolverError
from app.objective import Found
from app.solvers.earlier import Earlier
from app.solvers.journal import Counts, Journal
from app.solvers.levels import Levels
from app.solvers.methods import Method, Plan
from app.sparsity import knapsack

WORTHWHILE = 1e-4  # of the gap's scale: what another start must gain
_WEAK = {
    "unconstrained": "it ignores the budget",
    "rearrangement": "it is sharp only if the load has one round peak, with room for a ball",
    "mixed": "it cannot tell a support from a mixture of several, which does better here",
}


@dataclass(kw_only=True)
class ProvingSweep(Sweep):
    """`levels` and `plan` are the run's own. `nested` lead from a coarse mesh to one as fine."""

    wanted: float
    levels: Levels[MeshLevel]
    nested: Levels[MeshLevel]
    plan: Plan[MeshLevel]
    held: BoundaryValues
    curved: bool = False
    _found: Found[MeshLevel] | None = field(default=None, init=False)
    _improved: Found[MeshLevel] | None = field(default=None, init=False)

    def solve(self, K: float) -> Result:
        before, result = self._counts, super().solve(K)
        asked = result.summary["settings"].get("certify")
        if result.summary.get("proof_finished") and asked <= self.wanted:
            return result
        with self.stopwatch("certify"):
            found = self._found
            if found is None:  # a kept result, whose moved mesh is gone
                kept = self.takeover.kept[len(self._results) - 1]
                found = self._solve_from(K, [earlier(kept.finished.solution)])
            self._prove(found, K, before)
        return self._results[-1]

    def _find(self, budget: int, K: float) -> tuple[Found[MeshLevel] | None, Counts]:
        self._found, counts = super()._find(budget, K)
        return self._found, counts

    def _prove(self, first: Found[MeshLevel], K: float, before: Counts) -> None:
        found, finished = first, False

        def report(bound: Bound, cells: int) -> None:
            gap = min(gap_of(bound.value, found), 1e4)
            self.on_note(
                f"     proof    {cells:9,d} cells  f ≥ {bound.value:<13.7g} "
                f"gap {percent(gap):>4} % by {bound.kind}"
            )

        def prove() -> None:
            free = self.method.unconstrained(found.level)
            prover.prove(found.level, found.point, free, self.wanted * gap_scale(found))

        prover = Prover(list(self.nested), self.held, K, self.journal.pulse, report)
        try:
            prove()
            if (better := self._better(found, K, prover)) is not None:
                found = self._improved = better
                prove()
            finished = True
        except Interrupted:
            self._keep(found, first, K, before, prover, finished)
            raise
        self._keep(found, first, K, before, prover, finished)

    def _better(self, found: Found[MeshLevel], K: float, prover: Prover) -> Found[MeshLevel] | None:
        """From the relaxed solution; or what that gave for a smaller budget."""
        others = [self._improved] if self._improved else []
        if self.plan.method == "auto" and (start := prover.start) is not None:
            self.on_note("     proof    starting again from the relaxed solution")
            others.append(self._solve_from(K, [Earlier(start, 1, 0, searched=True, settled=False)]))
        limit = found.value - WORTHWHILE * gap_scale(found)
        fitting = (
            o for o in others if knapsack.fits(o.level.incidence.support_measure(o.point.u), K)
        )
        return min((o for o in fitting if o.value < limit), key=lambda o: o.value, default=None)

    def _solve_from(self, K: float, starts: Sequence[Earlier[MeshLevel]]) -> Found[MeshLevel]:
        """Outside the run's journal, so that a checkpoint is the same with a proof and without."""
        journal = Journal[MeshLevel](self.stopwatch, pulse=self.journal.pulse)
        return Method(self.levels, replace(self.plan, start="unconstrained"), journal).solve(
            K, starts
        )

    def _keep(
        self,
        found: Found[MeshLevel],
        first: Found[MeshLevel],
        K: float,
        before: Counts,
        prover: Prover,
        finished: bool,
    ) -> None:
        known, counts, notes = self._results[-1].summary, self._counts, []
        if found is not self._found or "proof_finished" in known:
            self._counts = before
            known, self._counts = self._summarise(found, K, counts), counts
        known = known | {"settings": self.about["settings"], "proof_finished": finished}
        if found is not self._found:
            known["restarted"] = True
        if found is not first:
            notes.append(
                f"A start from the proof gave a better support than the first, {first.value:.8g}."
            )
        try:
            if proved := self._certificate(found, prover.best, known.get("certificate"), finished):
                known["certificate"] = proved
            elif finished and not any(n.startswith("There is no certif") for n in known["notes"]):
                notes.append(f"There is no certificate: {prover.doubt}.")
        except SolverError as error:
            if prover.best is None or prover.best.holds_for == "mesh":
                raise
            notes.append(
                f"There is no certificate: {str(error).rstrip('.')}, so this mesh or its "
                "quadrature is too coarse for the data."
            )
        for note in notes:
            self.on_note(note)
        seconds = found.level.space.comm.bcast(self.stopwatch.seconds())
        known |= {"notes": known["notes"] + notes, "seconds": seconds}
        self._results[-1] = found_result(found, known)
        if self.destination:
            with self.stopwatch("output"):
                self._results[-1].save(self.destination.folder(len(self._results) - 1))
                self.destination.list_sweep(self._results)

    def _certificate(
        self,
        found: Found[MeshLevel],
        bound: Bound | None,
        own: dict[str, Any] | None,
        finished: bool,
    ) -> dict[str, Any] | None:
        """The better of the prover's and the method's `own`."""
        if bound is None or (own and own["bound"] >= bound.value):
            return own
        proved = certificate(bound.value, found, bound.kind, bound.holds_for)
        why = _WEAK.get("mixed" if bound.mixed else bound.kind)
        if finished and why and proved["gap"] > self.wanted:
            proved["weakness"] = why
        return proved
