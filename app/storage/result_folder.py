"""A result folder. result.json is its commit point: it always names a field file that matches."""

import json
import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from app.core.errors import InputError
from app.storage import series
from app.storage.atomic import flush, replacing, write_text, writing
from app.storage.json_csv import to_csv, to_json
from app.storage.outline_files import remove_outlines

FORMAT = 1
SUMMARY = "result.json"
SWEEP = "sweep.csv"
FIELDS = "fields.vtu"
# Two, because a killed run may have left its result under one of them.
SPARES = ("fields.spare-0.vtu", "fields.spare-1.vtu")


def read_summary(folder: Path) -> dict[str, Any]:
    """The contents of result.json, whose field file is known to exist."""
    path = folder / SUMMARY
    try:
        summary = json.loads(path.read_bytes())
    except (FileNotFoundError, NotADirectoryError) as error:
        raise InputError(f"{folder} holds no {SUMMARY}. Name the folder of a run.") from error
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}.") from error
    except ValueError as error:
        raise InputError(f"{path} is damaged ({error}). Solve again.") from error

    version = summary.get("format") if isinstance(summary, dict) else None
    if isinstance(version, int) and version > FORMAT:
        raise InputError(
            f"{path} has format {version}, and this release reads up to {FORMAT}. Upgrade it."
        )
    if version not in range(1, FORMAT + 1) or not isinstance(summary.get("fields"), str):
        raise InputError(f"{path} is damaged (no valid 'format' and 'fields'). Solve again.")
    if not (folder / summary["fields"]).is_file():
        raise InputError(
            f"the field file {folder / summary['fields']} is missing. Restore it or solve again."
        )
    return summary


def write_sweep(folder: Path, rows: list[dict[str, Any]]) -> None:
    """Write sweep.csv, with a column for each key of any row."""
    names = list(dict.fromkeys(name for row in rows for name in row))
    table = to_csv(names, ([row.get(name) for name in names] for row in rows))
    write_text(folder / SWEEP, table)


def field_files(folder: Path, summary: dict[str, Any]) -> list[Path]:
    """That of each step in time, or the only one."""
    if isinstance(index := summary.get("series"), str):
        return list(series.read_index(folder / index).values())
    return [folder / summary["fields"]]


@contextmanager
def committing(folder: Path, summary: dict[str, Any]) -> Iterator[list[Path]]:
    """Yield paths for new `field_files`, then make them and `summary` a claimed folder's result.

    No rename changes two files at once. So the result is committed with its fields under a spare
    name, which frees fields.vtu and its series to be replaced, and is then committed again.
    """
    columns = summary.get("history", {})
    times = summary.get("times", [])
    history = to_csv(columns, zip(*columns.values(), strict=True))
    with writing(folder / SUMMARY):
        earlier = _named_fields(folder)
    spare = folder / (SPARES[1] if earlier == SPARES[0] else SPARES[0])
    final = folder / FIELDS
    try:
        # The history takes its room on the disk before the commit, and its name after it.
        with replacing(folder / "history.csv", claimed=True) as table:
            table.write_text(history, encoding="utf-8")
            steps = series.make_room(spare, len(times))
            with replacing(spare, claimed=True) as fields:
                yield steps or [fields]
                if steps:
                    series.write_index(spare, times, steps)
                    _twin(steps[-1], fields)
            _commit(folder, summary, spare)
        remove_outlines(folder)
        twins = series.make_room(final, len(times))
        with replacing(final, claimed=True) as twin:
            for pair in zip([spare, *steps], [twin, *twins], strict=True):
                _twin(*pair)
        if steps:
            series.write_index(final, times, twins)
        _commit(folder, summary, final)
    finally:
        with suppress(OSError):
            for name in set(SPARES) - {_named_fields(folder)}:
                series.remove(folder / name)
                (folder / name).unlink(missing_ok=True)


def _twin(file: Path, name: Path) -> None:
    try:
        os.link(file, name)
    except OSError:  # a file system without hard links
        shutil.copyfile(file, name)
        flush(name)


def _commit(folder: Path, summary: dict[str, Any], fields: Path) -> None:
    added = {"format": FORMAT, "fields": fields.name}
    if len(summary.get("times", [])):
        added["series"] = series.index_of(fields).name
    write_text(folder / SUMMARY, to_json(added | without_files(summary)), claimed=True)


def without_files(summary: dict[str, Any]) -> dict[str, Any]:
    """Without what saving adds."""
    return {key: summary[key] for key in summary if key not in ("format", "fields", "series")}


def _named_fields(folder: Path) -> str | None:
    try:
        return str(json.loads((folder / SUMMARY).read_bytes())["fields"])
    except (FileNotFoundError, ValueError, KeyError, TypeError):
        return None
