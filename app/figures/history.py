"""The course of a run, step by step."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator
from matplotlib.transforms import offset_copy

from app.core.arrays import Floats
from app.figures import page
from app.figures.colours import PlainTicks, power_of_ten
from app.figures.tables import read_result, result_folders, title_of

_PHASES = {
    "start": ("#999999", "s", "start"),
    "exchange": ("#0072b2", "o", "exchange"),
    "dc": ("#d55e00", "D", "DC"),
    "l1": ("#009e73", "^", "L1"),
    "weight": ("#56b4e9", "v", "L1 weight"),
    "relax": ("#7b3294", "o", "relaxed (not feasible)"),
    "fit": ("#e69f00", "o", "fit"),
    "round": ("#009e73", "s", "rounded"),
}
_BOUNDS: dict[str, dict[str, Any]] = {
    "lower_bound": {"color": page.INK, "linestyle": ":", "label": "without a budget"},
    "bound": {"color": "#7b3294", "linewidth": 0.8, "label": "proven bound"},
}


def draw_histories(folder: Path) -> Iterator[Path]:
    for each in result_folders(folder):
        yield page.save(history_figure(read_result(each)), each / "history.png")


def history_figure(summary: dict[str, Any]) -> Figure:
    history = summary["history"]
    steps = np.arange(len(history["phase"]))
    figure = page.blank(*((10.0, 6.0) if len(steps) else (6.7, 1.5)), arranged=False)
    figure.suptitle(title_of(summary), parse_math=False, x=0.57 if len(steps) else 0.5)
    if len(steps) == 0:
        figure.text(0.5, 0.4, "This run took no step.", ha="center", color=page.GREY)
        return figure
    # Fixed places: arranging them would take longer than drawing. Spare margins are cropped.
    places = {"left": 0.175, "right": 0.98, "bottom": 0.14, "top": 0.87}
    axes = figure.subplots(2, 2, sharex=True, gridspec_kw=places | {"wspace": 0.24, "hspace": 0.14})
    (objective, distance), (measure, work) = axes
    for axis in (objective.yaxis, measure.yaxis, measure.xaxis):
        axis.set_major_formatter(PlainTicks())

    _by_phase(objective, history, history["objective"])
    objective.set_ylabel("objective")
    objective.yaxis.get_offset_text().set_horizontalalignment("right")  # clear of the levels
    low, high = objective.get_ylim()
    for key, style in _BOUNDS.items():
        bound = summary.get(key)
        if bound is not None and bound > low - (high - low):  # one far off would flatten the curve
            objective.axhline(bound, **style)

    # The gains on fine levels are too small to see in the objective itself.
    final = summary.get("objective")
    gap = np.abs(history["objective"] - (history["objective"][-1] if final is None else final))
    gap[gap <= 1e-13 * np.abs(history["objective"])] = np.nan
    distance.set_ylabel("|objective − final objective|")
    if np.isfinite(gap).any():
        distance.set_yscale("log")
        distance.minorticks_off()
        distance.yaxis.set_major_formatter(lambda value, _: power_of_ten(round(np.log10(value))))
        low, high = np.log10([np.nanmin(gap) / 1.3, np.nanmax(gap) * 1.3])
        if high - low < 2:  # or it might show no power of ten
            distance.set_ylim(10 ** np.floor(low), 10 ** np.ceil(high))
        _by_phase(distance, history, gap)
    else:
        distance.set_yticks([])
        distance.text(0.5, 0.5, "zero at every step", ha="center", transform=distance.transAxes)

    # A relaxed point is spread over shares of the sites, and has no support to speak of.
    relaxed = history["phase"] == "relax"
    _by_phase(measure, history, np.where(relaxed, np.nan, history["support_measure"]))
    budget = measure.plot(history["K"], "--", color=page.INK, linewidth=0.8, label="budget $K$")
    measure.set_ylabel("measure of the support")
    measure.set_ylim(0, 1.05 * measure.get_ylim()[1])

    work.plot(history["linear_iterations"], ".-", color="#cc79a7", markersize=3, label="linear")
    work.plot(history["newton_iterations"], ".-", color=page.INK, markersize=3, label="Newton")
    work.set_yscale("symlog", linthresh=1, linscale=0.4)
    work.yaxis.set_major_formatter("{x:g}")
    work.set_ylim(0, 3 * max(work.get_ylim()[1], 3))
    work.set_ylabel("iterations so far")
    work.legend(ncols=2, loc="upper left")

    for ax in axes[1]:
        ax.set_xlabel("step")
        ax.set_xlim(-0.5 - len(steps) / 100, len(steps) * 1.01 - 0.5)
        ax.xaxis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    _mark_levels(axes, history["level"])
    handles = objective.get_legend_handles_labels()[0] + budget
    figure.legend(handles=handles, loc="lower center", bbox_to_anchor=(0.57, 0), ncols=7)
    return figure


def _by_phase(ax: Axes, history: dict[str, Any], values: Floats) -> None:
    phases = history["phase"]
    steps = np.arange(len(phases), dtype=float)
    # A new start does not continue the line of the one before.
    fresh = 1 + np.flatnonzero((phases[1:] == "start") & (phases[:-1] != "start"))
    feasible = np.where(phases == "relax", np.nan, values)
    line = (np.insert(column, fresh, np.nan) for column in (steps, feasible))
    ax.plot(*line, color="#bbbbbb", linewidth=0.8)
    size = 3.5 if len(steps) < 100 else 2
    for index, phase in enumerate(dict.fromkeys(phases)):
        colour, marker, label = _PHASES.get(phase, (f"C{index}", "x", phase))
        here = phases == phase
        style: dict[str, Any] = {"color": colour, "markersize": size, "label": label}
        if phase == "relax":
            style |= {"markerfacecolor": "none", "markersize": 1.5 * size}
        ax.plot(steps[here], values[here], marker, **style)


def _mark_levels(axes: np.ndarray, levels: Floats) -> None:
    """Shade every other level, and number the levels along the top."""
    changes = 1 + np.flatnonzero(np.abs(np.diff(levels)) > 0)
    if len(changes) == 0:
        return
    borders = np.concatenate([[0], changes, [len(levels)]]) - 0.5
    for ax in axes.flat:
        for left, right in zip(borders[1::2], borders[2::2], strict=False):
            ax.axvspan(left, right, color="#f0f0f0", linewidth=0, zorder=0)
    middles = (borders[:-1] + borders[1:]) / 2
    names = [f"{level:g}" for level in levels[np.append(0, changes)]]
    roomy = np.flatnonzero(np.diff(borders) > len(levels) / 50)
    for ax in axes[0]:
        above = offset_copy(ax.get_xaxis_transform(), ax.figure, y=4, units="points")
        for index in roomy:
            ax.text(middles[index], 1, names[index], transform=above, ha="center", fontsize=8)
        ax.set_title("level", fontsize=9, y=1, pad=17)
