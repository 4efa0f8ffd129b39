"""What the user is told of a result beside its numbers."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.core import parallel
from app.discrete.level import MeshLevel
from app.driver.result import Result
from app.driver.rules import proposed_size
from app.driver.settings import STARTS
from app.driver.unlimited import Unlimited
from app.protocols import Solution
from app.storage.result_folder import read_summary

NOTABLE = 1e-3  # of what a result gains over u = 0


def remarks(
    solution: Solution[MeshLevel],
    summary: Mapping[str, Any],
    unlimited: Unlimited,
    earlier: Sequence[Result],
) -> list[str]:
    """`summary` has the result's numbers and the settings. `earlier` are a sweep's results."""
    said = [*_trivial(solution, summary, unlimited), *_of_other_points(solution, earlier)]
    said += _of_a_stored_start(solution, summary)
    if solution.l1:
        said += _of_l1(solution, summary)
    if solution.mixed and not solution.budget.rules.min_size:
        said.append(_of_a_mixture(solution))
    if summary["piece_count"] > (listed := len(summary["pieces"])):
        share = sum(piece["measure"] for piece in summary["pieces"]) / summary["support_measure"]
        said.append(
            f"Only the {listed} largest of {summary['piece_count']:,} pieces are listed, with "
            f"{100 * share:.0f} % of the support. So their integrals do not add up to that of u."
        )
    expected = _was_given("fit", summary) or not solution.level.piecewise_constant
    if (expected or solution.budget.rules) and solution.unfitted:
        said.append(f"The mesh was not fitted to the support: {solution.unfitted}.")
    if solution.fit and solution.fit.capped and not solution.level.piecewise_constant:
        steps = solution.fit.steps
        said.append(
            f"The fit reached its limit after {steps} steps and had not settled, so the edge may "
            f"have kinks. Run again with --fit-steps {4 * steps}, and give this result as --start, "
            "so that its shape is also fitted with cells that are not yet strained."
        )
    if solution.doubt:
        said.append(f"There is no certificate: {solution.doubt}.")
    return said


def _was_given(option: str, summary: Mapping[str, Any]) -> bool:
    return option not in summary["provenance"]["defaults"]


def _trivial(
    solution: Solution[MeshLevel], summary: Mapping[str, Any], unlimited: Unlimited
) -> Iterator[str]:
    """Why a result is trivial, if it is."""
    incidence = solution.level.incidence
    objective = solution.level.objective
    budget = solution.budget
    comm = incidence.comm
    settings = summary["settings"]
    cheapest = parallel.smallest(comm, incidence.patches[incidence.active(objective.movable)])
    used = summary["support_measure"]
    needed = incidence.support_measure(unlimited.point.u)
    zero = "u = 0 but for its boundary values" if objective.is_held else "u = 0"
    if cheapest == np.inf:
        yield f"{zero}: the mesh has no free node. Use a finer mesh or a smaller Dirichlet part."
    elif used == 0 and not budget.covers(cheapest):
        yield (
            f"u = 0: K = {budget.K:g} is too small for any node, as the cells around the cheapest "
            f"one measure {cheapest:g}. Raise K or use a finer mesh."
        )
    elif used == 0 and unlimited.is_reached_by(solution):
        yield "u = 0 minimises the objective even without a budget."
    elif used == 0 and budget.rules and needed > 0:
        yield "u = 0: no support that keeps the rules was found to gain. Loosen them, or raise K."
    elif used == 0 and needed == 0:
        yield _of_a_critical_zero(settings["start"] in ("unconstrained", "zero", "l1"))
    elif budget.price:
        if used == 0:
            yield "u = 0: no support was found that is worth its price."
    elif used == 0:
        yield _of_an_empty_support(settings)
    elif budget.rules:
        return
    elif not solution.l1 and unlimited.leaves_nothing(solution):
        whole = budget.covers(incidence.measure)
        covered = "the whole domain" if whole else "the support of the unconstrained solution"
        yield f"K covers {covered}, so the budget does not bind: the solution is unconstrained."
    elif not unlimited.convex and not solution.l1 and budget.covers(needed):
        yield (
            "The result is a critical point that needs no more than K. The objective is not "
            "proved convex, so another --start may lead to a better one."
        )


def _of_a_critical_zero(began_at_zero: bool) -> str:
    doubt = "u = 0 is a critical point of an objective that is not proved convex."
    if began_at_zero:
        return (
            f"{doubt} It need not be a minimum, so try --start one or --start minus-one, or in "
            "Python a function with values of the size that you expect."
        )
    return f"{doubt} The start led to nothing better."


def _of_an_empty_support(settings: Mapping[str, Any]) -> str:
    if settings["method"] == "auto":
        return "u = 0: no support within K was found that gains. Raise K or use a finer mesh."
    if settings["method"] != "l1":
        return "u = 0: this method kept no node from this start. Try --method auto."
    outweighs = "u = 0: the L1 weight outweighs the load everywhere."
    if settings["l1_weight"] is not None:
        return f"{outweighs} Lower --l1-weight, or leave it out."
    return f"{outweighs} With an even load, no weight gives a small support. Try --method auto."


def _of_other_points(solution: Solution[MeshLevel], earlier: Sequence[Result]) -> Iterator[str]:
    """How the result stands to those of smaller budgets, and to its method's own."""
    objective = solution.level.objective
    smaller = [result for result in earlier if result.K < solution.budget.K and result.feasible]
    no_worse = [r for r in smaller if not objective.is_lower(solution.value, r.objective)]
    if better := [r for r in no_worse if objective.is_lower(r.objective, solution.value)]:
        best = min(better, key=lambda result: result.objective)
        yield f"The result for K = {best.K:g} is within this budget too, and is better."
    elif no_worse:
        yield f"This repeats the result for K = {no_worse[0].K:g}: the run found nothing better."
    elif solution.ended_at is not None:
        yield (
            f"The method ended at {solution.ended_at:.8g}. The result is a better point, which "
            "it had been given or had passed on its way."
        )
    elif solution.passed_over is not None:
        yield (
            f"The start is within K and is better, at {solution.passed_over:.8g}. With --l1-weight "
            "the result is the minimum of the objective plus that L1 term."
        )


def _of_l1(solution: Solution[MeshLevel], summary: Mapping[str, Any]) -> Iterator[str]:
    """The paper compares with the minimum of another function, so its iterates may be better."""
    columns = (summary["history"][name] for name in ("objective", "support_measure", "nodes"))
    passed = [
        value
        for value, measure, nodes in zip(*columns, strict=True)
        if nodes == summary["nodes"] and solution.budget.covers(measure)
    ]
    best = min(passed, default=solution.value)
    if solution.value - best > NOTABLE * solution.level.objective.gain(solution.point):
        yield (
            f"l1 passed a better point within K, at {best:.8g}, but it returns the minimum with "
            "its L1 term, which shrinks u. To minimise the objective itself, use --method auto."
        )


def _of_a_stored_start(solution: Solution[MeshLevel], summary: Mapping[str, Any]) -> Iterator[str]:
    """A result on a moved copy of this mesh is no point of it, and loses by interpolation."""
    start = summary["settings"]["start"]

    def objective_there() -> float | None:
        if start in STARTS or not Path(start, "result.json").is_file():
            return None
        stored = read_summary(Path(start))
        same = all(stored.get(key) == summary[key] for key in ("problem", "cells"))
        same &= stored.get("settings", {}).get("parameters") == summary["settings"]["parameters"]
        comparable = same and stored.get("fit") and stored["support_measure"] <= summary["K"]
        return float(stored["objective"]) if comparable else None

    value = parallel.on_root(solution.level.space.comm, objective_there)
    if value is not None and solution.level.objective.is_lower(value, solution.value):
        yield (
            f"The start had the objective {value:.8g} on its own fitted mesh, and lost by being "
            "interpolated on this one. If the problem is the same, it remains the better result."
        )


def _of_a_mixture(solution: Solution[MeshLevel]) -> str:
    mixture = "The support is a fine mixture, which a finer mesh would only make finer."
    size = proposed_size(solution)
    if size is None:
        return mixture
    return f"{mixture} For one that can be built, run again with --min-size {size:g}."
