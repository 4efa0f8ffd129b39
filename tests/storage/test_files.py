"""Atomic files, summaries and the claim on a folder."""

import errno
import fcntl
import os
import stat
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest

from app.core.errors import InputError, OutputError
from app.core.parallel import on_root
from app.storage.atomic import replacing
from app.storage.claim import LOCK, claim
from app.storage.result_folder import read_summary, write_sweep

HOLD = """
import fcntl, sys
file = open(sys.argv[1], "a")
fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
print("held", flush=True)
sys.stdin.read()
"""


@contextmanager
def other_job(folder):
    """Yield whether another process gets the folder's lock. It is killed on leaving."""
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen([sys.executable, "-c", HOLD, folder / LOCK], **pipes) as job:
        yield job.stdout.readline() == b"held\n"
        job.kill()


def failing(code):
    def fail(*args, **kwargs):
        raise OSError(code, os.strerror(code))

    return fail


def test_replacing_keeps_suffix_and_umask(folder):
    path = folder / "a.png"
    path.write_text("old")
    mask = os.umask(0o027)
    try:
        with replacing(path) as temporary, replacing(path) as rival:
            assert (temporary.parent, temporary.suffix) == (folder, ".png")
            temporary.write_text("new")
            rival.write_text("rival")
            assert path.read_text() == "old"
    finally:
        os.umask(mask)
    assert path.read_text() == "new"
    assert stat.S_IMODE(path.stat().st_mode) == 0o640
    assert os.listdir(folder) == ["a.png"]


@pytest.mark.parametrize(
    ("error", "raised", "words"),
    [
        (OSError(errno.ENOSPC, "full"), OutputError, "a.csv: No space.*Free some"),
        (KeyboardInterrupt("stop"), KeyboardInterrupt, "stop"),
    ],
)
def test_failed_replacement_leaves_the_old_file(folder, error, raised, words):
    path = folder / "a.csv"
    path.write_text("old")
    with pytest.raises(raised, match=words), replacing(path) as temporary:
        temporary.write_text("half")
        raise error
    assert path.read_text() == "old"
    assert os.listdir(folder) == ["a.csv"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (None, "holds no result.json"),
        ('{"format": 1, "fie', "damaged"),
        ("[1]", "damaged"),
        ('{"format": "1", "fields": "f.vtu"}', "damaged"),
        ('{"format": 1}', "damaged"),
        ('{"format": 2}', "format 2"),
        ('{"format": 1, "fields": "f.vtu"}', "f.vtu is missing"),
    ],
)
def test_unusable_summary(folder, text, words):
    if text is not None:
        (folder / "result.json").write_text(text)
    with pytest.raises(InputError, match=words):
        read_summary(folder)


def test_sweep_has_every_column(folder):
    write_sweep(folder, [{"K": np.float64(0.1), "f": np.nan}, {"K": 0.2, "folder": Path("a,b")}])
    assert (folder / "sweep.csv").read_text() == 'K,f,folder\n0.1,,\n0.2,,"a,b"\n'


@pytest.mark.slow
def test_claim_is_reentrant_and_keeps_others_out(comm, folder):
    out = folder / "new" / "out"
    with claim(comm, out):
        with claim(comm, out / ".." / "out"):
            pass
        with other_job(out) as got_it:
            assert not got_it
    assert os.listdir(out) == []


@pytest.mark.slow
def test_claim_is_refused_until_the_other_job_is_killed(comm, folder):
    with other_job(folder), pytest.raises(InputError, match="another job"), claim(comm, folder):
        pass
    assert (folder / LOCK).exists()
    with claim(comm, folder), other_job(folder) as got_it:
        assert not got_it


@pytest.mark.slow
def test_claim_is_released_by_an_error_which_it_leaves_alone(comm, folder):
    with pytest.raises(FileNotFoundError), claim(comm, folder):
        (folder / "absent").read_text()
    with other_job(folder) as got_it:
        assert got_it


@pytest.mark.mpi
@pytest.mark.parametrize("name", ["file", "file/out"])
def test_file_in_the_way(comm, folder, name):
    on_root(comm, (folder / "file").touch)
    with pytest.raises(InputError, match="in the way"), claim(comm, folder / name):
        pass


@pytest.mark.mpi
def test_unwritable_folder(comm, folder, monkeypatch):
    # Permissions would not stop the superuser, who runs the tests in a container.
    monkeypatch.setattr(tempfile, "TemporaryFile", failing(errno.EROFS))
    with pytest.raises(InputError, match="Read-only"), claim(comm, folder):
        pass


def test_file_system_without_locks(comm, folder, monkeypatch):
    monkeypatch.setattr(fcntl, "flock", failing(errno.ENOLCK))
    with claim(comm, folder / "out"):
        assert (folder / "out").is_dir()
