"""Figures of coverage jobs."""

import math

import numpy as np

from hpcsig.report.figures import style
from hpcsig.report.figures.panels import span, tiles
from hpcsig.report.figures.style import BLUE, PALE, SKY, Drawing
from hpcsig.store.results import Result


def ranks(result: Result) -> Drawing:
    """Where the truth falls in each posterior."""
    sheet = tiles(len(result.names), 1.1)
    for name in result.names:
        counts = np.array(result.summary["coverage"]["parameters"][name]["rank_histogram"])
        expected = counts.mean()
        scatter = 1.96 * math.sqrt(expected * (1 - 1 / len(counts)))  # of a binomial count, at 95%
        panel = sheet.next_panel((0, 1), (0, 1.1 * max(counts.max(), expected + scatter)))
        panel.band(expected - scatter, expected + scatter, PALE)
        panel.histogram(counts, BLUE)
        panel.x_label = f"Rank of true {_symbol(name, result)}"
        panel.y_label = "Fits"
    caption = (
        "The fraction of the posterior that lies below the truth. Correct posteriors give a flat "
        "histogram, with 95% of its bins in the grey band. A U means intervals that are too narrow."
    )
    return Drawing.of_sheet(sheet, "Rank histograms", caption)


def _symbol(name: str, result: Result) -> str:
    return f"${result.labels[name]['latex']}$"


def coverage(result: Result) -> Drawing:
    """How often intervals of each size hold the truth."""
    # The smallest central interval that holds the truth, for each fit and parameter.
    reach = np.abs(2 * result["coverage/rank"] - 1)
    levels = np.linspace(0, 1, 101)
    rows = math.ceil((len(result.names) + 1) / 5)
    figure, (left, right) = style.canvas(1, 2, 3.3 + 0.2 * rows, legend_rows=rows)
    scatter = 196 * np.sqrt(levels * (1 - levels) / len(reach))  # 1.96 sigma, in per cent
    for axes, origin in ((left, 0 * levels), (right, 100 * levels)):
        ideal = 100 * levels - origin
        style.band(axes, 100 * levels, ideal - scatter, ideal + scatter, PALE, 1, "chance (95%)")
        for i, name in enumerate(result.names):
            held = 100 * (reach[:, i, None] <= levels).mean(axis=0)
            look = {"color": style.colours(6)[i % 6], "linestyle": ("-", "--", ":")[i // 6 % 3]}
            axes.plot(100 * levels, held - origin, linewidth=1, label=_symbol(name, result), **look)
    style.label(left, "Interval [%]", "Truth inside [%]")
    style.label(right, "Interval [%]", "Truth inside − interval [%]")
    style.legend(figure, 5)
    caption = "Curves below the grey band mean error bars that are too small."
    return Drawing(figure, "Coverage", caption)


def widths(result: Result) -> Drawing:
    """The forecast: the spread of error bars over the prior."""
    sheet = tiles(len(result.names), 1.1)
    for i, name in enumerate(result.names):
        scale = style.Scale.of(result.labels[name])
        low, high = (scale(result[f"coverage/{end}_68"][:, i]) for end in ("lower", "upper"))
        logarithms = np.log10((high - low)[high > low] / 2)
        limits = span(logarithms)
        counts = np.histogram(logarithms, 24, limits)[0]
        panel = sheet.next_panel(limits, (0, 1.1 * counts.max()))
        panel.histogram(counts, BLUE, SKY)
        panel.x_label = f"log₁₀ error of {scale.label}"
        panel.y_label = "Fits"
    caption = "Half the width of each 68% interval, over signals drawn from the prior."
    return Drawing.of_sheet(sheet, "Forecast", caption)
