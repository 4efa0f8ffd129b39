"""run.sh, against an environment that only echoes its calls, and what the distribution holds."""

import ast
import os
import re
import shutil
import subprocess
import sys
import tomllib
import zipfile
from pathlib import Path

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).resolve().parents[2]
PROJECT = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]

# Takes the place of the installation, which needs minutes and a network.
SETUP = """
root=$(dirname "$(dirname "$0")")
source "$root/scripts/common.sh"
echo setting up
mkdir -p "$venv/bin"
for name in python mpirun; do
    cp "$root/echo" "$venv/bin/$name"
done
[[ -z ${INTERRUPT-} ]] || exit 130
fingerprint >"$stamp"
"""
ECHO = """#!/usr/bin/env bash
IFS='|'
echo "$PWD|${0##*/}|$*"
[[ -z ${FAIL_ON-} || "${0##*/}|$*" != *"$FAIL_ON"* ]] || exit 3
"""


@pytest.fixture
def checkout(tmp_path):
    root = tmp_path / "a checkout"
    shutil.copytree(ROOT / "scripts", root / "scripts")
    for name in ("run.sh", "pyproject.toml", "requirements.lock"):
        shutil.copy(ROOT / name, root)
    (root / "scripts/setup.sh").write_text(SETUP)
    (root / "echo").write_text(ECHO)
    (root / "echo").chmod(0o755)
    return root


def run(checkout, *arguments, **variables):
    return subprocess.run(
        [checkout / "run.sh", *arguments],
        cwd=checkout.parent,
        env=os.environ | variables,
        capture_output=True,
        text=True,
    )


def test_options_folder_and_exit_status_pass_through(checkout):
    done = run(checkout, "-n", "3", "run", "my file.py", "--source", "x * y", FAIL_ON="app.run")
    call = f"{checkout.parent}|mpirun|-n|3|python|-m|app.run|my file.py|--source|x * y"
    assert (done.stdout.splitlines()[-1], done.returncode) == (call, 3)


def test_poisson_is_the_default(checkout):
    assert run(checkout).stdout.endswith("python|-m|app.poisson\n")
    assert run(checkout, "--n", "8").stdout.endswith("python|-m|app.poisson|--n|8\n")


@pytest.mark.parametrize(
    "arguments", ["-n", "-n 0", "-n two poisson", "fly", "-n 2 test", "test fast"]
)
def test_bad_arguments_are_refused_before_any_setup(checkout, arguments):
    done = run(checkout, *arguments.split())
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (2, "", 1)


def test_setup_runs_only_when_unfinished_outdated_or_moved(checkout):
    assert run(checkout, INTERRUPT="1").stdout == "setting up\n"
    assert "setting up" in run(checkout).stdout
    assert "setting up" not in run(checkout).stdout
    (checkout / "requirements.lock").write_text("numpy==2.0.0\n")
    assert "setting up" in run(checkout).stdout
    assert "setting up" in run(checkout.rename(checkout.with_name("moved"))).stdout


@pytest.mark.parametrize(
    "stage", ["", "ruff|check", "format", "mypy", "not launches", "-m|launches", "mpirun|-n|3"]
)
def test_any_failed_stage_fails_the_checks(checkout, stage):
    done = run(checkout, "test", FAIL_ON=stage)
    assert done.returncode == done.stdout.count("FAILED") == bool(stage)


def test_the_quick_checks_start_no_ranks(checkout):
    done = run(checkout, "test", "quick", FAIL_ON="-m|quick")
    assert done.returncode == done.stdout.count("FAILED") == 1
    assert "mypy" in done.stdout
    assert "|mpirun|" not in done.stdout


@pytest.mark.launches
def test_a_failure_on_one_rank_ends_the_others_and_is_shown(tmp_path):
    (tmp_path / "test_one.py").write_text(
        "from mpi4py import MPI\n"
        "def test_one():\n"
        "    assert MPI.COMM_WORLD.rank == 1\n"
        "    MPI.COMM_WORLD.recv(source=0)\n"
    )
    pytest_ = [sys.executable, "-m", "pytest", "-p", "scripts.abort_on_failure"]
    done = subprocess.run(
        ["mpirun", "-n", "2", *pytest_],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(ROOT), "MPIEXEC_TIMEOUT": "60", "PYTEST_ADDOPTS": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode != 0
    assert "FAILED on rank 0 of 2: test_one.py::test_one" in done.stderr
    assert "TIMED OUT" not in done.stdout + done.stderr


def test_the_lock_pins_every_requirement_and_nothing_but_versions():
    lines = (ROOT / "requirements.lock").read_text().splitlines()
    pins = [line for line in lines if not line.startswith("#")]
    assert [pin for pin in pins if not re.fullmatch(r"[\w.-]+==[\w.]+", pin)] == []
    versions = {canonicalize_name(name): v for name, v in (pin.split("==") for pin in pins)}
    assert "petsc4py" not in versions
    extras = PROJECT["optional-dependencies"]
    for wanted in map(Requirement, PROJECT["dependencies"] + extras["wheels"] + extras["dev"]):
        assert versions[canonicalize_name(wanted.name)] in wanted.specifier


def test_the_dependencies_are_the_imported_packages():
    imported = set()
    for file in [*ROOT.glob("app/**/*.py"), *ROOT.glob("problems/**/*.py")]:
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.split(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and node.level == 0:
                imported.add(node.module.split(".")[0])
    declared = {Requirement(line).name for line in PROJECT["dependencies"]}
    renamed = {"vtkmodules": "vtk", "PIL": "pillow"}
    needed = {renamed.get(name, name) for name in imported - sys.stdlib_module_names}
    with_dolfinx = {"dolfinx", "ufl", "basix", "ffcx", "mpi4py", "petsc4py"}  # pip must leave these
    workers = {file.stem for file in ROOT.glob("app/mesh/workers/*.py")}
    assert needed - with_dolfinx - workers - {"app"} == declared


def test_the_wheel_installs_one_name_and_carries_the_data(tmp_path):
    builders = pytest.importorskip("hatchling.builders.wheel")
    (wheel,) = builders.WheelBuilder(str(ROOT)).build(
        directory=str(tmp_path), versions=["standard"]
    )
    with zipfile.ZipFile(wheel) as archive:
        names = set(archive.namelist())
    info = f"largestk-{PROJECT['version']}.dist-info"
    assert {name.split("/")[0] for name in names} == {"app", info}
    data = [ROOT / "problems/poisson.py", *ROOT.glob("meshes/*.geo")]
    assert {f"app/data/{file.relative_to(ROOT)}" for file in data} <= names
