"""A sweep with `--certify`: each result is saved, and then proved and saved again."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from app.bounds.prover import Prover
from app.bounds.tally import Bound
from app.core.errors import Interrupted
from app.discrete.level import MeshLevel
from app.discrete.objectives.evident import evident_bound
from app.discrete.unknowns import exact_cost
from app.discrete.unknowns.constraints import BoundaryValues
from app.driver.certificate import SEARCH_AGAIN, certificate, gap_of, gap_scale
from app.driver.fields import found_result
from app.driver.lower_bound import lower_bound
from app.driver.proof_in_words import floor, percent
from app.driver.result import Result
from app.driver.resume.takeover import earlier
from app.driver.settings import CERTIFY
from app.driver.sweep import Sweep
from app.protocols.budget import Budget
from app.protocols.level import Found
from app.solvers.earlier import Earlier
from app.solvers.journal import Counts, Journal
from app.solvers.levels import Levels
from app.solvers.methods import Method, Plan
from app.sparsity import knapsack

WORTHWHILE = 1e-4  # of the gap's scale: what another start must gain
NOTABLE = 0.05  # of the wanted or the default gap: what quadrature may flatter by, unmentioned
_OVER = "There is no certificate: the support is over the budget, so this is no layout to judge."
_WEAK = {
    "unconstrained": "it ignores the budget",
    "rearrangement": "it is sharp only if the load has one round peak, with room for a ball",
    "evident": "no sharper one was found",
    "spread": "its relaxed problem spreads the budget thinly, as no layout can",
}


@dataclass(kw_only=True)
class ProvingSweep(Sweep):
    """`levels` and `plan` are the run's own. `nested` lead from a coarse mesh to one as fine."""

    wanted: float
    levels: Levels[MeshLevel]
    nested: Levels[MeshLevel]
    plan: Plan[MeshLevel]
    held: BoundaryValues
    curved: bool
    _found: Found[MeshLevel] | None = field(default=None, init=False)
    _improved: Found[MeshLevel] | None = field(default=None, init=False)

    def solve(self, K: float) -> Result:
        before = self._counts
        result = super().solve(K)
        if self._is_proved(result):
            return result
        if not result.feasible:
            notes = [] if _OVER in result.summary["notes"] else [_OVER]
            self._renew(result, notes, settings=self.about["settings"])
            return self._results[-1]
        with self.stopwatch("certify"):
            found = self._found
            if found is None:  # a kept result, whose moved mesh is gone
                kept = self.takeover.kept[len(self._results) - 1]
                found = self._solve_from(K, [earlier(kept.finished.solution)])
            self._prove(found, K, before)
        return self._results[-1]

    def _is_proved(self, result: Result) -> bool:
        """By the run that is resumed. A proof that names no assumptions rests on samples alone."""
        if result.certificate and "assumes" not in result.certificate:
            return False
        asked = result.summary["settings"].get("certify")
        return bool(result.summary.get("proof_finished") and asked <= self.wanted)

    def _find(self, budget: int, K: float) -> tuple[Found[MeshLevel] | None, Counts]:
        self._found, counts = super()._find(budget, K)
        return self._found, counts

    def _prove(self, first: Found[MeshLevel], K: float, before: Counts) -> None:
        found = first
        finished = False
        plain = evident_bound(first.level), lower_bound(first.level, self.method.unconstrained)
        shown = max((bound for bound in plain if bound is not None), default=-math.inf)

        def report(bound: Bound, cells: int) -> None:
            nonlocal shown
            if bound.value > shown:
                shown = bound.value
                gap = gap_of(bound.value, found)
                left = f"gap {percent(gap):>4} % " if math.isfinite(gap) else ""
                least = f"f ≥ {floor(bound.value):13}"
                self.on_note(f"     proof    {cells:9,d} cells  {least} {left}by {bound.kind}")

        def prove() -> None:
            free = self.method.unconstrained(found.level)
            unbudgeted = lower_bound(found.level, self.method.unconstrained)
            prover.prove(found.level, found.point, free, unbudgeted, self.wanted * gap_scale(found))

        budget = Budget(K, first.level.objective.price)
        prover = Prover(
            list(self.nested), self.held, budget, self.journal.pulse, report, self.curved
        )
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
        known = self._results[-1].summary
        counts = self._counts
        notes = []
        if found is not self._found or "proof_finished" in known:
            self._counts = before
            known = self._summarise(found, K, counts)
            self._counts = counts
        known = known | {"settings": self.about["settings"], "proof_finished": finished}
        if found is not self._found:
            known["restarted"] = True
        if found is not first:
            notes.append(
                f"A start from the proof gave a better support than the first, {first.value:.8g}."
            )
        over = self._is_over_when_exact(found, K, prover)
        exact = None if over else self._exact(found, prover)
        if exact is not None:
            notes.append(
                f"This mesh's quadrature flatters the result. With exact integrals its objective "
                f"is about {exact:.4g}, from which the gap is measured. Use a finer mesh."
            )
        if over:
            notes.append("There is no certificate: with exact integrals the support is over K.")
        elif proved := self._certificate(found, prover, known.get("certificate"), exact, finished):
            known["certificate"] = proved
        elif finished and not any(n.startswith("There is no certif") for n in known["notes"]):
            notes.append(f"There is no certificate: {prover.doubt or 'no bound was found'}.")
        self._renew(found_result(found, known), notes)

    def _renew(self, result: Result, notes: list[str], **more: Any) -> None:
        """Put it in the last result's place, with these further notes and entries."""
        for note in notes:
            self.on_note(note)
        seconds = self.first.space.comm.bcast(self.stopwatch.seconds())
        more |= {"notes": result.summary["notes"] + notes, "seconds": seconds}
        self._results[-1] = replace(result, summary=result.summary | more)
        if self.destination:
            with self.stopwatch("output"):
                self._results[-1].save(self.destination.folder(len(self._results) - 1))
                self.destination.list_sweep(self._results)

    def _certificate(
        self,
        found: Found[MeshLevel],
        prover: Prover,
        own: dict[str, Any] | None,
        exact: float | None,
        finished: bool,
    ) -> dict[str, Any] | None:
        """The better of the prover's and the method's `own`."""
        bound = prover.best
        if bound is None or (own and own["bound"] >= bound.value):
            return own
        advice = self._advice(gap_of(bound.value, found), finished)
        if exact is not None:
            advice = "Try a finer mesh."
        proved = certificate(
            bound.value,
            found,
            bound.kind,
            bound.holds_for,
            bound.sampled,
            advice,
            exact,
        )
        spread = bound.spread and proved["kind"] == bound.kind
        why = _WEAK.get("spread" if spread else proved["kind"])
        if prover.no_energy and proved["holds_for"] == "mesh":
            why = f"the sharper ones for an energy do not apply, as {prover.no_energy}"
        if finished and why and proved["gap"] > self.wanted:
            proved["weakness"] = why
        return proved

    def _is_over_when_exact(self, found: Found[MeshLevel], K: float, prover: Prover) -> bool:
        """A bound beyond this mesh is for the weight's exact integral, which may be miscounted."""
        bound = prover.best
        if bound is None or bound.holds_for == "mesh":
            return False
        if (cost := exact_cost.exact_cost(found.level, found.point.u)) is None:
            return False
        beats_it = found.value < bound.value
        return cost[0] > K * (1 if beats_it else 1 + exact_cost.NOTABLE)

    def _exact(self, found: Found[MeshLevel], prover: Prover) -> float | None:
        """The result's objective with exact integrals, from above, if that matters to the bound."""
        bound = prover.best
        value = found.value
        if bound is None or bound.holds_for == "mesh":
            return None
        low, high = prover.exact or (value, value)
        level = found.level
        u = found.point.u
        if level.objective.price and (cost := exact_cost.exact_cost(level, u)) is not None:
            counted = level.incidence.support_measure(u)
            low += level.objective.price * (cost[0] - counted)
            high += level.objective.price * (cost[1] - counted)
        flattered = low - value > NOTABLE * min(self.wanted, CERTIFY) * gap_scale(found)
        return high if flattered or value < bound.value <= high else None

    def _advice(self, gap: float, finished: bool) -> str:
        if not finished:
            return "Finish the proof with --resume."
        if self.plan.method != "auto":
            return f"Try --method auto, without the options of {self.plan.method}."
        if gap <= self.wanted:
            return "Ask --certify for a smaller gap."
        return SEARCH_AGAIN
