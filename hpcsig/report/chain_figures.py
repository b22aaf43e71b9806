"""Figures of the chains."""

import itertools

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcsig.arrays import spread_indices
from hpcsig.report import style
from hpcsig.report.panels import Panel, Sheet, span, tiles
from hpcsig.report.style import BLUE, GREEN, GREY, PALE, SKY, VERMILION, Drawing
from hpcsig.store.results import Result

_CHI_95 = 2.4477  # the radius that holds 95% of a two-dimensional Gaussian
_LIGHT = "#A8D4EE"


def triangle(result: Result) -> Drawing | None:
    """The posterior of each parameter and each pair."""
    if not result.posterior:
        return None
    names, factors = zip(
        *(style.axis_label(name, result.labels) for name in result.names), strict=True
    )
    samples = [
        factor * draws.ravel()
        for factor, draws in zip(factors, result.posterior.values(), strict=True)
    ]
    known = [result.summary["parameters"][name]["truth"] for name in result.names]
    truth = [
        None if value is None else factor * value
        for factor, value in zip(factors, known, strict=True)
    ]
    centre = [
        np.median(values) if true is None else true
        for values, true in zip(samples, truth, strict=True)
    ]
    noise = result["start/noise_only_covariance"] * np.outer(factors, factors)
    limits = [
        span(np.quantile(values, [5e-4, 1 - 5e-4]), true)
        for values, true in zip(samples, truth, strict=True)
    ]

    count = len(names)
    step = float(np.clip(7.0 / count, 1.0, 2.4))
    sheet = Sheet(max(1.0 + count * step, 5.0), 0.9 + count * step + 1.1 * (count < 3))
    angle = np.linspace(0, 2 * np.pi, 200)
    for i, j in itertools.combinations_with_replacement(range(count), 2):
        box = 0.9 + i * step, 0.8 + (count - 1 - j) * step, step - 0.06, step - 0.06
        if i == j:
            heights = np.histogram(samples[i], 30, limits[i])[0]
            panel = Panel(sheet, box, limits[i], (0, 1.1 * heights.max()))
            panel.histogram(heights, BLUE, _LIGHT)
        else:
            panel = Panel(sheet, box, limits[i], limits[j])
            panel.regions(samples[i], samples[j], [(0.95, None, _LIGHT), (0.68, None, BLUE)])
            ring = (
                _CHI_95
                * np.linalg.cholesky(noise[np.ix_([i, j], [i, j])])
                @ [np.cos(angle), np.sin(angle)]
            )
            panel.line(centre[i] + ring[0], centre[j] + ring[1], VERMILION, 1.1)
        panel.cross(truth[i], truth[j] if i < j else None, "black", 0.7, "--")
        panel.frame(
            names[i] if j == count - 1 else None, names[j] if i == 0 < j else None, slant=True
        )
    handles = [
        Patch(color=BLUE, label="68%"),
        Patch(color=_LIGHT, label="95%"),
        Line2D([], [], color=VERMILION, label="95%, noise alone (Fisher)"),
    ]
    if truth[0] is not None:
        handles.append(Line2D([], [], color="black", linewidth=0.8, linestyle="--", label="truth"))
    sheet.figure.legend(handles=handles, loc="upper right", borderaxespad=1, fontsize=11)
    about = "the median" if truth[0] is None else "the truth"
    caption = (
        f"The ellipses, drawn about {about}, show what the noise would allow if the foreground "
        "were known."
    )
    return Drawing(sheet.finished(), "The posterior", caption)


def traces(result: Result) -> Drawing | None:
    """A few chains, draw by draw."""
    if not result.posterior:
        return None
    sampler = result.summary["sampler"]
    picks = spread_indices(len(result["posterior/draw"]), 200)
    steps = sampler["warm_up_steps"] + sampler["thin"] * (result["posterior/draw"][picks] + 1)
    sheet, boxes = tiles(len(result.names), 3 if len(result.names) > 4 else 2, 1.0)
    for (name, draws), box in zip(result.posterior.items(), boxes, strict=True):
        text, factor = style.axis_label(name, result.labels)
        shown = factor * draws[:3, picks]
        panel = Panel(sheet, box, span(steps), span(shown))
        for chain, colour in zip(shown, (BLUE, VERMILION, GREY), strict=False):
            panel.line(steps, chain, colour, 0.5)
        panel.frame("Step", text, ticks=2)
    caption = (
        f"{min(3, sampler['chains'])} of the {sampler['chains']} chains, after warm-up. They "
        "should overlap, with no drift."
    )
    return Drawing(sheet.finished(), "Traces", caption)


def convergence(result: Result) -> Drawing | None:
    """R-hat and the acceptance over time."""
    if "history/steps" not in result:
        return None
    steps, settings = result["history/steps"], result.config["sampler"]
    figure, (left, right) = style.canvas(1, 2, 3.0, legend_rows=1)
    excess = np.clip(result["history/rhat"] - 1, 1e-4, 100)
    left.plot(steps, excess, "o-", color=GREEN, markersize=3)
    left.axhline(settings["rhat"] - 1, color="black", linestyle="--", linewidth=0.8)
    style.logarithmic(left, "y")
    right.plot(
        steps, result["history/acceptance"], "o-", color=BLUE, markersize=3, label="random walk"
    )
    if settings["method"] == "mixture":
        right.plot(
            steps,
            result["history/jump_acceptance"],
            "s-",
            color=SKY,
            markersize=3,
            label="independent draws",
        )
    right.axhline(
        settings["acceptance"], color="black", linestyle="--", linewidth=0.8, label="target"
    )
    right.set_ylim(0, 1)
    warm_up = steps[result["history/warm_up"] > 0].max(initial=0)
    for axes, text in ((left, "Worst R-hat − 1"), (right, "Acceptance")):
        axes.axvspan(0, warm_up, color=PALE, linewidth=0, label="warm-up")
        axes.set_xlim(0, 1.04 * steps[-1])
        axes.locator_params(axis="x", nbins=4)
        style.label(axes, "Steps of one chain", text)
    style.legend(figure, 4, right.get_legend_handles_labels()[0])
    caption = (
        "The running Gelman-Rubin statistic; the table gives the rank-normalised one. Warm-up "
        "draws are not kept."
    )
    return Drawing(figure, "Convergence", caption)
