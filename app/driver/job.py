"""One run, from its settings to its results on disk."""

import gc
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import cast

from app.core import parallel
from app.core.errors import InputError
from app.core.stopwatch import Stopwatch
from app.discrete.level import MeshLevel
from app.discrete.mesh_problem import Statement
from app.discrete.unknowns.constraints import boundary_values
from app.driver.description import describe
from app.driver.destination import Destination
from app.driver.levels import MeshSource, first_domain, is_curved, is_generated, nested
from app.driver.result import Result
from app.driver.resume import identity
from app.driver.resume.autosave import INTERVAL, Autosave
from app.driver.resume.takeover import Stored, Takeover, find_stored, take_over
from app.driver.rules import rules_of
from app.driver.settings import Settings
from app.driver.starts import check_start, on_levels
from app.driver.sweep import Sweep
from app.driver.tuning import Tuning
from app.problem.file import Definition
from app.protocols import Budget, Solution
from app.solvers.journal import Iteration, Journal
from app.solvers.levels import Levels
from app.solvers.paper.dc import default_rho
from app.solvers.pipeline import Pipeline
from app.solvers.strategy import DCSettings, Plan, ZeroSign
from app.storage.claim import claim


@dataclass
class Job:
    comm: parallel.Comm
    definition: Definition
    mesh: MeshSource
    settings: Settings
    out: Path | None = None
    resume: bool = False
    checkpoint_every: float = INTERVAL
    on_iteration: Callable[[Iteration], None] = lambda _: None
    on_note: Callable[[str], None] = lambda _: None
    stopwatch: Stopwatch = field(default_factory=Stopwatch)
    tuning: Tuning = field(default_factory=Tuning)

    def __post_init__(self) -> None:
        if self.settings.method == "auto":
            self.definition = replace(self.definition, default_n=self.definition.auto_n)

    def run(self) -> list[Result]:
        """A result for each K, in rising order."""
        self._check()
        with ExitStack() as stack:
            if self.out is not None:
                stack.enter_context(claim(self.comm, self.out))
            results = self._solve(stack)
        # Meshes hold communicators and sit in reference cycles. Here all ranks free them in step.
        gc.collect()
        return results

    def first_level(self, halvings: int | None = None) -> tuple[MeshLevel, int, list[str]]:
        definition = self.definition
        given = self.settings.parameters
        definition.with_parameters(given)
        with self.stopwatch("mesh"):
            domain, refinements, notes = first_domain(
                self.comm,
                self._source,
                definition,
                self.settings,
                self.tuning.coarsest_n,
                halvings,
                self.on_note,
            )
        statement = Statement(
            lambda d: definition.state(d, given),
            self.settings.dirichlet,
            self.stopwatch,
            keeps_groups=bool(self.settings.fit) and self._source is not None,
            options=self.tuning.discrete,
        )
        return MeshLevel(statement, domain), refinements, notes

    @property
    def _source(self) -> MeshSource:
        return self.definition.mesh if self.mesh is None and not self.settings.dim else self.mesh

    def _check(self) -> None:
        if self.resume and self.out is None:
            raise InputError("resume needs the folder of the interrupted run: give out.")
        check_start(self.comm, self.settings.start)

    def _solve(self, stack: ExitStack) -> list[Result]:
        stored, halvings = self._stored()
        self._settle_fit(stored)
        first, refinements, notes = self.first_level(halvings)
        stack.enter_context(first)
        notes += first.notes()
        if self.settings.fit_steps and not self.settings.fit:
            notes.append("--fit-steps has no effect, as this run does no fit.")
        for note in notes:
            self.on_note(note)
        budgets = self._budgets(first, refinements)
        limits = [budget.K for budget in budgets]
        halvings = refinements - self.settings.refine
        # Assembling the first level finds mistakes before any time goes into the others.
        described = describe(
            self.definition, self._source, self.settings, first, limits, halvings, self.tuning
        )
        if stored and self.out is not None:
            identity.require_same(stored.described, described, self.out)
        levels = nested(first, refinements)
        plan = self._plan(levels)
        described["settings"]["rho"] = list(plan.paper.rhos)
        if self.settings.cell_size is not None:
            described["settings"]["n"] = None  # or the settings could not repeat the run

        destination = saver = None
        takeover = Takeover()
        if self.out is not None:
            destination = Destination(self.comm, self.out, limits)
            if self.resume:
                takeover = take_over(stored, described, list(levels), budgets, destination)
                self.on_note(takeover.note)
            every = self.checkpoint_every
            saver = Autosave(self.out, described, levels, budgets, takeover, every, self.stopwatch)
            stack.enter_context(saver.catching_signals())
        pipeline = Pipeline(levels, plan, self._journal(takeover, saver), self.tuning.solvers)
        about = {"problem": self.definition.name, "notes": notes, **described}
        sweep = Sweep(pipeline, takeover, destination, saver, self.stopwatch, about, self.on_note)
        prove = self._prover(sweep, stack)
        for budget in budgets:
            prove(budget, sweep.solve(budget))
        if saver:
            saver.finish()
        return sweep.results

    def _settle_fit(self, stored: Stored | None) -> None:
        """A run from before there was a choice goes on as it began."""
        if self.settings.fit is None:
            older = stored is not None and "fit" not in stored.described["identity"]
            fit = self.settings.method == "auto" and not older
            fit = fit and is_generated(self.comm, self._source)
            self.settings = replace(self.settings, fit=fit)

    def _journal(self, takeover: Takeover, saver: Autosave | None) -> Journal[MeshLevel]:
        journal = Journal(self.stopwatch, self._report, takeover.past)
        if saver:
            journal.pulse = partial(saver.consider, journal)
            journal.signalled = lambda: saver.signalled
        return journal

    def _prover(self, sweep: Sweep, stack: ExitStack) -> Callable[[Budget, Solution | None], None]:
        settings = self.settings
        if settings.certify is None:
            return lambda *_: None
        from app.driver.proving import Proving  # only a proof needs all that it imports

        levels = sweep.pipeline.levels
        given = settings.dirichlet
        held = boundary_values(levels[0].problem.dirichlet if given is None else given)
        if self._source is None and settings.method != "auto":
            # A proof starts from a coarse mesh, and a unit domain is the same on any.
            auto = replace(settings, method="auto", n=sweep.about["identity"]["n"])
            unannounced = replace(self, settings=auto, on_note=lambda _: None)
            first, refinements, _ = unannounced.first_level()
            levels = Levels(stack.enter_context(first), refinements)
        curved = is_curved(self.comm, self._source)
        return Proving(sweep, settings.certify, levels, held, curved).prove

    def _stored(self) -> tuple[Stored | None, int | None]:
        """The run to resume, whose defaults this one takes on, and its halvings of the mesh."""
        if not self.resume or self.out is None:
            return None, None
        if (stored := find_stored(self.comm, self.out, self.definition)) is None:
            return None, None
        self.definition, self.settings, halvings = identity.with_stored_defaults(
            stored.described, self.definition, self.settings, self._source is None
        )
        return stored, halvings

    def _plan(self, levels: Levels[MeshLevel]) -> Plan[MeshLevel]:
        settings = self.settings
        # `auto` may refine a moved mesh, and then never makes its own finest level.
        level = levels[0] if settings.fit and settings.method == "auto" else levels.finest
        rhos = settings.rho or (default_rho(level),)
        zero_sign = cast(ZeroSign, settings.zero_sign)
        return Plan(
            settings.method,
            on_levels(settings.start),
            DCSettings(rhos, settings.schedule, zero_sign, settings.inexact),
            settings.l1_weight,
            settings.adapt,
            bool(settings.fit),
            settings.fit_steps,
        )

    def _report(self, row: Iteration) -> None:
        with parallel.together(self.comm):
            self.on_iteration(row)

    def _budgets(self, level: MeshLevel, refinements: int) -> list[Budget]:
        settings = self.settings
        measure = level.incidence.measure
        price = float(level.problem.price)
        default = 1.0 if price else 0.25
        # Rounded, as the last digits of the measure depend on the partition.
        shares = [float(f"{share * measure:.13g}") for share in settings.fraction or (default,)]
        own = [level.problem.K] if level.problem.K and not settings.fraction else shares
        limits = sorted(set(map(float, settings.K or own)))
        rules = rules_of(level, refinements, settings, limits[0])
        return [Budget(K, price, rules) for K in limits]
