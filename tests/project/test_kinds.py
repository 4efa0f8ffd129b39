"""The rule that sorts the tests into stages."""

import kinds
import pytest
from tools import ROOT, python

SAMPLE = """
import pytest

@pytest.mark.parametrize("n", [pytest.param(3, marks=pytest.mark.slow), 1, 2])
def test_cases(n): ...
def test_plain(): ...
def test_beyond_the_limit(): ...

@pytest.mark.launches
def test_parallel(): ...

@pytest.mark.mpi
@pytest.mark.parametrize("n", [1, 2])
def test_shared(n): ...

@pytest.mark.mpi
@pytest.mark.three
@pytest.mark.parametrize("n", [1, 2])
def test_taylor(n): ...
"""
CONFTEST = """
import kinds

def pytest_collection_modifyitems(items):
    kinds.mark(items, most_quick=3)
    for item in items:
        marks = {mark.name for mark in item.iter_markers()}
        print(">", item.name, *marks & {"quick", "launches", "three"})
"""


@pytest.mark.slow
def test_tests_are_sorted_by_their_marks(tmp_path):
    (tmp_path / "test_sample.py").write_text(SAMPLE)
    (tmp_path / "test_second.py").write_text("def test_other_file(): ...")
    (tmp_path / "pyproject.toml").write_text((ROOT / "pyproject.toml").read_text())
    (tmp_path / "conftest.py").write_text(CONFTEST)
    done = python(
        "-m", "pytest", "--co", "-q", ".", cwd=tmp_path, env={"PYTHONPATH": f"{ROOT}/tests"}
    )
    assert [line[2:] for line in done.stdout.splitlines() if line.startswith(">")] == [
        "test_cases[3]",
        "test_cases[1] quick",
        "test_cases[2]",
        "test_plain quick",
        "test_beyond_the_limit",
        "test_parallel launches",
        "test_shared[1] three",
        "test_shared[2]",
        "test_taylor[1] three",
        "test_taylor[2] three",
        "test_other_file quick",
    ]


def test_ranks_without_the_mark_are_refused():
    with pytest.raises(AssertionError, match=r"mark\.launches"):
        kinds.require_launches()
