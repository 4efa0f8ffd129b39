"""The child process of `Drawing`. It reports in one line of JSON.

Loading libraries takes longer than drawing. So it forks into four that load only their own: for
the outlines, the camera, the histories and the fields. All but the camera then wait for a byte on
the standard input.
"""

import gc
import json
import os
import sys
from collections.abc import Callable
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from pathlib import Path
from typing import NoReturn

from app.core.errors import InputError, OutputError
from app.figures.deferred import defer
from app.figures.fork import Fork, Report
from app.figures.tables import result_folders


def outlines(folder: Path, early: bool) -> Report:
    from app.figures.cad.outlines import write_outlines

    def write() -> list[Path]:
        for each in result_folders(folder):
            write_outlines(each)
        return []

    if early:
        import_module("ezdxf")
    return _when_told(write)


def camera(own: Connection, other: Connection, early: bool) -> Report:
    from app.figures.camera import serve

    other.close()
    _collect_again()
    serve(own, early)
    return {}


def histories(folder: Path) -> Report:
    from app.figures.history import draw_histories

    return _when_told(lambda: draw_histories(folder))


def fields(folder: Path, connection: Connection) -> Report:
    from app.figures import drawing, render

    render.connect(connection)
    return _when_told(lambda: drawing.draw_fields(folder))


def _when_told(task: Callable[[], list[Path]]) -> Report:
    _collect_again()
    if not os.read(0, 1):  # the run has ended without a result
        os._exit(0)
    try:
        return {"written": [str(path) for path in task()]}
    except InputError as error:
        return {"input": str(error)}
    except OutputError as error:
        return {"output": str(error)}


def _collect_again() -> None:
    gc.freeze()
    gc.enable()


def main(folder: Path, early: bool) -> NoReturn:
    gc.disable()  # imports make many objects and no garbage
    sys.modules["mypy"] = None  # type: ignore[assignment]  # PyVista would load it for a plug-in
    forks = [Fork(lambda: outlines(folder, early))]
    import_module("matplotlib.backends.backend_agg")  # PyVista needs this much of it too
    defer("matplotlib.pyplot")
    near, far = Pipe()
    photographer = Fork(lambda: camera(far, near, early))
    far.close()
    import_module("app.figures.page").prepare()
    forks.append(Fork(lambda: histories(folder)))
    try:
        own = fields(folder, near)
        photographer.stop()
    except (EOFError, ConnectionError):
        own = photographer.report()
    reports = [*(fork.report() for fork in forks), own]
    failures = [report for report in reversed(reports) if "written" not in report]
    written = [name for report in reports for name in report.get("written", [])]
    print("\n" + json.dumps({"figures": [*failures, {"written": written}][0]}), flush=True)
    os._exit(0)  # an orderly end would only cost time


if __name__ == "__main__":
    main(Path(sys.argv[1]), early=sys.argv[2] == "early")
