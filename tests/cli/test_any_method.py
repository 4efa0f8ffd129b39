"""The commands, their output and the figures have no list of methods of their own."""

from dataclasses import replace

import pytest
from tools import poisson, python

from app.cli import options
from app.cli.overview import overview
from app.cli.progress import Progress
from app.figures.history import history_figure
from app.figures.tables import read_result


def test_the_parser_leaves_the_name_to_the_settings():
    assert options.parse("poisson", ["--method", "hard"])[0].method == "hard"


def test_a_new_phase_and_a_new_name_are_shown(tmp_path, capfd):
    rows = []
    result = poisson(n=8, method="dc", callback=rows.append)
    with Progress(silent=False) as progress:
        progress.iteration(replace(rows[0], phase="thresholding"))
    assert " thresholding " in capfd.readouterr().out

    summary = result.summary
    summary["settings"]["method"] = "hard"
    summary["history"]["phase"] = ["cut", *["grow"] * (len(rows) - 1)]
    summary |= {"dc_iterations": 0, "support_measure": 1.0}
    text = overview([result], tmp_path, 0.0)
    assert "method hard" in text and "NOT FEASIBLE" in text and "--rho" not in text
    result.save(tmp_path)
    lines = history_figure(read_result(tmp_path)).axes[0].lines
    colours = {line.get_label(): line.get_color() for line in lines}
    assert colours["cut"] != colours["grow"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["poisson", "reproduce"])
def test_help_starts_no_mpi(name):
    script = (
        "import runpy, sys\n"
        f"try: runpy.run_module('app.{name}', run_name='__main__')\n"
        "finally: print(sys.modules['mpi4py.MPI'].Is_initialized(), 'petsc4py' in sys.modules)"
    )
    done = python("-c", script, "--help")
    assert done.returncode == 0
    assert done.stdout.startswith("usage:") and done.stdout.endswith("False False\n")
