"""The child process of `Drawing`. It reports each figure and each failure in a line of JSON.

Loading libraries takes longer than drawing. So it forks into four that load only their own: for
the outlines, the camera, the histories and the fields. All but the camera then wait for a byte on
the standard input.
"""

import gc
import json
import os
import sys
from collections.abc import Callable, Iterable
from importlib import import_module
from multiprocessing.connection import Connection, Pipe
from multiprocessing.context import ForkProcess
from pathlib import Path
from typing import NoReturn

from app.core.errors import InputError, OutputError
from app.figures.deferred import defer
from app.figures.launch import REPORT


def outlines(folder: Path, early: bool) -> None:
    from app.figures.cad.outlines import write_outlines

    if early:
        import_module("ezdxf")
    _when_told(write_outlines, folder)


def camera(own: Connection, other: Connection, early: bool) -> None:
    from app.figures.camera import serve

    other.close()
    _collect_again()
    serve(own, early)


def histories(folder: Path) -> None:
    from app.figures.history import draw_histories

    _when_told(draw_histories, folder)


def fields(folder: Path, connection: Connection) -> None:
    from app.figures import drawing, render

    render.connect(connection)
    _when_told(drawing.draw_fields, folder)


def _when_told(task: Callable[[Path], Iterable[Path] | None], folder: Path) -> None:
    _collect_again()
    if not os.read(0, 1):  # the run has ended without a result
        os._exit(0)
    try:
        for path in task(folder) or ():
            _report("figure", str(path))
    except (InputError, OutputError) as error:
        _report("input" if isinstance(error, InputError) else "output", str(error))


def _report(kind: str, value: str | int | None) -> None:
    """In one write, as the processes share the stream."""
    os.write(1, f"\n{REPORT}{json.dumps([kind, value])}\n".encode())


def _collect_again() -> None:
    gc.freeze()
    gc.enable()


def _fork(work: Callable[..., None], *arguments: object) -> ForkProcess:
    process = ForkProcess(target=work, args=arguments)
    process.start()
    return process


def main(folder: Path, early: bool) -> NoReturn:
    gc.disable()  # imports make many objects and no garbage
    sys.modules["mypy"] = None  # type: ignore[assignment]  # PyVista would load it for a plug-in
    parts = [_fork(outlines, folder, early)]
    import_module("matplotlib.backends.backend_agg")  # PyVista needs this much of it too
    defer("matplotlib.pyplot")  # and would spend a third of its loading time on this
    near, far = Pipe()
    photographer = _fork(camera, far, near, early)
    far.close()
    try:
        import_module("app.figures.page").prepare()
        parts.append(_fork(histories, folder))
        fields(folder, near)
    except (EOFError, ConnectionError):  # the camera has died, and its status says how
        parts.append(photographer)
    finally:
        photographer.kill()
    for part in reversed(parts):
        part.join()
        if part.exitcode:
            _report("status", part.exitcode)
    photographer.join()
    os._exit(0)  # an orderly end would only cost time


if __name__ == "__main__":
    main(Path(sys.argv[1]), early=sys.argv[2] == "early")
