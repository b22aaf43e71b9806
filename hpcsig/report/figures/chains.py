"""Figures of the chains."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcsig.arrays import Array, spread_indices
from hpcsig.report.figures import style
from hpcsig.report.figures.panels import Box, Panel, Range, Sheet, span, tiles
from hpcsig.report.figures.style import BLUE, GREEN, GREY, ORANGE, PALE, SKY, VERMILION, Drawing
from hpcsig.report.tables.parameters import Quoted, estimate
from hpcsig.store.results import Result

_CHI_95 = 2.4477  # the radius that holds 95% of a two-dimensional Gaussian
_LIGHT = "#A8D4EE"


@dataclass(frozen=True)
class _Shown:
    """A parameter's summary, its axis, and its draws (chain, draw) and truth on that axis."""

    found: dict[str, Any]
    scale: style.Scale
    draws: Array
    truth: float | None

    @classmethod
    def all_of(cls, result: Result, section: str, group: str) -> list["_Shown"]:
        shown = []
        for name, found in result.summary.get(section, {}).items():
            scale = style.Scale.of(result.labels.get(name, {}) | found)
            truth = float(scale(found["truth"]))
            draws = scale(result[f"{group}/{name}"])
            shown.append(cls(found, scale, draws, truth if np.isfinite(truth) else None))
        return shown

    @cached_property
    def extent(self) -> Range:
        low, high = np.nanquantile(self.draws, [5e-4, 1 - 5e-4])
        return (low, high) if low < high else span(low)

    @cached_property
    def limits(self) -> Range:
        return span(self.extent, self.truth)

    def marginal(self, sheet: Sheet, box: Box) -> Panel:
        """Draw the histogram, with the result above it and any limit marked."""
        # The bins end where the draws do, so that a prior's edge does not halve one.
        heights = np.histogram(self.draws, 28, self.extent)[0]
        panel = Panel(sheet, box, self.limits, (0, 1.1 * heights.max()))
        panel.histogram(heights, BLUE, _LIGHT, self.extent)
        if "limit_95" in self.found:
            panel.cross(self.scale(self.found["limit_95"]), None, ORANGE, 1.4)
        left, bottom, _, height = box
        text = estimate(self.found)[1].replace("+-", "±").replace("-", "−").replace("e−", "e-")
        sheet.text(left + 0.03, bottom + height + 0.03, text, va="bottom", size=7.5)
        return panel


def triangle(result: Result) -> Drawing:
    """The posterior of each parameter and each pair."""
    shown = _Shown.all_of(result, "parameters", "posterior")
    noise, count = _noise_alone(result, shown), len(shown)
    step = float(np.clip(7.0 / count, 1.0, 2.4))
    sheet = Sheet(max(1.2 + count * step, 5.0), 1.05 + count * step + 1.1 * (count < 3))
    angle, has_ellipses = np.linspace(0, 2 * np.pi, 200), False
    for (i, x), (j, y) in itertools.combinations_with_replacement(enumerate(shown), 2):
        box = 0.9 + i * step, 0.8 + (count - 1 - j) * step, step - 0.06, step - 0.06
        if i == j:
            panel = x.marginal(sheet, box)
        else:
            panel = Panel(sheet, box, x.limits, y.limits)
            levels = [(0.95, None, _LIGHT), (0.68, None, BLUE)]
            panel.regions(x.draws.ravel(), y.draws.ravel(), levels)
            if np.isfinite(pair := noise[np.ix_([i, j], [i, j])]).all():
                ring = _CHI_95 * np.linalg.cholesky(pair) @ [np.cos(angle), np.sin(angle)]
                centre = [np.median(p.draws) if p.truth is None else p.truth for p in (x, y)]
                panel.line(centre[0] + ring[0], centre[1] + ring[1], VERMILION, 1.1)
                has_ellipses = True
        panel.cross(x.truth, y.truth if i < j else None, "black", 0.7, "--")
        below, beside = x.scale.label if j == count - 1 else None, y.scale.label
        panel.frame(below, beside if i == 0 < j else None, slant=True)

    handles: list[Any] = [Patch(color=BLUE, label="68%"), Patch(color=_LIGHT, label="95%")]
    caption = "Above each histogram is the median with its 68% errors, or a one-sided limit."
    has_truth = any(parameter.truth is not None for parameter in shown)
    if has_ellipses:
        handles.append(Line2D([], [], color=VERMILION, label="95%, noise alone (Fisher)"))
        caption += (
            f" The ellipses, drawn about the {'truth' if has_truth else 'median'}, show what the "
            "noise would allow if the foreground were known."
        )
    if any("limit_95" in parameter.found for parameter in shown):
        handles.append(Line2D([], [], color=ORANGE, linewidth=1.4, label="95% limit"))
    if has_truth:
        handles.append(Line2D([], [], color="black", linewidth=0.8, linestyle="--", label="truth"))
    sheet.figure.legend(handles=handles, loc="upper right", borderaxespad=1, fontsize=11)
    return Drawing(sheet.finished(), "The posterior", caption)


def _noise_alone(result: Result, shown: list[_Shown]) -> Array:
    """Return the Fisher covariance on the axes shown; NaN for a parameter that is not measured."""
    slopes = np.full(len(shown), np.nan)
    for i, (p, best) in enumerate(zip(shown, result["start/best_draw"], strict=True)):
        if Quoted(p.found).kind == "measured":
            slopes[i] = 1 / (best * np.log(10)) if p.scale.is_log else p.scale.factor
    return result["start/noise_only_covariance"] * np.outer(slopes, slopes)


def derived(result: Result) -> Drawing:
    """The posterior of each derived parameter."""
    shown = _Shown.all_of(result, "derived", "derived")
    sheet, boxes = tiles(len(shown), 1.3, head=0.3, gap=0.75)
    for parameter, box in zip(shown, boxes, strict=True):
        panel = parameter.marginal(sheet, box)
        panel.cross(parameter.truth, None, "black", 0.7, "--")
        panel.frame(parameter.scale.label, None)
    formulae = (f"{name} = {found['formula']}" for name, found in result.summary["derived"].items())
    caption = f"{'; '.join(formulae)}. An orange line marks a 95% limit, and dashes the truth."
    return Drawing(sheet.finished(), "Derived parameters", caption)


def traces(result: Result) -> Drawing:
    """A few chains, draw by draw."""
    sampler = result.summary["sampler"]
    picks = spread_indices(len(result["posterior/draw"]), 200)
    steps = sampler["warm_up_steps"] + sampler["thin"] * (result["posterior/draw"][picks] + 1)
    sheet, boxes = tiles(len(result.names), 1.0)
    for parameter, box in zip(_Shown.all_of(result, "parameters", "posterior"), boxes, strict=True):
        shown = parameter.draws[:3, picks]
        panel = Panel(sheet, box, span(steps), span(shown))
        for chain, colour in zip(shown, (BLUE, VERMILION, GREY), strict=False):
            panel.line(steps, chain, colour, 0.5)
        panel.frame("Step", parameter.scale.label, ticks=2)
    caption = (
        f"{min(3, sampler['chains'])} of the {sampler['chains']} chains, after warm-up. They "
        "should overlap, with no drift."
    )
    return Drawing(sheet.finished(), "Traces", caption)


def convergence(result: Result) -> Drawing:
    """R-hat and the acceptance over time."""
    steps, settings = result["history/steps"], result.config["sampler"]
    figure, (left, right) = style.canvas(1, 2, 3.0, legend_rows=1)
    excess = np.clip(result["history/rhat"] - 1, 1e-4, 100)
    left.plot(steps, excess, "o-", color=GREEN)
    left.axhline(settings["rhat"] - 1, color="black", linestyle="--", linewidth=0.8)
    style.logarithmic(left, "y")
    if np.isfinite(walks := result["history/acceptance"]).any():  # none after tempering
        right.plot(steps, walks, "o-", color=BLUE, label="random walk")
        target = settings["acceptance"]
        right.axhline(target, color="black", linestyle="--", linewidth=0.8, label="its target")
    if settings["method"] == "mixture":
        accepted = result["history/jump_acceptance"]
        right.plot(steps, accepted, "s-", color=SKY, label="independence proposals")
    right.set_ylim(0, 1)
    warm_up = steps[result["history/warm_up"] > 0].max(initial=0)
    for axes, text in ((left, "Worst R-hat − 1"), (right, "Acceptance")):
        if warm_up:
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
