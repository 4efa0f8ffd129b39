"""What the user is told of a result beside its numbers."""

from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from app.core import parallel
from app.discrete.level import MeshLevel
from app.discrete.objectives.gradient_cost import gradient_cost
from app.driver.lower_bound import Unlimited
from app.driver.result import Result
from app.driver.settings import STARTS
from app.protocols.level import Found
from app.sparsity import knapsack
from app.storage.result_folder import read_summary

NOTABLE = 1e-3  # of what a result gains over u = 0


def remarks(
    found: Found[MeshLevel],
    summary: Mapping[str, Any],
    unlimited: Unlimited,
    earlier: Sequence[Result],
) -> list[str]:
    """`summary` has the result's numbers and the settings. `earlier` are a sweep's results."""
    level = found.level
    notes = found.notes
    said = [*_trivial(found, summary, unlimited), *_of_other_points(found, summary["K"], earlier)]
    said += _of_a_stored_start(found, summary)
    if "weight" in notes:
        said += _of_l1(found, summary)
    if notes.get("mixed"):
        said.append(_of_a_mixture(found))
    if summary["piece_count"] > (listed := len(summary["pieces"])):
        share = sum(piece["measure"] for piece in summary["pieces"]) / summary["support_measure"]
        said.append(
            f"Only the {listed} largest of {summary['piece_count']:,} pieces are listed, with "
            f"{100 * share:.0f} % of the support. So their integrals do not add up to that of u."
        )
    expected = _was_given("fit", summary) or not level.piecewise_constant
    if expected and (why := notes.get("unfitted")):
        said.append(f"The mesh was not fitted to the support: {why}.")
    if notes.get("capped"):
        steps = notes["fit"]["steps"]
        said.append(
            f"The fit reached its limit after {steps} steps and had not settled, so the edge may "
            f"have kinks. Run again with --fit-steps {4 * steps}, and give this result as --start, "
            "so that its shape is also fitted with cells that are not yet strained."
        )
    if doubt := notes.get("doubt"):
        said.append(f"There is no certificate: {doubt}.")
    return said


def _was_given(option: str, summary: Mapping[str, Any]) -> bool:
    return option not in summary["provenance"]["defaults"]


def _trivial(
    found: Found[MeshLevel], summary: Mapping[str, Any], unlimited: Unlimited
) -> Iterator[str]:
    """Why a result is trivial, if it is."""
    incidence = found.level.incidence
    objective = found.level.objective
    K = summary["K"]
    comm = incidence.comm
    settings = summary["settings"]
    cheapest = parallel.smallest(comm, incidence.patches[incidence.active(objective.movable)])
    used = summary["support_measure"]
    needed = incidence.support_measure(unlimited.point.u)
    zero = "u = 0" + " but for its boundary values" * parallel.anywhere(comm, objective.pinned)
    if cheapest == np.inf:
        yield f"{zero}: the mesh has no free node. Use a finer mesh or a smaller Dirichlet part."
    elif used == 0 and not knapsack.fits(cheapest, K):
        yield (
            f"u = 0: K = {K:g} is too small for any node, as the cells around the cheapest one "
            f"measure {cheapest:g}. Raise K or use a finer mesh."
        )
    elif used == 0 and unlimited.is_reached_by(found):
        yield "u = 0 minimises the objective even without a budget."
    elif used == 0 and needed == 0:
        yield _of_a_critical_zero(settings["start"] in ("unconstrained", "zero", "l1"))
    elif objective.price:
        if used == 0:
            yield "u = 0: no support was found that is worth its price."
    elif used == 0:
        yield _of_an_empty_support(settings)
    elif "weight" not in found.notes and unlimited.leaves_nothing(found, K):
        whole = knapsack.fits(incidence.measure, K)
        covered = "the whole domain" if whole else "the support of the unconstrained solution"
        yield f"K covers {covered}, so the budget does not bind: the solution is unconstrained."
    elif not unlimited.convex and "weight" not in found.notes and knapsack.fits(needed, K):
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
    if settings["method"] == "dc":
        return "u = 0: this method kept no node from this start. Try --method auto."
    outweighs = "u = 0: the L1 weight outweighs the load everywhere."
    if settings["l1_weight"] is not None:
        return f"{outweighs} Lower --l1-weight, or leave it out."
    return f"{outweighs} With an even load, no weight gives a small support. Try --method auto."


def _of_other_points(found: Found[MeshLevel], K: float, earlier: Sequence[Result]) -> Iterator[str]:
    """How the result stands to those of smaller budgets, and to its method's own."""
    objective = found.level.objective
    notes = found.notes
    smaller = [result for result in earlier if result.K < K and result.feasible]
    no_worse = [r for r in smaller if not objective.is_lower(found.value, r.objective)]
    if better := [r for r in no_worse if objective.is_lower(r.objective, found.value)]:
        best = min(better, key=lambda result: result.objective)
        yield f"The result for K = {best.K:g} fits this budget too, and is better."
    elif no_worse:
        yield f"This repeats the result for K = {no_worse[0].K:g}: the run found nothing better."
    elif "ended_at" in notes:
        yield (
            f"The method ended at {notes['ended_at']:.8g}. The result is a better point, which "
            "it had been given or had passed on its way."
        )
    elif "passed_over" in notes:
        yield (
            f"The start fits in K and is better, at {notes['passed_over']:.8g}. With --l1-weight "
            "the result is the minimum of the objective plus that L1 term."
        )


def _of_l1(found: Found[MeshLevel], summary: Mapping[str, Any]) -> Iterator[str]:
    """The paper compares with the minimum of another function, so its iterates may be better."""
    columns = (summary["history"][name] for name in ("objective", "support_measure", "nodes"))
    passed = [
        value
        for value, measure, nodes in zip(*columns, strict=True)
        if nodes == summary["nodes"] and knapsack.fits(measure, summary["K"])
    ]
    best = min(passed, default=found.value)
    if found.value - best > NOTABLE * found.level.objective.gain(found.point):
        yield (
            f"l1 passed a better point within K, at {best:.8g}, but it returns the minimum with "
            "its L1 term, which shrinks u. To minimise the objective itself, use --method auto."
        )


def _of_a_stored_start(found: Found[MeshLevel], summary: Mapping[str, Any]) -> Iterator[str]:
    """A result on a moved copy of this mesh is no point of it, and loses by interpolation."""
    start = summary["settings"]["start"]

    def objective_there() -> float | None:
        if start in STARTS or not Path(start, "result.json").is_file():
            return None
        stored = read_summary(Path(start))
        same = all(stored.get(key) == summary[key] for key in ("problem", "cells"))
        same &= stored.get("settings", {}).get("parameters") == summary["settings"]["parameters"]
        fits = same and stored.get("fit") and stored["support_measure"] <= summary["K"]
        return float(stored["objective"]) if fits else None

    value = parallel.on_root(found.level.space.comm, objective_there)
    if value is not None and found.level.objective.is_lower(value, found.value):
        yield (
            f"The start had the objective {value:.8g} on its own fitted mesh, and lost by being "
            "interpolated on this one. If the problem is the same, it remains the better result."
        )


def _of_a_mixture(found: Found[MeshLevel]) -> str:
    level = found.level
    mixture = "The support is a fine mixture, which a finer mesh would only make finer."
    if level.assembler.sites.facets is not None:
        return mixture
    if not (weight := gradient_cost(level, found.point)) > 0:
        return mixture
    costs = " + ".join(f"grad({u.name})**2" for u in level.problem.unknowns)
    costs = f"({costs})" if len(level.problem.unknowns) > 1 else costs
    return (
        f"{mixture} For a solid one, usually at a higher objective, give the unknown degree 1 "
        f"and add {weight:.0e} * {costs} * dx to the objective."
    )
