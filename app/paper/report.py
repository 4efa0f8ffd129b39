"""The report: our values beside the published ones, from the runs that are on disk."""

import csv
import io
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from app.core.errors import InputError
from app.paper.experiments import Experiment, Row, Run
from app.storage.atomic import replacing
from app.storage.result_folder import read_summary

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
        _write(out / f"{experiment.name}.csv", _csv(experiment, rows))
    _write(out / "report.md", "\n".join(lines) + "\n")
    return out / "report.md"


type _Rows = Sequence[tuple[Row, dict[str, Any] | None]]


def _table(experiment: Experiment, rows: _Rows) -> Iterator[str]:
    first, *others = (_HEADINGS.get(name, name) for name in experiment.quantities())
    head = [
        *(_HEADINGS.get(name, name) for name in rows[0][0].label),
        first,
        "paper",
        "difference",
        *others,
    ]
    yield _line(head)
    yield _line(["---"] * len(head))
    for row, summary in rows:
        (ours, paper, difference), *rest = _values(experiment, row, summary)
        shown = _text(ours, 5) + _flag(summary) if summary else "not run"
        pairs = (_text(a) + ("" if b is None else f" ({_text(b)})") for a, b, _ in rest)
        yield _line(
            [*map(_text, row.label.values()), shown, _text(paper), _text(difference, 2), *pairs]
        )


def _csv(experiment: Experiment, rows: _Rows) -> str:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(
        [*rows[0][0].label, "paper_n", "quantity", "ours", "published", "difference", "status"]
    )
    for row, summary in rows:
        status = "not run" if summary is None else _flag(summary).strip(", ") or "done"
        paper_n = experiment.settings.get("n", row.run.n)
        for name, values in zip(
            experiment.quantities(), _values(experiment, row, summary), strict=True
        ):
            writer.writerow([*row.label.values(), paper_n, name, *values, status])
    return text.getvalue()


def _values(
    experiment: Experiment, row: Row, summary: dict[str, Any] | None
) -> Iterator[tuple[Any, Any, Any]]:
    for name in experiment.quantities():
        ours = (summary or {}).get(name)
        paper = row.published.get(name)
        yield ours, paper, None if ours is None or paper is None else ours - paper


def _pictures(out: Path, experiment: Experiment, full: bool) -> Iterator[str]:
    for picture in experiment.pictures:
        run = experiment.run(picture.settings, full)
        paths = [run_folder(out, run) / f"{figure}.png" for figure in picture.figures]
        images = [f"![{p.stem}]({p.relative_to(out).as_posix()})" for p in paths if p.exists()]
        missing = "Not drawn." if finished(out, run) else "Not run."
        yield from ["", f"{picture.caption}, 1/h = {run.n}:", "", " ".join(images) or missing]


def _flag(summary: dict[str, Any]) -> str:
    if summary["support_measure"] > summary["K"]:
        return ", not feasible"
    return "" if summary["converged"] else ", not converged"


def _text(value: Any, digits: int = 4) -> str:
    if isinstance(value, float):
        return f"{value:.{digits}g}"
    return "-" if value is None else str(value)


def _line(cells: Sequence[str]) -> str:
    return "| " + " | ".join(cells) + " |"


def _write(path: Path, text: str) -> None:
    with replacing(path) as temporary:
        temporary.write_text(text, encoding="utf-8")
