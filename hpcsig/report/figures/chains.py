"""Figures of the chains."""

import itertools
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from hpcsig.arrays import Array, spread_indices
from hpcsig.report.figures import style
from hpcsig.report.figures.panels import Panel, Pen, Range, Sheet, span, tiles
from hpcsig.report.figures.style import BLUE, GREEN, GREY, ORANGE, PALE, SKY, VERMILION, Drawing
from hpcsig.report.tables.parameters import Quoted, estimate
from hpcsig.store.results import Result

_CHI_95 = 2.4477  # the radius that holds 95% of a two-dimensional Gaussian
_LIGHT = "#A8D4EE"
_ANGLES = np.linspace(0, 2 * np.pi, 100)
_CIRCLE = np.array([np.cos(_ANGLES), np.sin(_ANGLES)])


@dataclass(frozen=True)
class _Parameter:
    """A parameter's summary, its axis, and its draws (chain, draw) and truth on that axis."""

    summary: dict[str, Any]
    scale: style.Scale
    draws: Array
    truth: float | None

    @classmethod
    def all_of(cls, result: Result, section: str, group: str) -> list["_Parameter"]:
        parameters = []
        for name, summary in result.summary.get(section, {}).items():
            scale = style.Scale.of(result.labels.get(name, {}) | summary)
            truth = float(scale(summary["truth"]))
            draws = scale(result[f"{group}/{name}"])
            parameters.append(cls(summary, scale, draws, truth if np.isfinite(truth) else None))
        return parameters

    @cached_property
    def extent(self) -> Range:
        """The range of all but a thousandth of the draws."""
        low, high = np.nanquantile(self.draws, [5e-4, 1 - 5e-4])
        return (low, high) if low < high else span(low)

    @cached_property
    def limits(self) -> Range:
        return span(self.extent, self.truth)

    @property
    def centre(self) -> float:
        return float(np.median(self.draws)) if self.truth is None else self.truth

    def draw_histogram(self, panel: Panel) -> None:
        """Draw it with the result above, and the truth and any limit marked."""
        # The bins end where the draws do, so that a prior's edge does not halve one.
        heights = np.histogram(self.draws, 28, self.extent)[0]
        panel.y_range = 0, 1.1 * heights.max()
        panel.histogram(heights, BLUE, _LIGHT, self.extent)
        if "limit_95" in self.summary:
            panel.cross(float(self.scale(self.summary["limit_95"])), None, Pen(ORANGE, 1.4))
        panel.cross(self.truth, None)
        text = estimate(self.summary)[1]
        panel.title = text.replace("+-", "±").replace("-", "−").replace("e−", "e-")


def triangle(result: Result) -> Drawing:
    """The posterior of each parameter and each pair."""
    parameters = _Parameter.all_of(result, "parameters", "posterior")
    noise_covariance = _noise_alone(result, parameters)
    sheet = _triangle_sheet(len(parameters))
    has_ellipses = False
    for column, row in itertools.combinations_with_replacement(range(len(parameters)), 2):
        x = parameters[column]
        y = parameters[row]
        panel = sheet.panel_at(row, column, x.limits, y.limits)
        if row == len(parameters) - 1:
            panel.x_label = x.scale.label
        if row == column:
            x.draw_histogram(panel)
            continue
        if column == 0:
            panel.y_label = y.scale.label
        panel.filled_regions(x.draws.ravel(), y.draws.ravel(), {0.95: _LIGHT, 0.68: BLUE})
        covariance = noise_covariance[[column, row]][:, [column, row]]
        if np.isfinite(covariance).all():
            ellipse = _CHI_95 * np.linalg.cholesky(covariance) @ _CIRCLE
            panel.line(x.centre + ellipse[0], y.centre + ellipse[1], Pen(VERMILION, 1.1))
            has_ellipses = True
        panel.cross(x.truth, y.truth)

    handles: list[Any] = [Patch(color=BLUE, label="68%"), Patch(color=_LIGHT, label="95%")]
    caption = "Above each histogram is the median with its 68% errors, or a one-sided limit."
    has_truth = any(parameter.truth is not None for parameter in parameters)
    if has_ellipses:
        handles.append(Line2D([], [], color=VERMILION, label="95%, noise alone (Fisher)"))
        caption += (
            f" The ellipses, drawn about the {'truth' if has_truth else 'median'}, show what the "
            "noise would allow if the foreground were known."
        )
    if any("limit_95" in parameter.summary for parameter in parameters):
        handles.append(Line2D([], [], color=ORANGE, linewidth=1.4, label="95% limit"))
    if has_truth:
        handles.append(Line2D([], [], color="black", linewidth=0.8, linestyle="--", label="truth"))
    sheet.figure.legend(handles=handles, loc="upper right", borderaxespad=1, fontsize=11)
    return Drawing.of_sheet(sheet, "The posterior", caption)


def _triangle_sheet(count: int) -> Sheet:
    step = float(np.clip(7.0 / count, 1.0, 2.4))  # inches, from one panel to the next
    gap = 0.06
    room_for_legend = 1.1 if count < 3 else 0.0  # a larger triangle has it in its empty corner
    figure = Figure(figsize=(max(1.2 + count * step, 5.0), 1.05 + count * step + room_for_legend))
    size = step - gap
    return Sheet(figure, count, count, (0.9, 0.8), (size, size), (gap, gap), is_triangle=True)


def _noise_alone(result: Result, parameters: list[_Parameter]) -> Array:
    """Return the Fisher covariance on the axes shown; NaN for a parameter that is not measured."""
    slopes = np.full(len(parameters), np.nan)  # of each axis, against its parameter
    for index, parameter in enumerate(parameters):
        if Quoted(parameter.summary).kind == "measured":
            best = result["start/best_draw"][index]
            scale = parameter.scale
            slopes[index] = 1 / (best * np.log(10)) if scale.is_log else scale.factor
    return result["start/noise_only_covariance"] * np.outer(slopes, slopes)


def derived(result: Result) -> Drawing:
    """The posterior of each derived parameter."""
    parameters = _Parameter.all_of(result, "derived", "derived")
    sheet = tiles(len(parameters), 1.3, head=0.3, gap=0.75)
    for parameter in parameters:
        panel = sheet.next_panel(parameter.limits, (0, 1))
        parameter.draw_histogram(panel)
        panel.x_label = parameter.scale.label
    formulae = (f"{name} = {entry['formula']}" for name, entry in result.summary["derived"].items())
    caption = f"{'; '.join(formulae)}. An orange line marks a 95% limit, and dashes the truth."
    return Drawing.of_sheet(sheet, "Derived parameters", caption)


def traces(result: Result) -> Drawing:
    """A few chains, draw by draw."""
    sampler = result.summary["sampler"]
    picks = spread_indices(len(result["posterior/draw"]), 200)
    steps = sampler["warm_up_steps"] + sampler["thin"] * (result["posterior/draw"][picks] + 1)
    sheet = tiles(len(result.names), 1.0)
    for parameter in _Parameter.all_of(result, "parameters", "posterior"):
        chains = parameter.draws[:3, picks]
        panel = sheet.next_panel(span(steps), span(chains))
        for chain, colour in zip(chains, (BLUE, VERMILION, GREY), strict=False):
            panel.line(steps, chain, Pen(colour, 0.5))
        panel.x_label = "Step"
        panel.y_label = parameter.scale.label
        panel.x_ticks = 2
    caption = (
        f"{min(3, sampler['chains'])} of the {sampler['chains']} chains, after warm-up. They "
        "should overlap, with no drift."
    )
    return Drawing.of_sheet(sheet, "Traces", caption)


def convergence(result: Result) -> Drawing:
    """R-hat and the acceptance over time."""
    steps = result["history/steps"]
    settings = result.config["sampler"]
    figure, (left, right) = style.canvas(1, 2, 3.0, legend_rows=1)
    excess = np.clip(result["history/rhat"] - 1, 1e-4, 100)
    left.plot(steps, excess, "o-", color=GREEN)
    left.axhline(settings["rhat"] - 1, color="black", linestyle="--", linewidth=0.8)
    style.logarithmic(left, "y")
    walks = result["history/acceptance"]
    if np.isfinite(walks).any():  # none after tempering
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
