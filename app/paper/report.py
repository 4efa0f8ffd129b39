"""The report: our values beside the published ones, from the runs that are on disk."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from app.core.errors import InputError
from app.paper.experiments import Experiment, Row, Run
from app.storage.atomic import write_text
from app.storage.json_csv import to_csv
from app.storage.result_folder import read_summary

_COLUMNS = ("paper_n", "quantity", "ours", "published", "difference", "status")
_HEADINGS = {
    "n": "1/h",
    "rho": "ρ",
    "schedule": "λ",
    "beta": "β",
    "zero_sign": "sign",
    "objective": "f",
    "support_measure": "‖u‖₀",
    "dc_iterations": "DC",
    "newton_iterations": "Newton",
    "dofs": "free nodes",
    "l1_iterations": "SpaRSA",
    "l1_weight": "weight",
    "schedule_steps": "steps to K",
    "mesh_size": "mesh size",
}


def run_folder(out: Path, run: Run) -> Path:
    return out / "runs" / run.name


def finished(out: Path, run: Run) -> dict[str, Any] | None:
    try:
        summary = read_summary(run_folder(out, run))
    except InputError:
        return None
    budgets = summary["history"]["K"]
    return summary | {"schedule_steps": 1 + sum(summary["K"] < K for K in budgets)}


def write_report(out: Path, experiments: Sequence[Experiment], full: bool) -> Path:
    lines = [
        "# Dittrich and Wachsmuth's experiments, run again",
        "",
        "The first quantity has its difference, ours minus the paper's. The others read "
        "ours (paper). The CSV files have every difference.",
    ]
    for experiment in experiments:
        rows = [(row, finished(out, row.run)) for row in experiment.rows(full)]
        lines += ["", f"## {experiment.title}", ""]
        if rows[0][0].run.n < experiment.settings.get("n", 0):
            lines += [f"The paper's values are for 1/h = {experiment.settings['n']}.", ""]
        lines += [*_table(experiment, rows), *_pictures(out, experiment, full)]
        table = to_csv([*rows[0][0].label, *_COLUMNS], _records(experiment, rows))
        write_text(out / f"{experiment.name}.csv", table)
    write_text(out / "report.md", "\n".join(lines) + "\n")
    return out / "report.md"


type _Rows = Sequence[tuple[Row, dict[str, Any] | None]]


def _table(experiment: Experiment, rows: _Rows) -> Iterator[str]:
    first, *others = experiment.quantities()
    head = [*rows[0][0].label, first, "paper", "difference", *others]
    yield _line([_HEADINGS.get(name, name) for name in head])
    yield _line(["---"] * len(head))
    for row, summary in rows:
        ours, paper, difference = _compared(first, row, summary)
        shown = f"{_text(ours, 5)}, {shortcoming(summary)}".rstrip(", ") if summary else "not run"
        cells = [*map(_text, row.label.values()), shown, _text(paper), _text(difference, 2)]
        for name in others:
            ours, paper, _ = _compared(name, row, summary)
            cells.append(_text(ours) if paper is None else f"{_text(ours)} ({_text(paper)})")
        yield _line(cells)


def _records(experiment: Experiment, rows: _Rows) -> Iterator[list[Any]]:
    for row, summary in rows:
        status = "not run" if summary is None else shortcoming(summary) or "done"
        paper_n = experiment.settings.get("n", row.run.n)
        for name in experiment.quantities():
            yield [*row.label.values(), paper_n, name, *_compared(name, row, summary), status]


def _compared(name: str, row: Row, summary: dict[str, Any] | None) -> tuple[Any, Any, Any]:
    """Our value of a quantity, the paper's and their difference, each None if it is not known."""
    ours = (summary or {}).get(name)
    paper = row.published.get(name)
    return ours, paper, None if ours is None or paper is None else ours - paper


def _pictures(out: Path, experiment: Experiment, full: bool) -> Iterator[str]:
    for picture in experiment.pictures:
        run = experiment.run(picture.settings, full)
        paths = [run_folder(out, run) / f"{figure}.png" for figure in picture.figures]
        images = [f"![{p.stem}]({p.relative_to(out).as_posix()})" for p in paths if p.exists()]
        missing = "Not drawn." if finished(out, run) else "Not run."
        yield from ["", f"{picture.caption}, 1/h = {run.n}:", "", " ".join(images) or missing]


def shortcoming(summary: dict[str, Any]) -> str:
    if summary["support_measure"] > summary["K"]:
        return "not feasible"
    return "" if summary["converged"] else "not converged"


def _text(value: Any, digits: int = 4) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"
