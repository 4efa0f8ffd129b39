"""The manual's examples run as they are printed, and its links lead somewhere."""

import re
import shlex

import pytest
from tools import ROOT, python, summary

from app.cli.options import build_parser

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


@pytest.mark.launches
def test_tutorial(tmp_path):
    text = (ROOT / "docs/tutorial.md").read_text()
    for name, body in re.findall(r"as `([\w.]+)`:\n\n```\w+\n(.*?)```", text, re.DOTALL):
        (tmp_path / name).write_text(body)
    for line in re.findall(r"```sh\n(.*?)\n```", text, re.DOTALL):
        words = shlex.split(line)
        ranks = int(words[2]) if words[0] == "mpirun" else 1
        done = python(*words[words.index("python") + 1 :], ranks=ranks, cwd=tmp_path)
        assert done.returncode == 0, done.stderr
    first, second, third = (summary(tmp_path / name) for name in ("first", "second", "third"))
    assert (first["K"], second["K"], third["K"]) == (0.6, 0.6, 1.2)
    assert third["objective"] < second["objective"] < 0
    for name in ("first", "second", "third"):
        assert (tmp_path / name / "solution.png").exists()


@pytest.mark.slow
def test_python_page(tmp_path):
    blocks = re.findall(r"```python\n(.*?)```", (ROOT / "docs/python.md").read_text(), re.DOTALL)
    done = python("-c", "\n".join(blocks), cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert summary(tmp_path / "torsion")["K"] == 0.3


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r'(?:\]\(|src=")([^)"]+)', prose):
        path, _, anchor = target.partition("#")
        file = page.parent / path if path else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


@pytest.mark.parametrize("command", ["poisson", "control", "run"])
def test_every_option_is_in_the_manual(command):
    manual = (ROOT / "docs/commands.md").read_text()
    flags = set(re.findall(r"--[\w-]+", build_parser(command).format_usage()))
    assert len(flags) > 15
    assert [flag for flag in flags if f"`{flag}" not in manual] == []
