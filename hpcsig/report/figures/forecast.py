"""Figures of a forecast: its budget, its errors against time, and its designs."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from hpcsig.report.figures import style
from hpcsig.report.figures.style import BLUE, GREY, PALE, SKY, VERMILION, Drawing
from hpcsig.report.tables.forecast import budget_rows, ranked, shortened, signal_names
from hpcsig.report.tables.parameters import display_unit
from hpcsig.report.tables.runs import briefly, run_labels
from hpcsig.store.results import Result

_BEST = 12  # designs that get a bar


def _axis(result: Result, name: str) -> tuple[str, float]:
    """Return the label of a parameter's error, and the factor to its unit."""
    unit, factor = display_unit(result.summary["forecast"]["parameters"][name]["unit"])
    symbol = f"${result.labels[name]['latex']}$" if name in result.labels else style.verbatim(name)
    return style.with_unit(f"Error on {symbol}", unit), factor


def budget(result: Result) -> Drawing | None:
    """Each parameter's error, if each thing were known."""
    forecast = result.summary["forecast"]
    if "budget" not in forecast:
        return None
    rows = budget_rows(forecast)
    names = signal_names(forecast)
    figure, panels = style.panels_in_rows(len(names), 4, 0.2 + 0.24 * len(rows), 0.25, 0.18)
    # The design as it is comes first; all but the noise known, and no noise, come last.
    colours = [GREY] + [BLUE] * (len(rows) - 3) + [SKY, VERMILION]
    for position, (axes, name) in enumerate(zip(panels, names, strict=True)):
        text, factor = _axis(result, name)
        errors = [factor * row[name] for row in rows.values()]
        axes.barh(list(rows), errors, 0.7, color=colours)
        axes.axvline(errors[0], color=GREY, linestyle=":", linewidth=0.8)
        axes.set(ylim=(len(rows) - 0.4, -0.6), xlim=(0, 1.08 * max(errors)))
        axes.tick_params(labelleft=position % 4 == 0)
        axes.xaxis.set_major_locator(MaxNLocator(2))
        axes.xaxis.set_major_formatter("{x:g}")
        style.label(axes, text, "")
    caption = "The shorter a blue bar, the more there is to gain from knowing that thing."
    return Drawing(figure, "The error budget", caption)


def hours(result: Result) -> Drawing | None:
    """Each parameter's error against the time spent observing."""
    forecast = result.summary["forecast"]
    time = forecast.get("time")
    if not time:
        return None
    names = signal_names(forecast)
    now = time["hours"] or 1.0
    figure, panels = style.panels_in_rows(len(names), 2 if len(names) <= 4 else 3, 1.6, 0.115, 0.42)
    factors = np.array(time["factors"])
    for axes, name in zip(panels, names, strict=True):
        text, factor = _axis(result, name)
        errors = factor * np.array(time["std"][name])
        present = np.abs(np.log(factors)).argmin()
        axes.plot(now * factors, errors, color=BLUE)
        axes.plot(now, errors[present], "o", color=BLUE, markersize=5)
        shown = [errors.min(), errors.max()]
        target = forecast["target"].get(name)
        if target:
            shown.append(factor * target["std"])
            axes.axhline(shown[-1], color=VERMILION, linestyle="--", linewidth=0.9)
            if target["reachable"]:
                axes.plot(now * target["factor"], shown[-1], "o", color=VERMILION, markersize=5)
        axes.plot(now * factors, errors[present] / np.sqrt(factors), ":", color=GREY, linewidth=0.9)
        axes.set(xlim=now * factors[[0, -1]], ylim=(min(shown) / 1.5, 1.5 * max(shown)))
        for which in "xy":
            style.logarithmic(axes, which)
        axes.xaxis.set_major_locator(LogLocator(numticks=4))
        style.label(axes, "Hours" if time["hours"] else "Time, over that of these data", text)
    caption = "The blue point is the present design. Dots show the errors if only noise mattered."
    if forecast["target"]:
        caption += " Orange is the target."
    return Drawing(figure, "Errors against time", caption)


def designs(result: Result) -> Drawing | None:
    """The best designs, and the errors of all of them against each swept key."""
    forecast = result.summary["forecast"]
    every = forecast.get("designs")
    if not every:
        return None
    name = forecast["rank_by"]
    best = ranked(every)[:_BEST]
    keys = list(every[0]["values"])
    text, factor = _axis(result, name)
    errors = factor * np.array([d["parameters"].get(name, {}).get("std") for d in every], float)
    rows = math.ceil(len(keys) / 3)
    upper = 0.2 + 0.22 * len(best)  # the height of the bars' panel, in inches
    height = upper + 0.8 + 2.4 * rows
    figure = Figure(figsize=(7.2, height))
    labels = [style.verbatim(label) for label in run_labels([d["values"] for d in every])]
    left = min(0.04 + 0.0085 * max(len(labels[index]) for index in best), 0.65)
    axes = figure.add_axes((left, 1 - (upper + 0.1) / height, 0.97 - left, upper / height))
    axes.barh(range(len(best)), errors[best], 0.7, color=[_colour(every[i]) for i in best])
    axes.set_yticks(range(len(best)), [labels[index] for index in best], fontsize=8)
    axes.set(ylim=(len(best) - 0.4, -0.6), xlim=(0, 1.05 * np.nanmax(errors[best])))
    style.label(axes, text, "")

    margins = {"left": 0.115, "right": 0.97, "bottom": 0.7 / height, "top": 2.4 * rows / height}
    grid = figure.add_gridspec(rows, min(len(keys), 3), wspace=0.1, hspace=0.45, **margins)
    for position, key in enumerate(keys):
        axes = figure.add_subplot(grid[position])
        _against(axes, briefly(key, [design["values"][key] for design in every]), errors)
        axes.tick_params(labelleft=position % 3 == 0)
        style.label(axes, style.verbatim(shortened(key)), text if position % 3 == 0 else "")
    caption = (
        f"Above: the best {len(best)} of {len(every):,} designs, pale where the Gaussian "
        "approximation fails. Below: every design, with a line through the best at each value."
    )
    return Drawing(figure, "The designs", caption)


def _colour(design: dict[str, Any]) -> str:
    return BLUE if design["gaussian"] else PALE


def _against(axes: Axes, values: list[str], errors: Any) -> None:
    kinds = list(dict.fromkeys(values))
    places = np.array([kinds.index(value) for value in values])
    axes.plot(places, errors, "o", color=SKY, alpha=0.6, markeredgewidth=0, markersize=4)
    axes.plot([np.fmin.reduce(errors[places == i]) for i in range(len(kinds))], "o-", color=BLUE)
    shown = range(0, len(kinds), -(-len(kinds) // 7))
    is_long = sum(len(kinds[i]) for i in shown) > 24
    look: dict[str, Any] = {"rotation": 25, "ha": "right"} if is_long else {}
    axes.set_xticks(shown, [style.verbatim(kinds[i])[-16:] for i in shown], fontsize=8, **look)
    axes.set(xlim=(-0.4, len(kinds) - 0.6), ylim=(np.nanmin(errors) / 1.3, 1.3 * np.nanmax(errors)))
    style.logarithmic(axes, "y")
