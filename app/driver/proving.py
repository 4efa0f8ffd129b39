"""`--certify`: a result that is saved already is proved, and then saved again."""

import math
from dataclasses import dataclass, replace
from typing import Any

from app.bounds.prover import Prover
from app.bounds.verdict import Proof
from app.core.errors import Interrupted
from app.discrete.level import MeshLevel
from app.discrete.unknowns.constraints import BoundaryValues
from app.driver.certificate import Gaps, advice_for
from app.driver.fields import solved_result
from app.driver.proof_in_words import floor, percent
from app.driver.result import Result
from app.driver.sweep import Sweep
from app.protocols import Bound, Budget, Solution, WarmStart
from app.solvers.journal import Journal
from app.solvers.levels import Levels
from app.solvers.pipeline import Pipeline

WORTHWHILE = 1e-4  # of the gap's scale: what another start must gain
_OVER = "There is no certificate: the support is over the budget, so this is no layout to judge."
_BROKEN = "There is no certificate: the support breaks a rule, so this is no layout to judge."

type _Solution = Solution[MeshLevel]


@dataclass
class Proving:
    """For the results of a sweep, to the `wanted` gap.

    Attributes:
        nested: lead from a coarse mesh to one as fine as the run's.
        held: the boundary values of u.
        curved: whether a finer mesh of the geometry could have another domain.
    """

    sweep: Sweep
    wanted: float
    nested: Levels[MeshLevel]
    held: BoundaryValues
    curved: bool
    _improved: _Solution | None = None  # from the proof's start, for this budget or a smaller one

    def prove(self, budget: Budget, solved: _Solution | None) -> None:
        """The sweep's last result, with what it has `solved` for that."""
        sweep = self.sweep
        result = sweep.results[-1]
        if self._is_proved(result):
            return
        if not result.feasible:
            self._renew(result, [_OVER if result.support_measure > result.K else _BROKEN])
            return
        with sweep.stopwatch("certify"):
            first = solved
            if first is None:
                kept = sweep.takeover.kept[len(sweep.results) - 1]
                first = self._solve_from(budget, kept.finished.solution.start)
            self._prove(first, restarted=solved is None)

    def _is_proved(self, result: Result) -> bool:
        """By the run that is resumed. A proof that names no assumptions rests on samples alone."""
        if result.certificate and "assumes" not in result.certificate:
            return False
        asked = result.summary["settings"].get("certify")
        return bool(result.summary.get("proof_finished") and asked <= self.wanted)

    def _prove(self, first: _Solution, restarted: bool) -> None:
        solution = first
        unlimited = self.sweep.unlimited(first.level)
        gaps = Gaps.on(first.level, first.value)
        shown = Bound(-math.inf).or_better(unlimited.evident, unlimited.bound).value

        def report(bound: Bound, cells: int) -> None:
            nonlocal shown
            if bound.value > shown:
                shown = bound.value
                gap = gaps.to(bound.value)
                left = f"gap {percent(gap):>4} % " if math.isfinite(gap) else ""
                least = f"f ≥ {floor(bound.value):13}"
                self.sweep.on_note(
                    f"     proof    {cells:9,d} cells  {least} {left}by {bound.kind}"
                )

        def prove(solution: _Solution) -> Proof:
            return prover.prove(
                solution.level,
                solution.point,
                unlimited.point,
                unlimited.bound,
                wanted=self.wanted,
                scale=gaps.scale,
                evident=unlimited.evident,
            )

        pulse = self.sweep.pipeline.context.journal.pulse
        prover = Prover(list(self.nested), self.held, first.budget, pulse, report, self.curved)
        try:
            proof = prove(solution)
            if (better := self._better(first, proof, gaps)) is not None:
                unlimited = self.sweep.unlimited(better.level)
                # A signal during this solve must leave the solution with the proof that is its own.
                unlimited.unconstrained(better.level)
                gaps = Gaps.on(better.level, better.value)
                solution = self._improved = better
                proof = prove(solution)
        except Interrupted:
            self._keep(solution, first, restarted, prover.so_far(), finished=False)
            raise
        self._keep(solution, first, restarted, proof, finished=True)

    def _better(self, first: _Solution, proof: Proof, gaps: Gaps) -> _Solution | None:
        """From the relaxed solution; or what that gave for a smaller budget."""
        others = [replace(self._improved, budget=first.budget)] if self._improved else []
        if self.sweep.pipeline.context.plan.method == "auto" and (relaxed := proof.start):
            self.sweep.on_note("     proof    starting again from the relaxed solution")
            start = WarmStart[MeshLevel](lambda on: on.objective.admit(relaxed(on)), searched=True)
            others.append(self._solve_from(first.budget, start))
        limit = first.value - WORTHWHILE * gaps.scale
        better = [other for other in others if other.feasible and other.value < limit]
        return min(better, key=lambda other: other.value, default=None)

    def _solve_from(self, budget: Budget, start: WarmStart[MeshLevel]) -> _Solution:
        """Outside the run's journal, so that a checkpoint is the same with a proof and without."""
        own = self.sweep.pipeline
        journal = Journal[MeshLevel](self.sweep.stopwatch, pulse=own.context.journal.pulse)
        plan = replace(own.context.plan, start="unconstrained")
        return Pipeline(own.levels, plan, journal, own.context.options).solve(budget, [start])

    def _keep(
        self, solution: _Solution, first: _Solution, restarted: bool, proof: Proof, finished: bool
    ) -> None:
        restarted = restarted or solution is not first
        known = self.sweep.results[-1].summary
        if restarted or "proof_finished" in known:
            known = self.sweep.summarise(solution)
        known = known | {"proof_finished": finished} | ({"restarted": True} if restarted else {})
        notes = []
        if solution is not first:
            notes.append(
                f"A start from the proof gave a better support than the first, {first.value:.8g}."
            )
        if proof.exact is not None:
            notes.append(
                "This mesh's quadrature flatters the result. With exact integrals its objective "
                f"is about {proof.exact:.4g}, from which the gap is measured. Use a finer mesh."
            )
        own = known.get("certificate")
        if proof.bound is not None and not (own and own["bound"] >= proof.bound.value):
            known["certificate"] = self._certificate(solution, proof.bound, proof, finished)
        elif proof.over_budget or (finished and not own and not solution.doubt):
            notes.append(f"There is no certificate: {proof.doubt}.")
        self._renew(solved_result(solution, known), notes)

    def _certificate(
        self, solution: _Solution, bound: Bound, proof: Proof, finished: bool
    ) -> dict[str, Any]:
        gaps = Gaps.on(solution.level, solution.value)
        method = self.sweep.pipeline.context.plan.method
        if proof.exact is not None:
            advice = "Try a finer mesh."
        elif not finished:
            advice = "Finish the proof with --resume."
        elif method != "auto":
            advice = f"Try --method auto, without the options of {method}."
        elif gaps.to(bound.value) <= self.wanted:
            advice = "Ask --certify for a smaller gap."
        else:
            advice = advice_for(solution)
        certificate = gaps.certificate(bound, advice, proof.exact)
        if finished and proof.weakness and certificate["gap"] > self.wanted:
            certificate["weakness"] = proof.weakness
        return certificate

    def _renew(self, result: Result, notes: list[str]) -> None:
        """Put it in the last result's place, with those of these notes that are new."""
        sweep = self.sweep
        notes = [note for note in notes if note not in result.summary["notes"]]
        for note in notes:
            sweep.on_note(note)
        summary = result.summary | {
            "notes": result.summary["notes"] + notes,
            "settings": sweep.about["settings"],
            "seconds": self.nested[0].space.comm.bcast(sweep.stopwatch.seconds()),
        }
        sweep.results[-1] = replace(result, summary=summary)
        sweep.save()
