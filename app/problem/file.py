"""Loading a problem file, and reporting its mistakes by file and line."""

import hashlib
import inspect
import sys
import traceback
import types
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.util import decode_source
from numbers import Real
from pathlib import Path
from typing import Any

from app.core import parallel
from app.core.bundled import data_folder
from app.core.errors import InputError, LargestKError
from app.mesh.text import decode
from app.problem.data.files import problem_folder
from app.problem.domain import Domain
from app.problem.mistakes import hint, without_point_values
from app.problem.problem import Problem

DEFAULT_N = {1: 512.0, 2: 512.0, 3: 32.0}
AUTO_N = DEFAULT_N | {2: 192.0}  # a fitted mesh is of second order, and needs fewer cells


@dataclass(frozen=True)
class Definition:
    """A function from a domain to a problem, with the defaults that its file sets."""

    name: str
    define: Callable[..., Problem]
    path: Path | None = None
    digest: str | None = None
    mesh: Path | None = None
    dim: int = 2
    default_n: Mapping[int, float] = field(default_factory=DEFAULT_N.copy)
    auto_n: Mapping[int, float] = field(default_factory=AUTO_N.copy)

    def with_parameters(self, parameters: Mapping[str, Any]) -> dict[str, Any]:
        """All keyword arguments of `define`: these, and the defaults of the others."""
        signature = inspect.signature(self.define)
        try:
            signature.bind(None, **parameters)
        except TypeError as error:
            raise InputError(
                f"{self.path or self.name}: cannot call define{signature} with a domain and the "
                f"parameters {sorted(parameters)}: {error}."
            ) from None
        named = list(signature.parameters.values())[1:]
        defaults = {p.name: p.default for p in named if isinstance(p.default, str | Real)}
        return defaults | dict(parameters)

    def state(self, domain: Domain, parameters: Mapping[str, Any]) -> Problem:
        with parallel.together(domain.mesh.comm, holds_collectives=True):
            try:
                with without_point_values(), _beside(self.path):
                    problem = self.define(domain, **parameters)
            except (Exception, SystemExit) as error:
                if self.path is None and (words := hint(error)):
                    raise InputError(f"in {self.name}: {words}") from error
                # In a built-in file the fault lies with an option, not with the line.
                if self.path is None or (
                    isinstance(error, InputError) and self.path.parent == data_folder("problems")
                ):
                    raise
                raise _located(self.path, error) from None
            if not isinstance(problem, Problem):
                raise InputError(
                    f"{self.path or self.name}: define must return an app.Problem, "
                    f"not {type(problem).__name__}."
                )
        return problem


@contextmanager
def _beside(path: Path | None) -> Iterator[None]:
    token = problem_folder.set(path and path.parent)
    try:
        yield
    finally:
        problem_folder.reset(token)


def load_problem(comm: parallel.Comm, path: Path) -> Definition:
    """Run the file on every rank. It is a program, and is trusted as one."""
    path, source = parallel.on_root(comm, lambda: _read(path))
    module = types.ModuleType("largestk_problem")
    module.__file__ = str(path)
    sys.modules[module.__name__] = module
    with parallel.together(comm, holds_collectives=True):
        sys.path.append(str(path.parent))
        try:
            exec(compile(_as_utf8(source), str(path), "exec"), vars(module))
        except (Exception, SystemExit) as error:
            raise _located(path, error) from None
        finally:
            sys.path.remove(str(path.parent))
        return _definition(path, source, vars(module))


def _read(path: Path) -> tuple[Path, bytes]:
    gallery = data_folder("problems")
    # An installed package has no problems/ folder to point at, so its files go by their names.
    if not path.is_file() and path.parent in (Path(), Path("problems")):
        built_in = gallery / f"{path.name.removesuffix('.py')}.py"
        path = built_in if built_in.is_file() else path
    try:
        return path.absolute(), path.read_bytes()
    except OSError as error:
        names = ", ".join(sorted(file.stem for file in gallery.glob("[!_]*.py")))
        raise InputError(
            f"cannot read the problem file {path}: {error.strerror}. "
            f"Give a Python file, or one of: {names}."
        ) from None


def _as_utf8(source: bytes) -> bytes | str:
    """Python itself reads only UTF-8 and declared encodings, and editors save others."""
    try:
        if b"\0" not in source:
            decode_source(source)
            return source
    except (SyntaxError, UnicodeDecodeError):
        pass
    return decode(source)[0]


def _definition(path: Path, source: bytes, names: Mapping[str, Any]) -> Definition:
    if not callable(names.get("define")):
        raise InputError(f"{path}: a problem file needs a function define(domain).")
    n = names.get("N", {})
    dim = names.get("DIM", 2)
    mesh = names.get("MESH")
    own = dict(n) if isinstance(n, Mapping) else dict.fromkeys(DEFAULT_N, n)
    default_n = DEFAULT_N | own
    positive = all(isinstance(value, Real) and float(value) > 0 for value in default_n.values())
    if not (positive and dim in DEFAULT_N and isinstance(mesh, str | Path | None)):
        raise InputError(f"{path}: N must be a positive number, DIM 1, 2 or 3, and MESH a path.")
    digest = hashlib.sha256(source).hexdigest()
    mesh = None if mesh is None else path.parent / mesh
    return Definition(path.stem, names["define"], path, digest, mesh, dim, default_n, AUTO_N | own)


def _located(path: Path, error: BaseException) -> InputError:
    frames = [f for f in traceback.extract_tb(error.__traceback__) if f.filename == str(path)]
    line = frames[-1].lineno if frames else 1
    text = str(error)
    if isinstance(error, SyntaxError) and not frames:
        line = error.lineno or 1
        text = error.msg
    if words := hint(error):
        return InputError(f"{path}, line {line}: {words}")
    kind = "" if isinstance(error, LargestKError) else f"{type(error).__name__}: "
    return InputError(f"{path}, line {line}: {kind}{text}")
