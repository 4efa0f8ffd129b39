"""Figures of cell data, vectors, facets, lists and time, from made-up results."""

import json

import numpy as np
import pytest
import pyvista as pv
from test_figures import at, domain, patches, picture, plot, redness, unit_mesh

from app.figures.arrows import arrows
from app.figures.boundary import boundary
from app.figures.colours import Scale, scale_of
from app.figures.curve import Curve
from app.figures.fields import Field, Fields
from app.figures.history import history_figure
from app.figures.outline import outline
from app.figures.tables import read_result
from app.figures.view import flat_view
from app.storage import series
from app.storage.vtu import CELL_TYPES


def write(path, points, blocks, **arrays):
    cells = np.concatenate([np.insert(b, 0, b.shape[1], axis=1).ravel() for b in blocks])
    types = np.concatenate([np.full(len(block), CELL_TYPES[block.shape[1]]) for block in blocks])
    grid = pv.UnstructuredGrid(cells, types, points)
    for name, values in arrays.items():
        grid[name] = values
    path.parent.mkdir(exist_ok=True)
    grid.save(path)


def commit(folder, **summary):
    usual = {"format": 1, "fields": "fields.vtu", "lower_bound": None}
    (folder / "result.json").write_text(json.dumps(usual | summary))


def on_the_side(path, dim, n, sign):
    """u has this sign on the lower half of the side x = 1."""
    points, cells = unit_mesh(dim, n)
    facets = boundary(cells)
    middles = points[facets].mean(axis=1)
    on = np.append(np.zeros(len(cells)), (middles[:, 0] > 0.999) & (middles[:, dim - 1] < 0.5))
    write(path, points, [cells, facets], u=sign * on, multiplier=0 * on, support=on)


@pytest.fixture(scope="module")
def drawn(tmp_path_factory):
    folder = tmp_path_factory.mktemp("kinds")
    points, cells = unit_mesh(2, 10)
    left = points[cells].mean(axis=1)[:, 0] < 0.3
    arrays = {"u_$a": 2.0 * left, "u_b": np.outer(left, [0, -1, 0]), "multiplier_b": 1.0 * ~left}
    write(folder / "list/fields.vtu", points, [cells], support=left, **arrays)
    commit(folder / "list")

    on_the_side(folder / "cube/fields.vtu", 3, 4, 1)
    commit(folder / "cube")

    on_the_side(fields := folder / "time/fields.vtu", 2, 4, -1)
    for sign, step in zip((1, -1), steps := series.make_room(fields, 2), strict=True):
        on_the_side(step, 2, 4, sign)
    series.write_index(fields, [0.5, 1.0], steps)
    commit(folder / "time", series="fields.pvd")

    rows = [f"{K},0,,True,{name}" for K, name in enumerate(["list", "cube", "time"], start=1)]
    (folder / "sweep.csv").write_text(
        "\n".join(["K,objective,lower_bound,converged,folder", *rows])
    )
    run = plot(folder, DISPLAY="")
    assert (run.returncode, run.stderr) == (0, "")
    return folder


def test_cells_are_flat_and_data_of_one_sign_have_no_other_colour(drawn):
    colours = redness(domain(drawn / "list/multiplier.png"))
    assert at(colours, 0.29, 0.55) == pytest.approx(0, abs=0.01)
    assert at(colours, 0.31, 0.55) == at(colours, 0.9, 0.2) > 0.2
    assert redness(picture(drawn / "list/multiplier.png")).min() > -0.02


def test_each_unknown_has_a_panel_and_a_vector_has_arrows(drawn):
    image = picture(drawn / "list/solution.png")
    boxes = sorted(patches(redness(image) > 0.2)[:2], key=lambda box: box[1].start)
    scalar, vector = (patches(image[box][9:-9, 9:-9].max(axis=2) < 0.2) for box in boxes)
    assert not scalar and len(vector) >= 20
    assert np.median([(r.stop - r.start) / (c.stop - c.start) for r, c in vector]) > 2  # upright


def test_facets_are_marked_at_each_instant(drawn):
    image = picture(drawn / "time/solution.png")
    body = patches(np.abs(image - 0xEC / 255).max(axis=2) < 0.002)[:2]
    (height, one), (_, other) = sorted(body, key=lambda box: box[1].start)
    colours = redness(image[:, : other.stop + 30])  # without the bar
    (rows, first), (_, second) = (patches(sign * colours > 0.2)[0] for sign in (1, -1))
    assert (first.start, second.start) == pytest.approx((one.stop, other.stop), abs=12)
    assert (rows.start, rows.stop) == pytest.approx(
        ((height.start + height.stop) / 2, height.stop), abs=15
    )


def test_facets_of_a_volume_show_from_their_side(drawn):
    colours = redness(picture(drawn / "cube/solution.png"))
    front, back = np.array_split(colours[:, : int(0.86 * colours.shape[1])], 2, axis=1)
    assert np.mean(front > 0.2) > 0.03 > 0.001 > np.mean(back > 0.2)


@pytest.mark.parametrize("density", [0.3, 0.7])
def test_a_fine_mixture_gets_one_outline_and_a_solid_support_its_own(density):
    points, cells = unit_mesh(2, 150)
    disc = np.linalg.norm(points[cells].mean(axis=1)[:, :2] - 0.5, axis=1) < 0.3

    def edges(support):
        u = Field("u", "cells", 1.0 * support)
        return outline(Fields(points, cells, support, {"u": u}), points)

    assert np.array_equal(edges(disc), boundary(cells[disc]))
    around = edges(disc & (np.random.default_rng(1).random(len(cells)) < density))
    assert len(around) > 250
    assert np.linalg.norm(points[around][..., :2] - 0.5, axis=2) == pytest.approx(0.3, abs=0.03)


def test_arrows_follow_the_field_on_a_stretched_picture():
    points, cells = unit_mesh(2, 40)
    u = Field("u", "points", (points[:, :1] > 0.5) * [3.0, -4.0, 0.0])
    fields = Fields(points, cells, np.ones(len(cells), bool), {"u": u})
    middles, spans = arrows(fields, u, np.eye(3)[:2] * [[1], [2]], 10, peak=10.0)
    assert 20 <= len(middles) <= 35 and middles[:, 0].min() > 0.5
    assert spans == pytest.approx(np.tile([3, -8] / np.hypot(3, 8) * 0.1, (len(spans), 1)))


def test_a_scale_far_from_zero_spreads_its_colours_and_tells_its_ticks_apart():
    values = -np.linspace(293, 293.3, 7)
    scale = Scale.of(values)
    assert scale(values) == pytest.approx(np.linspace(0, -1, 7))
    assert scale.limits == (-1, 0)
    assert {"−293.1", "−293.2"} <= set(scale.ticks()[1])


def test_cell_data_on_a_line_are_stairs():
    points, cells = unit_mesh(1, 3)
    u = Field("u", "cells", np.array([5.0, 0.0, 2.0]))
    fields = Fields(points, cells[[2, 0, 1]], u.values != 0, {"u": u})
    figure = Curve(fields, flat_view(points, 1)).figure([u], scale_of(fields, "u"))
    x, y = figure.axes[0].lines[-1].get_xydata()[:-1].T
    assert (3 * x == [0, 1, 1, 2, 2, 3]).all() and (y == [0, 0, 2, 2, 5, 5]).all()


def test_the_history_keeps_relaxed_points_apart_and_shows_the_proven_bound(tmp_path):
    history = {"phase": ["relax", "round", "dc"], "objective": [1, 3, 2.5]}
    history |= {"support_measure": [1, 0.2, 0.2], "K": [0.2] * 3}
    (tmp_path / "fields.vtu").touch()
    commit(tmp_path, history=history, certificate={"bound": 2.4})
    objective, _, measure, _ = history_figure(read_result(tmp_path)).axes
    lines = {line.get_label(): list(line.get_ydata()) for line in objective.lines[1:]}
    expected = {"rounded": [3], "DC": [2.5], "proven bound": [2.4, 2.4]}
    assert lines == expected | {"relaxed (not feasible)": [1]}
    assert np.isnan(objective.lines[0].get_ydata()[0]) and measure.get_ylim()[1] < 0.3
