"""Figures that set the runs of a sweep side by side."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from hpcsig.report.figures import style
from hpcsig.report.figures.panels import Panel, span, tiles
from hpcsig.report.figures.style import FREQUENCY, Drawing
from hpcsig.report.tables.runs import run_labels
from hpcsig.store.results import Result

_MOST_RUNS = 12
_MOST_MODELS = 7


def _runs(result: Result) -> Iterator[tuple[str, dict[str, Any], Any, str]]:
    """Yield the group, summary, colour and label of each run that is shown."""
    runs = result.summary.get("sweep", {}).get("runs", [])
    labels = run_labels([run["values"] for run in runs]) if runs else []
    shown = list(range(len(runs)))[:_MOST_RUNS]
    if models := result.summary.get("comparison", {}).get("models"):
        shown = sorted(range(len(runs)), key=lambda i: models[i]["rank"])[:_MOST_MODELS]
    for index, colour in zip(shown, style.colours(len(shown)), strict=True):
        yield (
            f"run_{index:03d}",
            runs[index],
            tuple(colour) if len(colour) == 4 else colour,
            style.verbatim(labels[index]),
        )


def _key(result: Result) -> tuple[list[Line2D], int, int]:
    """Return the legend's handles, columns and rows."""
    handles = [
        Line2D([], [], color=colour, linewidth=2, label=text)
        for _, _, colour, text in _runs(result)
    ]
    columns = int(np.clip(88 // (max(len(str(h.get_label())) for h in handles) + 7), 1, 4))
    return handles, columns, math.ceil(len(handles) / columns)


def _shown(result: Result) -> str:
    count = len(result.summary["sweep"]["runs"])
    if "comparison" in result.summary:
        return f" Only the {_MOST_MODELS} likeliest models are drawn." * (count > _MOST_MODELS)
    return f" Only the first {_MOST_RUNS} of {count} runs are drawn." * (count > _MOST_RUNS)


def contours(result: Result) -> Drawing | None:
    """Each run's 95% regions, for parameters in pairs."""
    runs = [
        (list(run["parameters"]), run, result[f"{group}/samples"], colour)
        for group, run, colour, _ in _runs(result)
        if "parameters" in run
    ]
    if not runs:
        return None
    names = list(dict.fromkeys(name for own, *_ in runs for name in own))
    pairs = [
        pair
        for i in range(0, len(names), 2)
        if len(pair := names[min(i, len(names) - 2) : i + 2]) == 2
    ]
    pairs = [pair for pair in pairs if any(set(pair) <= set(own) for own, *_ in runs)]
    if not pairs:
        return None
    handles, columns, rows = _key(result)
    sheet, boxes = tiles(len(pairs), 2, 2.0, head=0.25 + 0.2 * rows)
    for pair, box in zip(pairs, boxes, strict=True):
        having = [entry for entry in runs if set(pair) <= set(entry[0])]
        scales = {n: style.Scale.of(result.labels[n] | having[0][1]["parameters"][n]) for n in pair}
        clouds, truths = [], []
        for own, run, samples, colour in having:
            placed = [scale(samples[:, own.index(name)]) for name, scale in scales.items()]
            clouds.append((np.column_stack(placed), colour))
            truths.append([scale(run["parameters"][n]["truth"]) for n, scale in scales.items()])
        extremes = np.vstack(
            [*(np.quantile(cloud, [0.002, 0.998], axis=0) for cloud, _ in clouds), *truths]
        )
        panel = Panel(sheet, box, span(extremes[:, 0]), span(extremes[:, 1]))
        for cloud, colour in clouds:
            panel.regions(cloud[:, 0], cloud[:, 1], [(0.95, colour, None)])
        for x, y in {tuple(map(float, truth)) for truth in truths if np.isfinite(truth).all()}:
            panel.cross(x, y, "black", 0.7, "--")
        panel.frame(scales[pair[0]].label, scales[pair[1]].label)
    style.legend(sheet.figure, columns, handles)
    return Drawing(
        sheet.finished(),
        "Constraints",
        "The 95% region of each run. Dashes mark the truth, if known." + _shown(result),
    )


def bands(result: Result) -> Drawing | None:
    """Each run's band in frequency."""
    if "sweep" not in result.summary:
        return None
    handles, columns, rows = _key(result)
    figure, (upper, lower) = style.canvas(2, 1, 4.8 + 0.2 * rows, legend_rows=rows)
    for group, run, colour, _ in _runs(result):
        if f"{group}/median" in result:
            centre, low, high = (
                result[f"{group}/{name}"] for name in ("median", "lower_95", "upper_95")
            )
        elif f"{group}/signal_mean" not in result:  # signal.model: none
            centre = low = high = 0 * result[f"{group}/frequency"]
        else:
            reach = (
                run.get("calibration", {}).get("sigma_95", 1.96) * result[f"{group}/signal_error"]
            )
            low, high = (centre := result[f"{group}/signal_mean"]) - reach, centre + reach
        frequency, reference = (
            result[f"{group}/frequency"],
            result.datasets.get(f"{group}/truth", centre),
        )
        for axes, origin in ((upper, 0.0), (lower, reference)):
            edges = 1e3 * (low - origin), 1e3 * (high - origin)
            axes.fill_between(frequency, *edges, color=colour, alpha=0.25, linewidth=0)
            axes.plot(frequency, np.transpose(edges), color=colour, linewidth=0.7)
        if f"{group}/truth" in result:
            upper.plot(frequency, 1e3 * reference, "k--", linewidth=0.8)
    lower.axhline(0, color="black", linestyle="--", linewidth=0.8)
    style.label(upper, "", "Signal [mK]")
    style.label(
        lower, FREQUENCY, f"Minus {'truth' if f'{group}/truth' in result else 'own centre'} [mK]"
    )
    style.legend(figure, columns, handles)
    caption = (
        "The 95% band of each run: from its chains, or from its linear fit if it has no model."
    )
    return Drawing(figure, "The signal", caption + _shown(result))


def noise(result: Result) -> Drawing | None:
    """Each run's noise level."""
    if "sweep" not in result.summary:
        return None
    handles, columns, rows = _key(result)
    figure, (axes,) = style.canvas(height=3.2 + 0.2 * rows, legend_rows=rows)
    for group, _, colour, _ in _runs(result):
        axes.plot(result[f"{group}/frequency"], 1e3 * result[f"{group}/noise"], color=colour)
    style.logarithmic(axes, "y")
    style.label(axes, FREQUENCY, "Noise in a channel [mK]")
    style.legend(figure, columns, handles)
    caption = (
        "The 1σ noise of the spectra that carry the signal, combined. Runs with equal noise "
        "overlap."
    )
    return Drawing(figure, "Noise levels", caption + _shown(result))
