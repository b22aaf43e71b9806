"""Figures of coverage jobs and sweeps."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.lines import Line2D

from hpcsig.report import style
from hpcsig.report.panels import Panel, span, tiles
from hpcsig.report.style import BLUE, FREQUENCY, PALE, SKY, Drawing
from hpcsig.report.tables import run_label
from hpcsig.store.results import Result

_MOST_RUNS = 12


def ranks(result: Result) -> Drawing | None:
    """Where the truth falls in each posterior."""
    if "coverage/rank" not in result:
        return None
    found = result.summary["coverage"]
    sheet, boxes = tiles(len(result.names), 3 if len(result.names) > 4 else 2, 1.1)
    for name, box in zip(result.names, boxes, strict=True):
        counts = np.array(found["parameters"][name]["rank_histogram"])
        expected = counts.mean()
        scatter = 1.96 * math.sqrt(expected * (1 - 1 / len(counts)))
        panel = Panel(sheet, box, (0, 1), (0, 1.1 * max(counts.max(), expected + scatter)))
        panel.band(expected - scatter, expected + scatter, PALE)
        panel.histogram(counts, BLUE)
        panel.frame(f"Rank of true {_symbol(name, result)}", "Fits")
    caption = (
        "The fraction of the posterior that lies below the truth. Honest posteriors give a flat "
        "histogram, with 95% of its bins in the grey band. A U means intervals that are too narrow."
    )
    return Drawing(sheet.finished(), "Rank histograms", caption)


def _symbol(name: str, result: Result) -> str:
    return style.axis_label(name, result.labels)[0].partition(" [")[0]


def coverage(result: Result) -> Drawing | None:
    """How often intervals of each size hold the truth."""
    if "coverage/rank" not in result:
        return None
    reach, levels = np.abs(2 * result["coverage/rank"] - 1), np.linspace(0, 1, 101)
    rows = math.ceil((len(result.names) + 1) / 5)
    figure, (left, right) = style.canvas(1, 2, 3.3 + 0.2 * rows, legend_rows=rows)
    scatter = 196 * np.sqrt(levels * (1 - levels) / len(reach))
    for axes, origin in ((left, 0 * levels), (right, 100 * levels)):
        ideal = 100 * levels - origin
        axes.fill_between(
            100 * levels,
            ideal - scatter,
            ideal + scatter,
            color=PALE,
            linewidth=0,
            label="95% of chance",
        )
        for i, name in enumerate(result.names):
            held = 100 * (reach[:, i, None] <= levels).mean(axis=0)
            look = {"color": style.colours(6)[i % 6], "linestyle": ("-", "--", ":")[i // 6 % 3]}
            axes.plot(100 * levels, held - origin, linewidth=1, label=_symbol(name, result), **look)
    style.label(left, "Interval [%]", "Truth inside [%]")
    style.label(right, "Interval [%]", "Truth inside − interval [%]")
    style.legend(figure, 5)
    return Drawing(
        figure, "Coverage", "Curves below the grey band mean error bars that are too small."
    )


def widths(result: Result) -> Drawing | None:
    """The forecast: the spread of error bars over the prior."""
    if "coverage/rank" not in result:
        return None
    half_widths = (result["coverage/upper_68"] - result["coverage/lower_68"]).T / 2
    sheet, boxes = tiles(len(result.names), 3 if len(result.names) > 4 else 2, 1.1)
    for name, values, box in zip(result.names, half_widths, boxes, strict=True):
        text, factor = style.axis_label(name, result.labels)
        logarithms = np.log10(factor * values[values > 0])
        limits = span(logarithms)
        counts = np.histogram(logarithms, 24, limits)[0]
        panel = Panel(sheet, box, limits, (0, 1.1 * counts.max()))
        panel.histogram(counts, BLUE, SKY)
        panel.frame(f"log₁₀ error of {text}", "Fits")
    return Drawing(
        sheet.finished(),
        "Forecast",
        "Half the width of each 68% interval, over signals drawn from the prior.",
    )


def _runs(result: Result) -> Iterator[tuple[str, dict[str, Any], Any, str]]:
    """Yield the group, summary, colour and label of each run that is shown."""
    runs = result.summary.get("sweep", {}).get("runs", [])[:_MOST_RUNS]
    for index, (run, colour) in enumerate(zip(runs, style.colours(len(runs)), strict=True)):
        yield (
            f"run_{index:03d}",
            run,
            tuple(colour) if len(colour) == 4 else colour,
            style.verbatim(run_label(run["values"])),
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
        texts, factors = zip(*(style.axis_label(name, result.labels) for name in pair), strict=True)
        clouds, truths = [], []
        for own, run, samples, colour in runs:
            if set(pair) <= set(own):
                clouds.append((samples[:, [own.index(name) for name in pair]] * factors, colour))
                truths.append(
                    np.array([run["parameters"][name]["truth"] for name in pair], float) * factors
                )
        extremes = np.vstack(
            [*(np.quantile(cloud, [0.002, 0.998], axis=0) for cloud, _ in clouds), *truths]
        )
        panel = Panel(sheet, box, span(extremes[:, 0]), span(extremes[:, 1]))
        for cloud, colour in clouds:
            panel.regions(cloud[:, 0], cloud[:, 1], [(0.95, colour, None)])
        for x, y in {tuple(truth) for truth in truths if np.isfinite(truth).all()}:
            panel.cross(x, y, "black", 0.7, "--")
        panel.frame(*texts)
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
