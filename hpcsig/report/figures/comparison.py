"""Figures of a comparison of models."""

import numpy as np

from hpcsig.report.figures import style
from hpcsig.report.figures.style import BLUE, FREQUENCY, GREEN, PALE, SKY, VERMILION, Drawing
from hpcsig.report.tables.comparison import WAYS, ranked
from hpcsig.store.results import Result

_MOST_BARS = 24
_MOST_CURVES = 4


def odds(result: Result) -> Drawing:
    """Each model's ln odds against the best, under its own priors and others."""
    models = ranked(result.summary["comparison"]["models"])[:_MOST_BARS]
    figure, (axes,) = style.canvas(height=1.3 + 0.24 * len(models), legend_rows=1)
    box = axes.get_position()
    axes.set_position((0.46, box.y0, 0.51, box.height))
    rows = np.arange(len(models))
    under_your_priors = [-model["ln_odds"] for model in models]
    axes.plot(under_your_priors, rows, "o", color=BLUE, ms=6, label="Your priors", zorder=3)
    for (way, text), marker, colour in zip(WAYS.items(), "<>", (VERMILION, GREEN), strict=True):
        if way in models[0]:
            behind = -np.array([model[way]["ln_odds"] for model in models], dtype=float)
            axes.plot(behind, rows, marker, color=colour, ms=6, markerfacecolor="none", label=text)
    axes.set_xscale("symlog", linthresh=5)
    axes.set_xlim(-0.4, max(1.3 * axes.dataLim.x1, 5.0))
    ticks = [tick for tick in (0, 2.5, 5, 10, 30, 100, 1e3, 1e4, 1e5) if tick < axes.get_xlim()[1]]
    axes.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
    axes.set_yticks(rows, [style.verbatim(model["name"][:56]) for model in models], fontsize=8.5)
    axes.set_ylim(len(models) - 0.5, -0.5)
    axes.grid(color=PALE, linewidth=0.6)
    style.label(axes, "ln Z below the best", "")
    style.legend(figure, 3)
    caption = (
        "How far each model's ln evidence lies below the best. The axis is linear up to 5, which "
        "is odds of 150 to 1, and logarithmic beyond."
    )
    return Drawing(figure, "Odds", caption)


def average(result: Result) -> Drawing:
    """The signal's band, averaged over the models."""
    models = result.summary["comparison"]["models"]
    frequency = result["comparison/frequency"]
    leading = np.argsort([model["rank"] for model in models], kind="stable")[:_MOST_CURVES]
    rows = len(leading) + 2
    figure, (axes,) = style.canvas(height=3.4 + 0.2 * rows, legend_rows=rows)
    for level, colour, alpha in ((95, SKY, 0.35), (68, BLUE, 0.4)):
        low, high = (1e3 * result[f"comparison/{end}_{level}"] for end in ("lower", "upper"))
        style.band(axes, frequency, low, high, colour, alpha, f"{level}%, over all the models")
    for index, colour in zip(leading, ("black", VERMILION, GREEN, style.PURPLE), strict=False):
        label = style.verbatim(f"{models[index]['name']} ({models[index]['probability']:.1%})")
        median = 1e3 * result["comparison/model_median"][index]
        axes.plot(frequency, median, color=colour, linewidth=1, label=label)
    style.label(axes, FREQUENCY, "Signal [mK]")
    style.legend(figure, 1)
    caption = (
        "Each model's posterior, weighted by its probability. The lines are the medians of the "
        "likeliest models; one with no signal counts as zero."
    )
    return Drawing(figure, "The signal, averaged over the models", caption)
