"""A run shows that it is alive, also while one call holds the interpreter lock."""

import ctypes
import os
import pty
import re
import signal
import sys
from contextlib import contextmanager

import psutil
import pytest
from tools import start

from app.cli.progress import Progress


@pytest.fixture
def new_processes():
    before = set(psutil.Process().children())
    return lambda: set(psutil.Process().children()) - before


def read_holding_the_lock(descriptor, wanted):
    """Unlike those of `CDLL`, these calls let no thread and no signal handler run."""
    buffer, text = ctypes.create_string_buffer(4096), ""
    while not re.search(wanted, text):
        count = ctypes.PyDLL(None).read(descriptor, buffer, len(buffer))
        assert count > 0
        text += buffer.raw[:count].decode(errors="replace")
    return text


@contextmanager
def printing_to(descriptor):
    with open(descriptor, "w") as file, pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "stdout", file)
        yield


def test_a_log_gets_plain_lines_that_name_the_phase(new_processes):
    reading, writing = os.pipe()
    with printing_to(writing), Progress(False, elapsed=100, silence=0.01) as progress:
        with progress.doing("solving"), progress.doing("meshing"):
            text = read_holding_the_lock(reading, r"still meshing after 1\d\d s\n")
        assert len(new_processes()) == 1
    os.close(reading)
    assert "\x1b" not in text
    assert not new_processes()


def test_a_terminal_has_its_frozen_line_replaced(monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    reading, writing = pty.openpty()
    with printing_to(writing), Progress(False) as progress, progress.doing("proving"):
        text = read_holding_the_lock(reading, r"\r\x1b\[2Kstill proving after \d+ s")
    os.close(reading)
    assert "\n" not in text


def test_a_closed_pipe_ends_the_signs_of_life_and_not_the_run(new_processes):
    reading, writing = os.pipe()
    with printing_to(writing), Progress(False, silence=0.01) as progress:
        (child,) = new_processes()
        os.close(reading)
        assert os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOWAIT).si_status == signal.SIGPIPE
        with progress.doing("solving"):
            progress.say("unheard")


def test_a_quiet_run_starts_no_process(new_processes):
    with Progress(True):
        assert not new_processes()


@pytest.mark.slow
def test_a_run_tells_its_size_and_leaves_no_process_when_it_is_killed(tmp_path):
    (tmp_path / "slow.py").write_text("import signal\ndef define(domain):\n    signal.pause()\n")
    job = start("-m", "app.run", "slow.py", "--cell-size", 0.25, "--no-plot", cwd=tmp_path)
    try:
        assert job.stdout.readline() == "Meshing at cell size 0.25: an estimated 29 nodes.\n"
        assert psutil.Process(job.pid).children()
    finally:
        job.kill()
    # The output ends only when every process that shares it has gone.
    assert job.communicate(timeout=60)[1] == ""
