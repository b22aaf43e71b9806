"""The figure of several data sets: what each finds alone, beside the joint fit."""

import numpy as np
from matplotlib.ticker import MaxNLocator

from hpcsig.report.figures import style
from hpcsig.report.figures.style import PALE, Drawing
from hpcsig.report.tables.datasets import signal_parameters
from hpcsig.store.results import Result

_COLUMNS = 4


def agreement(result: Result) -> Drawing | None:
    """Each data set's own intervals, and the joint ones."""
    names = signal_parameters(result.summary)
    if not names:
        return None
    fits = result.summary["datasets"] | {"all together": result.summary}
    colours = [*style.colours(len(fits) - 1), "black"]
    figure, panels = style.panels_in_rows(len(names), _COLUMNS, 0.3 + 0.24 * len(fits), 0.15, 0.15)
    for position, (axes, name) in enumerate(zip(panels, names, strict=True)):
        together = result.summary["parameters"][name]
        scale = style.Scale.of(result.labels[name] | together)
        axes.axvspan(*scale(together["interval_68"]), color=PALE, linewidth=0)
        for row, (fit, colour) in enumerate(zip(fits.values(), colours, strict=True)):
            parameter = fit["parameters"][name]
            for level, width in ((95, 0.9), (68, 2.6)):
                interval = scale(parameter[f"interval_{level}"])
                axes.plot(interval, [row, row], color=colour, linewidth=width)
            axes.plot(scale(parameter["median"]), row, "o", color=colour, markersize=5)
        if together["truth"] is not None:
            axes.axvline(scale(together["truth"]), color="black", linestyle="--", linewidth=0.8)
        axes.set_yticks(np.arange(len(fits)), list(fits))
        axes.tick_params(labelleft=position % _COLUMNS == 0)
        axes.set(ylim=(len(fits) - 0.4, -0.6), xmargin=0.06)
        axes.xaxis.set_major_locator(MaxNLocator(3))
        style.label(axes, scale.label, "")
    caption = (
        "The 68% and 95% intervals of each data set alone. Grey is the joint 68% interval, and "
        "dashes mark the truth, if known."
    )
    return Drawing(figure, "Do the data sets agree?", caption)
