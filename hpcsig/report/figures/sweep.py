"""Figures that set the runs of a sweep side by side."""

import math

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from hpcsig.report.figures import style
from hpcsig.report.figures.panels import Panel, span, tiles
from hpcsig.report.figures.style import FREQUENCY, Drawing
from hpcsig.report.tables.runs import run_labels
from hpcsig.store.results import Result

_MOST_RUNS = 12
_MOST_MODELS = 7


class _Runs:
    """The runs that are drawn: the first of a sweep, or the likeliest if they are ranked.

    `shown` has the group, summary and colour of each. `rows` counts those of the legend.
    """

    def __init__(self, result: Result) -> None:
        runs = result.summary["sweep"]["runs"]
        indices = list(range(len(runs)))[:_MOST_RUNS]
        self._cut = f" Only the first {_MOST_RUNS} of {len(runs)} runs are drawn."
        if models := result.summary.get("comparison", {}).get("models"):
            indices = sorted(range(len(runs)), key=lambda i: models[i]["rank"])[:_MOST_MODELS]
            self._cut = f" Only the {_MOST_MODELS} likeliest models are drawn."
        self._cut *= len(indices) < len(runs)
        labels = [style.verbatim(text) for text in run_labels([run["values"] for run in runs])]
        coloured = list(zip(indices, style.colours(len(indices)), strict=True))
        self.shown = [(f"run_{i:03d}", runs[i], colour) for i, colour in coloured]
        self._key = [Line2D([], [], color=c, linewidth=2, label=labels[i]) for i, c in coloured]
        self._columns = int(np.clip(88 // (max(len(labels[i]) for i in indices) + 7), 1, 4))
        self.rows = math.ceil(len(indices) / self._columns)

    def drawing(self, figure: Figure, title: str, caption: str) -> Drawing:
        """Add the legend, and say if some runs are left out."""
        style.legend(figure, self._columns, self._key)
        return Drawing(figure, title, caption + self._cut)


def contours(result: Result) -> Drawing | None:
    """Each run's 95% regions, for parameters in pairs."""
    sweep = _Runs(result)
    runs = [
        (list(run["parameters"]), run, result[f"{group}/samples"], colour)
        for group, run, colour in sweep.shown
        if "parameters" in run
    ]
    names = list(dict.fromkeys(name for own, *_ in runs for name in own))
    firsts = range(0, len(names), 2) if len(names) > 1 else ()
    pairs = [names[min(i, len(names) - 2) : i + 2] for i in firsts]
    pairs = [pair for pair in pairs if any(set(pair) <= set(own) for own, *_ in runs)]
    if not pairs:
        return None
    sheet, boxes = tiles(len(pairs), 2.0, most=2, head=0.25 + 0.2 * sweep.rows)
    for pair, box in zip(pairs, boxes, strict=True):
        having = [entry for entry in runs if set(pair) <= set(entry[0])]
        scales = {n: style.Scale.of(result.labels[n] | having[0][1]["parameters"][n]) for n in pair}
        clouds, truths = [], []
        for own, run, samples, colour in having:
            placed = [scale(samples[:, own.index(name)]) for name, scale in scales.items()]
            clouds.append((np.column_stack(placed), colour))
            truths.append([scale(run["parameters"][n]["truth"]) for n, scale in scales.items()])
        ends = [np.quantile(cloud, [0.002, 0.998], axis=0) for cloud, _ in clouds]
        extremes = np.vstack([*ends, *truths])
        panel = Panel(sheet, box, span(extremes[:, 0]), span(extremes[:, 1]))
        for cloud, colour in clouds:
            panel.regions(cloud[:, 0], cloud[:, 1], [(0.95, colour, None)])
        for x, y in {tuple(map(float, truth)) for truth in truths if np.isfinite(truth).all()}:
            panel.cross(x, y, "black", 0.7, "--")
        panel.frame(scales[pair[0]].label, scales[pair[1]].label)
    caption = "The 95% region of each run. Dashes mark the truth, if known."
    return sweep.drawing(sheet.finished(), "Constraints", caption)


def bands(result: Result) -> Drawing:
    """Each run's band in frequency."""
    sweep = _Runs(result)
    figure, (upper, lower) = style.canvas(2, 1, 4.8 + 0.2 * sweep.rows, legend_rows=sweep.rows)
    for group, run, colour in sweep.shown:
        if f"{group}/median" in result:
            centre = result[f"{group}/median"]
            low, high = result[f"{group}/lower_95"], result[f"{group}/upper_95"]
        elif f"{group}/signal_mean" not in result:  # signal.model: none
            centre = low = high = 0 * result[f"{group}/frequency"]
        else:
            level = run.get("calibration", {}).get("sigma_95", 1.96)
            centre, reach = result[f"{group}/signal_mean"], level * result[f"{group}/signal_error"]
            low, high = centre - reach, centre + reach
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
