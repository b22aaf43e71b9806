"""Figures that set the runs of a sweep side by side."""

import math
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcsig.report.figures import style
from hpcsig.report.figures.panels import Pen, Sheet, span, tiles
from hpcsig.report.figures.style import FREQUENCY, Drawing
from hpcsig.report.tables.runs import run_labels
from hpcsig.store.results import Result

_MOST_RUNS = 12
_MOST_MODELS = 7


class _Run(NamedTuple):
    """A run's group in the result, its section of the summary, and its colour."""

    group: str
    summary: dict[str, Any]
    colour: Any


class _Runs:
    """The runs that are `shown`: the first of a sweep, or the likeliest if they are ranked.

    `rows` counts those of the legend.
    """

    def __init__(self, result: Result) -> None:
        runs = result.summary["sweep"]["runs"]
        models = result.summary.get("comparison", {}).get("models")
        if models:
            indices = sorted(range(len(runs)), key=lambda i: models[i]["rank"])[:_MOST_MODELS]
            remark = f" Only the {_MOST_MODELS} likeliest models are drawn."
        else:
            indices = list(range(len(runs)))[:_MOST_RUNS]
            remark = f" Only the first {_MOST_RUNS} of {len(runs)} runs are drawn."
        self._remark = remark if len(indices) < len(runs) else ""
        labels = [style.verbatim(text) for text in run_labels([run["values"] for run in runs])]
        self.shown = []
        self._handles = []
        for index, colour in zip(indices, style.colours(len(indices)), strict=True):
            self.shown.append(_Run(f"run_{index:03d}", runs[index], colour))
            self._handles.append(Line2D([], [], color=colour, linewidth=2, label=labels[index]))
        # A row of the legend holds 88 characters, and each entry's line takes the room of 7.
        longest = max(len(labels[index]) for index in indices)
        self._columns = int(np.clip(88 // (longest + 7), 1, 4))
        self.rows = math.ceil(len(indices) / self._columns)

    def drawing(
        self, figure: Figure, title: str, caption: str, sheet: Sheet | None = None
    ) -> Drawing:
        """Add the legend, and say if some runs are left out."""
        style.legend(figure, self._columns, self._handles)
        return Drawing(figure, title, caption + self._remark, sheet)


def contours(result: Result) -> Drawing | None:
    """Each run's 95% regions, for parameters in pairs."""
    sweep = _Runs(result)
    names = list(dict.fromkeys(name for run in sweep.shown for name in _names(run)))
    runs_by_pair = {}
    for first in range(0, len(names), 2) if len(names) > 1 else ():
        first = min(first, len(names) - 2)  # an odd one at the end pairs with the one before
        pair = names[first], names[first + 1]
        runs = [run for run in sweep.shown if set(pair) <= set(_names(run))]
        if runs:
            runs_by_pair[pair] = runs
    if not runs_by_pair:
        return None
    sheet = tiles(len(runs_by_pair), 2.0, most=2, head=0.25 + 0.2 * sweep.rows)
    for pair, runs in runs_by_pair.items():
        _add_pair(sheet, result, pair, runs)
    caption = "The 95% region of each run. Dashes mark the truth, if known."
    return sweep.drawing(sheet.figure, "Constraints", caption, sheet)


def _names(run: _Run) -> list[str]:
    return list(run.summary.get("parameters", ()))


def _add_pair(sheet: Sheet, result: Result, pair: tuple[str, str], runs: list[_Run]) -> None:
    """Add a panel for two parameters, with a contour for each of `runs`."""
    summaries = runs[0].summary["parameters"]
    scales = {name: style.Scale.of(result.labels[name] | summaries[name]) for name in pair}
    clouds = []  # each (2, samples)
    truths = []
    for run in runs:
        samples = dict(zip(_names(run), result[f"{run.group}/samples"].T, strict=True))
        clouds.append(np.array([scales[name](samples[name]) for name in pair]))
        truths.append([scales[name](run.summary["parameters"][name]["truth"]) for name in pair])
    ends = [np.quantile(cloud, [0.002, 0.998], axis=1) for cloud in clouds]
    extremes = np.vstack(ends + truths)
    panel = sheet.next_panel(span(extremes[:, 0]), span(extremes[:, 1]))
    for (x, y), run in zip(clouds, runs, strict=True):
        panel.outlined_region(x, y, 0.95, Pen(run.colour, 1.3))
    for x, y in np.unique(truths, axis=0):
        if np.isfinite([x, y]).all():
            panel.cross(x, y)
    panel.x_label = scales[pair[0]].label
    panel.y_label = scales[pair[1]].label


def bands(result: Result) -> Drawing:
    """Each run's band in frequency."""
    sweep = _Runs(result)
    figure, (upper, lower) = style.canvas(2, 1, 4.8 + 0.2 * sweep.rows, legend_rows=sweep.rows)
    for group, run, colour in sweep.shown:
        if f"{group}/median" in result:
            centre = result[f"{group}/median"]
            low = result[f"{group}/lower_95"]
            high = result[f"{group}/upper_95"]
        elif f"{group}/signal_mean" not in result:  # signal.model: none
            centre = low = high = 0 * result[f"{group}/frequency"]
        else:
            level = run.get("calibration", {}).get("sigma_95", 1.96)
            centre = result[f"{group}/signal_mean"]
            reach = level * result[f"{group}/signal_error"]
            low = centre - reach
            high = centre + reach
        frequency = result[f"{group}/frequency"]
        reference = result.datasets.get(f"{group}/truth", centre)
        for axes, origin in ((upper, 0.0), (lower, reference)):
            edges = 1e3 * (low - origin), 1e3 * (high - origin)
            style.band(axes, frequency, *edges, colour, 0.25, "")
            axes.plot(frequency, np.transpose(edges), color=colour, linewidth=0.7)
        if f"{group}/truth" in result:
            upper.plot(frequency, 1e3 * reference, "k--", linewidth=0.8)
    lower.axhline(0, color="black", linestyle="--", linewidth=0.8)
    style.label(upper, "", "Signal [mK]")
    origin_name = "truth" if f"{group}/truth" in result else "own centre"
    style.label(lower, FREQUENCY, f"Minus {origin_name} [mK]")
    caption = (
        "The 95% band of each run: from its chains, or from its linear fit if it has no model."
    )
    return sweep.drawing(figure, "The signal", caption)


def noise(result: Result) -> Drawing:
    """Each run's noise level."""
    sweep = _Runs(result)
    figure, (axes,) = style.canvas(height=3.2 + 0.2 * sweep.rows, legend_rows=sweep.rows)
    for group, _, colour in sweep.shown:
        axes.plot(result[f"{group}/frequency"], 1e3 * result[f"{group}/noise"], color=colour)
    style.logarithmic(axes, "y")
    style.label(axes, FREQUENCY, "Noise in a channel [mK]")
    caption = (
        "The 1σ noise of the spectra that carry the signal, combined. Runs with equal noise "
        "overlap."
    )
    return sweep.drawing(figure, "Noise levels", caption)
