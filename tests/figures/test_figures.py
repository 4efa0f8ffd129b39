"""Figures of made-up results, judged by their pixels."""

import itertools
import json
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
import pytest
import pyvista as pv
from matplotlib.figure import Figure
from matplotlib.image import imread
from scipy import ndimage

import app
from app.cli.plot import main
from app.core.errors import InputError, OutputError
from app.figures.boundary import boundary
from app.figures.colours import PlainTicks, Scale
from app.figures.deferred import defer
from app.figures.launch import Drawing, draw
from app.figures.reading import read_fields
from app.figures.tables import read_result, sweep_rows
from app.figures.view import flat_view

STORED = Path(__file__).parents[1] / "stored/format-1/gallery/K-0.4"
TILT = np.linalg.qr(np.array([[1.0, 2, 3], [-2, 1, 1], [1, -1, 2]]))[0]
HISTORY = {
    "phase": ["start", "exchange", "start", "exchange", "exchange", "dc"],
    "level": [0, 0, 0, 0, 1, 1],
    "K": [0.25] * 6,
    "objective": [-0.008, -0.015, None, -0.018, -0.019, -0.0193],
    "support_measure": [0.24, 0.25, 0.2, 0.249, 0.25, 0.25],
    "newton_iterations": [3, 1, 4, 1, 1, 2],
    "linear_iterations": [0, 0, 0, 0, 14, 25],
}


def unit_mesh(dim, n):
    """The unit interval, square or cube, cut into simplices."""
    index = np.arange((n + 1) ** dim).reshape((n + 1,) * dim)
    points = np.zeros((index.size, 3))
    points[:, :dim] = np.indices(index.shape).reshape(dim, -1).T / n
    corners = index[(slice(n),) * dim].reshape(-1, 1)
    orders = itertools.permutations((n + 1) ** np.arange(dim))
    return points, np.vstack([corners + np.cumsum([0, *order]) for order in orders])


def write_result(folder, dim=2, n=40, place=None, size=1.0, radius=0.2, state=False, **summary):
    """u is positive in a ball at low coordinates, and negative in one at high coordinates."""
    points, cells = unit_mesh(dim, n)
    plus, minus = (
        np.maximum(radius**2 - ((points[:, :dim] - centre) ** 2).sum(axis=1), 0)
        for centre in ((0.27, 0.3, 0.5)[:dim], (0.73, 0.7, 0.5)[:dim])
    )
    u = plus - 0.9 * minus
    support = (u[cells] != 0).any(axis=1)
    side = np.sign(0.5 - points[:, 0])
    multiplier = side * np.sin(np.pi * points[:, dim - 1]) ** 2
    multiplier[cells[support]] = -500 * side[cells[support]]
    multiplier[u != 0] = 0
    kind = (pv.CellType.LINE, pv.CellType.TRIANGLE, pv.CellType.TETRA)[dim - 1]
    grid = pv.UnstructuredGrid({kind: cells}, place(points) if place else points)
    grid.point_data.update({"u": size * u, "multiplier": size * multiplier})
    if state:
        grid.point_data["state"] = size * (points[:, 1] - 0.5)
    grid.cell_data["support"] = support.astype(np.uint8)
    folder.mkdir(parents=True, exist_ok=True)
    grid.save(folder / "fields.vtu")
    usual = {"format": 1, "fields": "fields.vtu", "problem": "made up", "converged": True}
    usual |= {"K": 0.25, "objective": -0.0193, "lower_bound": -0.022, "history": HISTORY}
    (folder / "result.json").write_text(json.dumps(usual | summary))
    return folder


def sphere(points):
    around, down = 2 * np.pi * points[:, 0], np.pi * (0.02 + 0.96 * points[:, 1])
    return np.column_stack(
        [np.cos(around) * np.sin(down), np.sin(around) * np.sin(down), np.cos(down)]
    )


def plot(*arguments, cwd=None, **environment):
    environment = os.environ | {"PYTHONPATH": str(Path(app.__file__).parents[1])} | environment
    command = [sys.executable, "-m", "app.plot", *map(str, arguments)]
    return subprocess.run(command, env=environment, cwd=cwd, capture_output=True, text=True)


CASES = {
    "square": {"n": 150, "state": True},
    "strip": {"size": 1e-14, "place": lambda p: p * [1e-4, 1e-6, 0] @ TILT + 7, "history": {}},
    "zero": {"radius": 0, "place": lambda p: 1e5 * p, "history": {}},
    "line": {"dim": 1, "size": 1e12, "history": {}},
    "cube": {"dim": 3, "n": 12, "history": {}},
    "sphere": {"place": sphere, "history": {}},
}


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    """All cases as one sweep, so that VTK starts once."""
    folder = tmp_path_factory.mktemp("figures") / "a $weep é"
    rows = ["K,objective,support_measure,lower_bound,converged,folder"]
    for K, (name, case) in enumerate(CASES.items(), start=1):
        write_result(folder / name, **case)
        rows.append(f"{K},{1 / K},{K},0,True,{name}")
    (folder / "sweep.csv").write_text("\n".join(rows))
    run = plot(folder.name, cwd=folder.parent, PMI_RANK="0", DISPLAY="")
    assert (run.returncode, run.stderr) == (0, "")
    assert {folder.parent / line for line in run.stdout.splitlines()} == set(folder.rglob("*.png"))
    return folder


def picture(path):
    return imread(path)[..., :3]


def redness(image):
    return image[..., 0] - image[..., 2]


def patches(mask):
    """The bounding boxes of the connected parts of a mask, the largest first."""
    labels, _ = ndimage.label(mask)
    boxes = ndimage.find_objects(labels)
    return [boxes[index] for index in np.argsort(-np.bincount(labels.ravel())[1:])]


def domain(path):
    """The largest thing that is not white, indexed by x and then y."""
    image = picture(path)
    return image[patches(image.min(axis=2) < 0.99)[0]][::-1].swapaxes(0, 1)


def at(image, x, y):
    return image[round(x * len(image)), round(y * image.shape[1])]


@pytest.mark.slow
def test_every_folder_gets_its_figures(drawn):
    usual = {"solution.png", "multiplier.png", "history.png"}
    for name, case in CASES.items():
        expected = usual | ({"state.png"} if "state" in case else set())
        assert {path.name for path in (drawn / name).glob("*.png")} == expected


@pytest.mark.slow
def test_the_whole_square_is_red_where_positive_and_blue_where_negative(drawn):
    image = domain(drawn / "square/solution.png")
    assert len(image) == pytest.approx(image.shape[1], rel=0.01)
    for sign, centre in ((1, (0.27, 0.3)), (-1, (0.73, 0.7))):
        found = np.argwhere(sign * redness(image) > 0.1).mean(axis=0) / image.shape[:2]
        assert found == pytest.approx(centre, abs=0.01)
    assert np.ptp(at(image, 0.2, 0.8)) < 0.01  # zero is neutral
    state = redness(domain(drawn / "square/state.png"))
    assert at(state, 0.5, 0.9) > 0.2 > -0.2 > at(state, 0.5, 0.1)


@pytest.mark.slow
def test_the_support_is_outlined(drawn):
    image = domain(drawn / "square/solution.png")
    ink = np.argwhere(image.max(axis=2) < 0.2) / image.shape[:2]
    radii = np.linalg.norm(ink[:, None] - [(0.27, 0.3), (0.73, 0.7)], axis=2).min(axis=1)
    assert len(ink) > 1000
    assert radii == pytest.approx(0.205, abs=0.012)


@pytest.mark.slow
def test_the_multiplier_shows_both_its_edge_and_the_field_outside(drawn):
    image = domain(drawn / "square/multiplier.png")
    assert redness(at(image, 0.03, 0.5)) > 0.3  # 500 times smaller than the edge
    across = image[round(0.27 * len(image)), : len(image) // 5]
    darkest = across[10:][across[10:].sum(axis=1).argmin()]
    assert darkest.sum() < 0.9
    assert redness(darkest) < -0.25  # the edge's own blue, and no ink


@pytest.mark.slow
def test_a_tiny_tilted_strip_is_seen_face_on_and_stretched(drawn):
    image = domain(drawn / "strip/solution.png")
    assert len(image) / image.shape[1] == pytest.approx(4, rel=0.05)
    for sign in (1, -1):
        assert 0.07 < np.mean(sign * redness(image) > 0.05) < np.pi * 0.2**2


@pytest.mark.slow
def test_zero_is_an_empty_domain(drawn):
    inside = domain(drawn / "zero/solution.png")[10:-10, 10:-10]
    assert min(inside.shape[:2]) > 800
    assert np.ptp(inside) < 0.01


@pytest.mark.slow
def test_a_curve_rises_and_falls_over_its_shaded_support(drawn):
    image = domain(drawn / "line/solution.png")
    curve = np.argwhere(redness(image) < -0.3) / image.shape[:2]
    for height, x in ((curve[:, 1].max(), 0.27), (curve[:, 1].min(), 0.73)):
        assert curve[curve[:, 1] == height, 0].mean() == pytest.approx(x, abs=0.03)
    assert redness(at(image, 0.27, 0.2)) > 0.2
    assert redness(at(image, 0.03, 0.2)) == 0


@pytest.mark.slow
def test_a_volume_shows_its_support_and_three_slices(drawn):
    image = picture(drawn / "cube/solution.png")
    top, bottom = np.array_split(redness(image[:, : int(0.85 * image.shape[1])]), 2)
    panels = [*np.array_split(top, 2, axis=1), *np.array_split(bottom, 2, axis=1)]
    assert [np.mean(panel > 0.1) > 0.02 for panel in panels] == [True] * 4
    # Only the overview and the slice across z meet the negative ball.
    assert [np.mean(panel < -0.1) > 0.02 for panel in panels] == [True, True, False, False]


@pytest.mark.slow
def test_a_closed_surface_shows_both_sides(drawn):
    image = picture(drawn / "sphere/solution.png")
    colours = redness(image[:, : int(0.85 * image.shape[1])])
    assert min(np.mean(colours > 0.1), np.mean(colours < -0.1)) > 0.03


@pytest.mark.slow
def test_the_history_falls_and_marks_its_last_step_as_dc(drawn):
    image = picture(drawn / "square/history.png")
    panel = redness(image[: len(image) // 2, : image.shape[1] // 2])
    exchange, dc = (np.argwhere(sign * panel > 0.6) for sign in (-1, 1))
    assert np.all(dc.mean(axis=0) > exchange.mean(axis=0))  # lower, and further right


@pytest.mark.slow
def test_a_sweep_shows_the_supports_below_its_graph(drawn):
    image = picture(drawn / "sweep.png")
    graph, supports = np.split(redness(image), [int(0.72 * len(image))])
    assert np.sum(graph < -0.3) > 1000
    assert np.sum(graph > 0.3) == 0
    assert len(patches(supports > 0.3)) >= 4


@pytest.mark.parametrize("size", [1e-14, 1, 1e12])
@pytest.mark.parametrize("spike", [1, 1000])
def test_the_scale_is_odd_rising_and_has_distinct_ticks(size, spike):
    bulk = size * np.linspace(-3.7, 3.7, 101)
    values = np.concatenate([[spike * bulk[0] * 1.1], bulk, [spike * bulk[-1] * 1.1]])
    scale = Scale.of(values, bulk)
    shades = scale(values)
    assert shades == pytest.approx(-shades[::-1])
    assert np.all(np.diff(shades) > 0)
    assert shades[-1] == pytest.approx(1)
    assert shades[-2] > 0.5
    assert ("logarithmic" in scale.label("multiplier")) == (spike > 1)
    labels = scale.ticks()[1]
    assert len(set(labels)) == len(labels) >= 5
    assert max(map(len, labels)) <= 11


@pytest.mark.parametrize(
    ("limits", "text"),
    [
        ((0, 1), ""),
        ((0, 3e-7), "×10⁻⁷"),
        ((-4e6 - 2e-5, -4e6), "×10⁻⁵−4×10⁶"),
        ((1e6, 1e6 + 1), "+1×10⁶"),
    ],
)
def test_an_axis_spells_its_factor_and_its_offset(limits, text):
    ax = Figure().subplots()
    ax.set_xlim(limits)
    ax.xaxis.set_major_formatter(ticks := PlainTicks())
    ticks.set_locs(np.linspace(*limits, 3))
    assert re.sub(r"\.0+", "", ticks.get_offset()) == text


def test_a_hole_is_part_of_the_boundary():
    points, cells = unit_mesh(2, 5)
    kept = np.abs(points[cells].mean(axis=1)[:, :2] - 0.5).max(axis=1) > 0.1
    assert len(boundary(cells[kept])) == 20 + 4


def test_a_tilted_plane_keeps_its_lengths_and_a_sphere_is_not_flat():
    points, _ = unit_mesh(2, 5)
    seen = points @ TILT @ flat_view(points @ TILT, 2).axes.T
    assert np.linalg.norm(seen, axis=1) == pytest.approx(np.linalg.norm(points, axis=1))
    assert flat_view(sphere(points), 2) is None


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("fields.vtu", "", "cut short"),
        ("fields.vtu", "<VTKFile></VTKFile>", "field file"),
        ("result.json", '{"format": 1, "fields": "fields.vtu", "K": "many"}', "damaged"),
        ("sweep.csv", "K,objective\n1,2", "no column 'lower_bound'"),
        ("sweep.csv", "K,objective\n", "no result"),
    ],
)
def test_damaged_files_are_bad_input(tmp_path, name, text, message):
    (write_result(tmp_path, n=2) / name).write_text(text)
    read = {
        "fields.vtu": lambda path: read_fields({None: path}),
        "sweep.csv": lambda path: sweep_rows(path.parent),
    }
    with pytest.raises(InputError, match=message):
        read[name](tmp_path / name) if name in read else read_result(tmp_path)


@pytest.mark.slow
def test_a_bad_folder_gets_one_message_from_rank_zero(tmp_path):
    run = plot(tmp_path)
    assert run.returncode == 2
    assert len(run.stderr.splitlines()) == 1
    assert "result.json" in run.stderr
    other = plot(tmp_path, PMI_RANK="3")
    assert (other.returncode, other.stdout, other.stderr) == (0, "", "")


@pytest.mark.slow
def test_a_crash_is_survived_and_explained(tmp_path, monkeypatch):
    """A matplotlib that kills its process stands in for VTK without OpenGL."""
    (tmp_path / "matplotlib.py").write_text(
        "import os, resource\n"
        "assert 'PMI_SIZE' not in os.environ\n"
        "resource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n"
        "os.abort()\n"
    )
    (tmp_path / "app.py").write_text("raise SystemExit('the wrong package')")
    folder = write_result(tmp_path / "my run", n=2)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    monkeypatch.setenv("PMI_SIZE", "4")
    with pytest.raises(OutputError, match=r"on disk.*crashed.*libosmesa6.*app.plot '.*my run'"):
        draw(folder)
    assert main([str(folder)]) == 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("library", "fault", "message", "kept"),
    [
        ("pyvista", "os.abort()", "crashed.*libosmesa6", {"history.png", "support.dxf"}),
        ("pyvista", "raise OSError('no libGL')", "no libGL.*libosmesa6", {"history.png"}),
        ("ezdxf", "raise ImportError('half installed')", "half installed", {"solution.png"}),
    ],
)
def test_a_part_that_fails_is_named_and_spares_the_others(
    tmp_path, monkeypatch, library, fault, message, kept
):
    (tmp_path / f"{library}.py").write_text(
        f"import os, resource\nresource.setrlimit(resource.RLIMIT_CORE, (0, 0))\n{fault}"
    )
    folder = shutil.copytree(STORED, tmp_path / "run")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    with pytest.raises(OutputError, match=message):
        draw(folder)
    assert kept <= set(os.listdir(folder))


@pytest.mark.slow
@pytest.mark.parametrize("course", ["as expected", "elsewhere", "signalled", "no result"])
def test_an_early_start_draws_what_comes_later_and_leaves_no_process(tmp_path, course):
    folder, before = tmp_path / "run", set(psutil.Process().children(recursive=True))
    with Drawing() as drawing:
        drawing.expect(tmp_path if course == "elsewhere" else folder)
        while len(started := set(psutil.Process().children(recursive=True)) - before) < 4:
            time.sleep(0.05)
        if course == "signalled":
            for process in started:
                process.terminate()
        if course != "no result":
            shutil.copytree(STORED, folder)
            assert {"solution.png", "history.png"} < {path.name for path in drawing.finish(folder)}
    for process in started:
        with suppress(psutil.NoSuchProcess):
            while process.status() != psutil.STATUS_ZOMBIE:
                time.sleep(0.05)
    assert folder.exists() == (course != "no result")


def test_a_deferred_module_loads_at_its_first_use(tmp_path, monkeypatch, capsys):
    (tmp_path / "seldom.py").write_text("print('loaded')\nvalue = 3")
    monkeypatch.syspath_prepend(tmp_path)
    defer("seldom")
    import seldom

    assert capsys.readouterr().out == ""
    assert (seldom.value, seldom.value, capsys.readouterr().out) == (3, 3, "loaded\n")


@pytest.mark.slow
def test_imports_stay_light():
    script = (
        "import sys, app.cli.plot\n"
        "assert not {'pyvista', 'matplotlib'} & set(sys.modules)\n"
        "import app.figures.drawing\n"
        "assert not {'mpi4py', 'petsc4py', 'dolfinx', 'pyvista'} & set(sys.modules)\n"
    )
    subprocess.run([sys.executable, "-c", script], cwd=Path(app.__file__).parents[1], check=True)
