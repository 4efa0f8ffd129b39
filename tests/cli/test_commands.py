"""The commands as users run them, under mpirun too."""

import csv
import signal
import time

import numpy as np
import pytest
import pyvista
from tools import ROOT, command, poisson, python, start, summary

from app.cli import options
from app.core.errors import InputError

QUICK = ("--n", 8, "--method", "dc", "--no-plot")


@pytest.mark.launches
def test_a_run_on_four_ranks_writes_what_the_interface_lists(tmp_path):
    done = command("poisson", "--n", 32, "--method", "dc", ranks=4, cwd=tmp_path)
    assert (done.returncode, done.stderr) == (0, "")
    assert done.stdout.count("Results are in results/poisson") == 1
    assert "\x1b" not in done.stdout
    folder = tmp_path / "results/poisson"
    result = summary(folder)
    assert result["objective"] == pytest.approx(poisson(n=32, method="dc").objective, rel=1e-9)
    assert (result["format"], result["K"], result["dofs"], result["ranks"]) == (1, 0.25, 1137, 4)
    for name in ("history.csv", "solution.png", "multiplier.png", "history.png"):
        assert (folder / name).stat().st_size > 100
    fields = pyvista.read(folder / result["fields"])
    areas = fields.compute_cell_sizes()["Area"]
    assert areas.sum() == pytest.approx(result["domain_measure"])
    assert areas @ fields["support"] == pytest.approx(result["support_measure"])
    corners = fields["u"][fields.cells_dict[pyvista.CellType.TRIANGLE]]
    assert np.array_equal((corners != 0).any(axis=1), fields["support"] == 1)


@pytest.mark.slow
def test_a_control_sweep(tmp_path):
    done = command(
        "control", *QUICK, "--fraction", 0.5, 0.3, "--beta", "1e-9", "--quiet", "--out", tmp_path
    )
    assert (done.returncode, done.stdout, done.stderr) == (0, "", "")
    with (tmp_path / "sweep.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [row["K"] for row in rows] == ["0.3", "0.5"]
    result = summary(tmp_path / rows[1]["folder"])
    assert result["settings"]["parameters"] == {"alpha": 1e-7, "beta": 1e-9}
    assert 0 < result["misfit"] ** 2 / 2 < result["objective"] == float(rows[1]["objective"])
    assert "state" in pyvista.read(tmp_path / rows[1]["folder"] / result["fields"]).point_data


@pytest.mark.launches
@pytest.mark.parametrize(
    ("words", "status", "cause"),
    [
        (("--K", "0,25"), 2, "decimal point"),
        (("--source", "__import__('os')"), 2, "expression"),
        (("--mesh", "missing.msh"), 2, "missing.msh"),
        (("--out", "/dev/null/results"), 2, "/dev/null/results"),
        (("-ksp_type", "nonsense"), 2, "nonsense"),
        (("--n", 64, "-ksp_max_it", 1), 1, "limit of iterations"),
    ],
)
def test_one_message_and_one_status_on_all_ranks(tmp_path, words, status, cause):
    done = command("poisson", *QUICK, *words, ranks=2, cwd=tmp_path)
    assert done.returncode == status
    assert len(done.stderr.splitlines()) == 1
    assert cause in done.stderr


@pytest.mark.slow
def test_an_infeasible_result_is_written_with_status_three(tmp_path):
    done = command("poisson", *QUICK, "--rho", 0.01, "--out", tmp_path, "-ksp_converged_reason")
    assert done.returncode == 3
    assert "NOT FEASIBLE" in done.stdout
    assert "CONVERGED_ITS" in done.stdout
    assert summary(tmp_path)["feasibility"] > 0


def test_options_that_begin_with_a_minus_sign():
    ours, petsc = options.parse(
        "poisson", ["--source", "-x_", "-log_view", "-ksp_rtol", "1e-5", "--K", "-1e-3"]
    )
    assert (ours.source, ours.K, petsc) == ("-x_", [-1e-3], ["-log_view", "-ksp_rtol", "1e-5"])
    with pytest.raises(InputError, match="-method"):
        options.parse("poisson", ["-method", "dc"])


@pytest.mark.launches
def test_a_mistake_on_one_rank_is_reported_by_all(tmp_path):
    text = (ROOT / "problems/torsion.py").read_text()
    (tmp_path / "odd.py").write_text(
        text.replace("    return", "    1 / (1 - domain.mesh.comm.rank)\n    return")
    )
    done = command("run", "odd.py", *QUICK, ranks=2, cwd=tmp_path)
    assert done.returncode == 2
    assert done.stderr.count("ZeroDivisionError") == len(done.stderr.splitlines()) == 1


@pytest.mark.launches
def test_an_exception_on_one_rank_ends_all(tmp_path):
    script = (
        "import app.cli.launchers; from app.cli.launch import launch\n"
        "launch(lambda comm: None + 1 if comm.rank == 1 else comm.Barrier(), None)"
    )
    done = python("-c", script, ranks=2, cwd=tmp_path, timeout=60)
    assert done.returncode == 1
    assert "TypeError" in done.stderr


@pytest.mark.launches
@pytest.mark.parametrize("stop", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_to_mpirun_saves_and_one_rank_resumes(tmp_path, stop):
    words = ("--n", 16, "--schedule", 0.995, "--no-plot", "--out", tmp_path)
    job = start("-m", "app.poisson", *words, ranks=2)
    assert any(" dc " in line for line in job.stdout)
    job.send_signal(stop)
    assert "--resume" in job.communicate(timeout=60)[1]
    assert not (tmp_path / "result.json").exists()
    done = command("poisson", *words, "--resume")
    assert "Resuming after" in done.stdout
    whole = poisson(n=16, schedule=0.995).summary
    assert summary(tmp_path)["objective"] == pytest.approx(whole["objective"], rel=1e-9)
    assert summary(tmp_path)["dc_iterations"] == whole["dc_iterations"]


@pytest.mark.slow
def test_a_killed_run_resumes_from_a_periodic_checkpoint(tmp_path):
    words = ("--n", 16, "--schedule", 0.998, "--no-plot", "--out", tmp_path)
    job = start("-m", "app.poisson", *words, "--checkpoint-every", 0)
    while not (tmp_path / "checkpoint.h5").exists():
        assert job.poll() is None
        time.sleep(0.01)
    job.send_signal(signal.SIGSTOP)
    second = command("poisson", *words)
    job.kill()
    job.communicate()
    assert second.returncode == 2
    assert str(job.pid) in second.stderr
    done = command("poisson", *words, "--resume")
    assert done.returncode == 0
    assert "Resuming after" in done.stdout


@pytest.mark.launches
def test_three_hundred_solves_hold_memory_and_communicators_steady():
    done = python("-m", "benchmarks.steadiness", ranks=2, timeout=280, cwd=ROOT)
    assert done.returncode == 0, done.stderr
    report = dict(line.split(": ") for line in done.stdout.splitlines())
    assert int(report["solves"]) == 300
    assert int(report["communicators lost"]) == 0
    assert float(report["growth of resident memory, MB"]) < 10


@pytest.mark.slow
def test_reproduce_keeps_finished_rows_and_names_the_others(tmp_path):
    words = ("discretisation", "--full", "--no-plot", "--out", tmp_path, "--max-n")
    assert command("reproduce", *words, 8).stdout.count("f = ") == 1
    assert command("reproduce", *words, 16).stdout.count("f = ") == 1
    with (tmp_path / "discretisation.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if row["quantity"] == "objective"]
    assert [row["status"] for row in rows] == ["done"] * 2 + ["not run"] * 7
    ours = poisson(n=16, method="dc").objective
    assert float(rows[1]["difference"]) == pytest.approx(ours + 0.0058)
    assert (tmp_path / "report.md").read_text().count("\n## ") == 9


@pytest.mark.slow
def test_paths_may_climb_out_of_a_linked_folder(tmp_path):
    real, here = tmp_path / "real", tmp_path / "here"
    (real / "inner").mkdir(parents=True)
    here.mkdir()
    (here / "link").symlink_to(real / "inner")
    (real / "plane.geo").write_text((ROOT / "meshes/square.geo").read_text())
    (real / "load.csv").write_text("x,y,value\n0,0,1\n1,0,1\n0,1,1\n1,1,1\n")
    poisson(n=6, method="dc", out=real / "first")
    words = "--mesh link/../plane.geo --source-file link/../load.csv --start link/../first"
    done = command("poisson", *words.split(), "--n", 6, "--method", "dc", "--no-plot", cwd=here)
    assert done.returncode == 0, done.stderr
    assert summary(here / "results/poisson")["settings"]["mesh"] == str(real / "plane.geo")


@pytest.mark.slow
def test_advice_on_a_table_names_the_option_and_works(tmp_path):
    (tmp_path / "g.csv").write_text("x,cold,hot\n0,1,2\n1,1,2\n")
    words = ["--source-file", "g.csv", "--dim", 1, "--n", 8, "--no-fit", "--no-plot"]
    refused = command("poisson", *words, cwd=tmp_path)
    assert refused.returncode == 2 and "With this command, use --name." in refused.stderr
    assert command("poisson", *words, "--name", "hot", cwd=tmp_path).returncode == 0
