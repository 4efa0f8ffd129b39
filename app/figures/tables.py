"""Read and check the numbers that the figures show."""

import csv
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from app.core.errors import InputError
from app.core.startup import as_utf8
from app.storage.result_folder import SUMMARY, SWEEP, read_summary

_NUMBERS = ("K", "objective", "lower_bound")
_COLUMNS = ("level", "K", "objective", "support_measure", "newton_iterations", "linear_iterations")


class SweepRow(NamedTuple):
    K: float
    objective: float
    lower_bound: float
    bound: float
    converged: bool
    folder: Path


def result_folders(folder: Path) -> list[Path]:
    """A folder may have been used for a run and for a sweep. With neither, a run is missed."""
    swept = [row.folder for row in sweep_rows(folder)]
    return [folder, *swept] if (folder / SUMMARY).exists() or not swept else swept


def title_of(summary: dict[str, Any]) -> str:
    facts = [
        f"{key} = {summary[key]:.6g}".replace("= -", "= −")
        for key in ("K", "objective")
        if summary.get(key) is not None
    ]
    if summary.get("converged") is False:
        facts.append("not converged")
    return ",  ".join([as_utf8(str(summary.get("problem", "result")))[:40], *facts])


def read_result(folder: Path) -> dict[str, Any]:
    """The summary, with the history's columns as arrays in which a missing number is NaN."""
    summary = read_summary(folder)
    try:
        numbers = {key: float(summary[key]) for key in _NUMBERS if summary.get(key) is not None}
        if certificate := summary.get("certificate"):
            numbers["bound"] = float(certificate["bound"])
        columns = dict(summary.get("history") or {})
        phase = np.array(columns.get("phase", []), dtype=str)
        history = {
            name: np.array(columns.get(name, np.full(len(phase), np.nan)), dtype=float)
            for name in _COLUMNS
        }
        if any(column.shape != (len(phase),) for column in history.values()):
            raise ValueError("the history's columns differ in length")
    except (TypeError, ValueError, KeyError) as error:
        raise InputError(f"{folder / SUMMARY} is damaged ({error}). Solve again.") from error
    return summary | numbers | {"history": history | {"phase": phase}}


def sweep_rows(folder: Path) -> list[SweepRow]:
    """The rows of sweep.csv, if there is one, by rising K."""
    if not (path := folder / SWEEP).exists():
        return []
    try:
        with path.open(encoding="utf-8-sig", newline="") as file:
            rows = [
                SweepRow(
                    float(row["K"]),
                    float(row["objective"] or "nan"),
                    float(row["lower_bound"] or "nan"),
                    float(row.get("bound") or "nan"),
                    row["converged"].lower() in ("true", "1"),
                    folder / row["folder"],
                )
                for row in csv.DictReader(file, restval="")
            ]
    except KeyError as error:
        raise InputError(f"{path} has no column {error}. Run the sweep again.") from error
    except (OSError, ValueError, csv.Error) as error:
        raise InputError(f"cannot read {path} ({error}). Run the sweep again.") from error
    if not rows:
        raise InputError(f"{path} lists no result. Run the sweep again.")
    return sorted(rows, key=lambda row: row.K)
