"""Compiling forms in a cache that is damaged, shared or unusable."""

import errno
import fcntl
import os
import shutil
import tempfile
import threading

from mpi4py import MPI

import dolfinx
import pytest
import ufl

from app.core.errors import InputError, LargestKError, OutputError
from app.core.parallel import on_root, total
from app.forms.compile import compile_form


def point_cache_at(patch, folder):
    patch.setitem(dolfinx.jit.DOLFINX_DEFAULT_JIT_OPTIONS, "cache_dir", (folder, ""))


def integrand(comm):
    return ufl.SpatialCoordinate(dolfinx.mesh.create_unit_interval(comm, 2))[0]


def integral(comm, **options):
    form = compile_form(integrand(comm) * ufl.dx, comm, **options)
    return total(comm, dolfinx.fem.assemble_scalar(form))


@pytest.fixture(scope="module")
def compiled(tmp_path_factory):
    """A cache, on the root, that holds the form."""
    path = tmp_path_factory.mktemp("compiled")
    if MPI.COMM_WORLD.rank == 0:
        with pytest.MonkeyPatch.context() as patch:
            point_cache_at(patch, path)
            integral(MPI.COMM_SELF)
    return path


@pytest.fixture
def cache(comm, folder, compiled, monkeypatch):
    path = on_root(comm, lambda: shutil.copytree(compiled, folder / "cache"))
    point_cache_at(monkeypatch, path)
    monkeypatch.setattr(tempfile, "tempdir", str(folder))
    return path


def only(cache, pattern):
    (path,) = cache.rglob(pattern)
    return path


@pytest.mark.mpi
def test_run_killed_while_compiling(comm, cache):
    on_root(comm, lambda: only(cache, "*.cached").unlink())
    assert integral(comm) == pytest.approx(0.5)
    assert only(cache, "*.cached")


@pytest.mark.parametrize("damage", ["empty library", "no source"])
def test_damaged_cache_is_healed(comm, cache, damage):
    if damage == "empty library":
        only(cache, "*.so").write_bytes(b"")
    else:
        only(cache, "*.c").unlink()
    assert integral(comm) == pytest.approx(0.5)
    assert os.listdir(cache.parent) == ["cache"]


@pytest.mark.parametrize("locks", [True, False])
def test_live_job_is_waited_for(comm, cache, monkeypatch, locks):
    def no_locks(*args):
        raise OSError(errno.ENOLCK, "no locks")

    def finish():
        ready.touch()
        held.close()

    ready, held = only(cache, "*.cached"), only(cache, "*.lock").open()
    ready.unlink()
    fcntl.flock(held, fcntl.LOCK_SH)
    if not locks:
        monkeypatch.setattr(fcntl, "flock", no_locks)
    monkeypatch.setenv("CC", "false")  # compiling it a second time would fail
    job = threading.Timer(1.4, finish)
    job.start()
    assert integral(comm) == pytest.approx(0.5)
    job.join()


def test_suspended_job_is_left_alone(comm, cache):
    only(cache, "*.cached").unlink()
    with only(cache, "*.lock").open() as held:
        fcntl.flock(held, fcntl.LOCK_SH)
        assert integral(comm, patience=0.1) == pytest.approx(0.5)
    assert only(cache, "*.c") and not list(cache.rglob("*.cached"))


@pytest.mark.mpi
def test_unusable_cache_on_one_rank(comm, cache, monkeypatch):
    if comm.rank == comm.size - 1:
        point_cache_at(monkeypatch, only(cache, "*.c") / "below a file")
    assert integral(comm) == pytest.approx(0.5)
    fallback = only(cache.parent, "largestk-forms-*")
    on_root(comm, lambda: fallback.chmod(0o777))
    with pytest.raises(OutputError, match=r"other users can write.*XDG_CACHE_HOME"):
        integral(comm)


@pytest.mark.mpi
def test_missing_compiler(comm, folder, monkeypatch):
    point_cache_at(monkeypatch, folder)
    monkeypatch.setenv("CC", "no-such-compiler")
    with pytest.raises(LargestKError, match="'no-such-compiler' was not found"):
        integral(comm)


@pytest.mark.mpi
def test_rejected_form(comm, cache):
    mesh = dolfinx.mesh.create_unit_interval(comm, 2)
    v = ufl.TestFunction(dolfinx.fem.functionspace(mesh, ("Lagrange", 1)))
    for form in (ufl.sin(v) * ufl.dx, ufl.grad(v)[0] * ufl.dS):
        with pytest.raises(InputError, match="cannot be compiled"):
            compile_form(form, comm)
