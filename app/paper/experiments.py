"""The paper's tables and figures as lists of runs. Only a row's settings reach a run."""

import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, field
from importlib.resources import files
from typing import Any

REDUCED_N = {"poisson": 128, "control": 32}
_SETTINGS = ("n", "K", "rho", "schedule", "method", "zero_sign", "beta")
_DEFAULTS = {"method": "dc", "K": 0.25, "rho": 1e9, "beta": 1e-7, "schedule": "none"}


@dataclass(frozen=True)
class Run:
    problem: str
    settings: dict[str, Any]

    @property
    def n(self) -> int:
        return int(self.settings["n"])

    @property
    def name(self) -> str:
        """Equal for equal runs, so that tables and figures share them."""
        own = {k: v for k, v in sorted(self.settings.items()) if _DEFAULTS.get(k) != v}
        words = (f"{k}-{v:g}" if isinstance(v, float) else f"{k}-{v}" for k, v in own.items())
        return "_".join([self.problem, *words])

    def options(self) -> dict[str, Any]:
        options = {k: v for k, v in (_DEFAULTS | self.settings).items() if v != "none"}
        beta = options.pop("beta")
        return options | {"parameters": {"beta": beta} if self.problem == "control" else {}}


@dataclass(frozen=True)
class Row:
    label: dict[str, Any]
    run: Run
    published: dict[str, float]


@dataclass(frozen=True)
class Picture:
    caption: str
    settings: dict[str, Any]
    figures: tuple[str, ...] = ("solution",)


@dataclass(frozen=True)
class Experiment:
    """`settings` are common to all rows. The quantities are the published table's columns."""

    name: str
    title: str
    problem: str = "poisson"
    settings: dict[str, Any] = field(default_factory=dict)
    pictures: tuple[Picture, ...] = ()
    beyond: tuple[dict[str, Any], ...] = ()  # rows that the paper does not have
    extra: tuple[str, ...] = ()  # quantities that the paper does not have

    def quantities(self) -> list[str]:
        return [*(c for c in _published(self.name)["columns"] if c not in _SETTINGS), *self.extra]

    def rows(self, full: bool) -> Iterator[Row]:
        table = _published(self.name)
        entries = [dict(zip(table["columns"], row, strict=False)) for row in table["rows"]]
        for entry in [*entries, *self.beyond]:
            label = {key: value for key, value in entry.items() if key in _SETTINGS}
            values = {key: value for key, value in entry.items() if key not in _SETTINGS}
            # A row about a mesh size is run at that size or not at all.
            run = self.run(label, full or "n" in label)
            yield Row({"n": run.n} | label, run, values)

    def run(self, settings: dict[str, Any], full: bool) -> Run:
        settings = self.settings | settings
        if settings.get("method") == "l1":
            settings.pop("start", None)
        if not full:
            settings["n"] = min(settings["n"], REDUCED_N[self.problem])
        return Run(self.problem, settings)


def _published(name: str) -> dict[str, Any]:
    return dict(tomllib.loads(files("app.paper").joinpath("published.toml").read_text())[name])


EXPERIMENTS = (
    Experiment("meshes", "Mesh sizes and free nodes"),
    Experiment(
        "discretisation",
        "Dependence on the mesh size",
        pictures=(Picture("No schedule", {"n": 512}, ("solution", "multiplier")),),
    ),
    Experiment(
        "penalty",
        "Dependence on the penalty",
        settings={"n": 512},
        beyond=({"rho": 1e20}, {"rho": 1e25}, {"rho": 1e30}),
    ),
    Experiment(
        "schedule",
        "The schedule for K",
        pictures=tuple(Picture(f"λ = {s}", {"n": 512, "schedule": s}) for s in (0.99, 0.995)),
    ),
    Experiment(
        "l1",
        "The L1 comparison",
        settings={"method": "l1"},
        pictures=(Picture("SpaRSA", {"n": 512}),),
    ),
    Experiment(
        "l1-start",
        "DC from the L1 solution",
        settings={"n": 512, "start": "l1"},
        pictures=(Picture("DC from the L1 solution", {}),),
    ),
    Experiment(
        "zero-start",
        "DC from zero with λ = 0.995",
        settings={"n": 512, "start": "zero", "schedule": 0.995},
        pictures=tuple(Picture(f"Sign {s}", {"zero_sign": s}) for s in ("plus", "minus", "load")),
    ),
    Experiment("control-iterations", "Control: iterations without a schedule", "control"),
    Experiment(
        "control-misfit",
        "Control: the misfit",
        "control",
        settings={"n": 256},
        pictures=tuple(
            Picture(f"β = {b:g}, schedule {s}", {"beta": b, "schedule": s}, ("solution", "state"))
            for s in ("none", 0.99)
            for b in (1e-7, 1e-10, 1e-13)
        ),
        extra=("objective",),
    ),
)
