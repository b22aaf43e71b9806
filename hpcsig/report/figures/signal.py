"""Figures of the signal, the residual, and the linear step."""

import math
from typing import NamedTuple

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from hpcsig.arrays import Array
from hpcsig.report.figures import style
from hpcsig.report.figures.panels import span
from hpcsig.report.figures.style import BLUE, FREQUENCY, GREY, ORANGE, PALE, SKY, VERMILION, Drawing
from hpcsig.report.tables.runs import shows_linear_fit
from hpcsig.store.results import Result


class _Band(NamedTuple):
    """A fit's curve and its 95% band, each (F,) in mK."""

    centre: Array
    low: Array
    high: Array
    colour: str
    text: str


def _linear_band(result: Result) -> _Band | None:
    if not shows_linear_fit(result.summary):
        return None
    centre = 1e3 * result["linear/signal_mean"]
    level = result.summary.get("calibration", {}).get("sigma_95")
    reach = 1e3 * (level or 1.96) * result["linear/signal_error"]
    text = f"linear fit, 95% ({level:.2g}σ)" if level else "linear fit, ±1.96σ, uncalibrated"
    return _Band(centre, centre - reach, centre + reach, SKY, text)


def _sampled_band(result: Result) -> _Band | None:
    if "signal/median" not in result or not result["signal/lower_95"].any():
        return None
    low = 1e3 * result["signal/lower_95"]
    high = 1e3 * result["signal/upper_95"]
    return _Band(1e3 * result["signal/median"], low, high, VERMILION, "MCMC, 95%")


def signal(result: Result) -> Drawing | None:
    """The signal in frequency, with the linear and MCMC bands."""
    linear = _linear_band(result)
    sampled = _sampled_band(result)
    bands = [band for band in (linear, sampled) if band]
    if not bands:
        return None
    frequency = result["signal/frequency"]
    centre = bands[-1].centre
    has_truth = "signal/truth" in result
    if has_truth:
        reference = 1e3 * result["signal/truth"]
        reference_name = "truth"
    else:
        reference = centre
        reference_name = "median" if sampled else "linear fit"

    caption = f"The lower panel shows the same bands about the {reference_name}."
    if linear and result.summary["linear"].get("method") == "priors":
        caption += " The linear fit has the training sets' priors, and no model of the signal."
    if linear and sampled:
        reach = np.nanmedian(linear.high - linear.centre)
        if reach > 2 * np.ptp([sampled.low, sampled.high]):
            caption += (
                f" The linear band is left out: at ±{reach / 1e3:.2g} K it would fill the figure."
            )
            bands = [sampled]

    figure, (upper, lower) = style.canvas(2, 1, 5.0, legend_rows=1)
    for axes, origin in ((upper, 0.0), (lower, reference)):
        for _, low, high, colour, text in bands:
            style.band(axes, frequency, low - origin, high - origin, colour, 0.65, text)
        colour = VERMILION if "signal/median" in result else BLUE
        axes.plot(frequency, centre - origin, color=colour, linewidth=1)
        if has_truth:
            axes.plot(frequency, reference - origin, "k--", linewidth=0.9, label="truth")
    style.label(upper, "", "Signal [mK]")
    style.label(lower, FREQUENCY, f"Minus {reference_name} [mK]")
    style.legend(figure, 3)
    return Drawing(figure, "The signal", caption)


def residuals(result: Result) -> Drawing:
    """What the best fit leaves, along the signal and channel by channel.

    With r (S, F) the residual and a (S, F) the response, both over the error, the spectra combine
    in each channel as sum(r a) / sqrt(sum(a^2)), which has a variance of 1.
    """
    residual = result["fit/residual"]
    frequency = result["fit/frequency"]
    weight = result["observed_data/signal_weight"][:, None]
    response = result.datasets.get("observed_data/response", weight) / result["observed_data/error"]
    names = list(result.summary.get("datasets", ()))
    figure, (left, right) = style.canvas(1, 2, 3.0, legend_rows=max(len(names) - 1, 0) // 6)
    left.axhspan(-1, 1, color=PALE, linewidth=0)
    if "observed_data/dataset" not in result:
        combined = np.nansum(residual * response, axis=0) * result["signal/noise"]
        left.plot(frequency, combined, color=BLUE, linewidth=0.9)
    for index, name in enumerate(names):
        spectra = result["observed_data/dataset"] == index
        is_seen = response[spectra].any(axis=0)
        overlap = np.nansum(residual[spectra] * response[spectra], axis=0)
        combined = overlap[is_seen] / np.linalg.norm(response[spectra], axis=0)[is_seen]
        colour = style.colours(len(names))[index]
        left.plot(frequency[is_seen], combined, color=colour, linewidth=0.9, label=name)
    if names:
        style.legend(figure, 6)
    style.label(left, FREQUENCY, "Residual / noise")

    values = residual[np.isfinite(residual)]
    edge = max(4.0, float(np.abs(values).max()))
    bins = 40 if len(values) > 1000 else 16
    right.stairs(*np.histogram(values, bins, (-edge, edge), density=True), color=SKY, fill=True)
    x = np.linspace(-min(edge, 6), min(edge, 6), 100)
    right.plot(x, np.exp(-x * x / 2) / math.sqrt(2 * math.pi), "k--", linewidth=0.9)
    style.label(right, "Residual / noise", "Density")
    caption = (
        "Left: the spectra that carry the signal, combined; grey is ±1σ. "
        f"Right: all {len(values):,} channels, beside a unit Gaussian (dashed)."
    )
    return Drawing(figure, "Residuals", caption)


def criterion(result: Result) -> Drawing | None:
    """The information criterion over the grid of term counts."""
    grid = result["linear/criterion"]
    linear = result.summary["linear"]
    if linear.get("method") == "priors" or not shows_linear_fit(result.summary):
        return None
    excess = np.log10(1 + np.where(np.isfinite(grid), grid - grid.min(), np.nan))
    rows = result["linear/signal_terms"]
    columns = result["linear/foreground_terms"]
    figure, (axes,) = style.canvas(height=3.4)
    text = f"{linear['criterion']} above its minimum"
    if len(columns) == 1:
        axes.plot(rows, 10 ** excess[:, 0], "o-", color=BLUE)
        axes.axvline(linear["signal_terms"], color=VERMILION, linestyle="--")
        style.logarithmic(axes, "y")
        style.label(axes, "Signal terms", f"1 + {text}")
    else:
        edges = (np.append(terms, terms[-1] + 1) - 0.5 for terms in (rows, columns))
        image = axes.pcolormesh(*edges, excess.T, cmap="cividis", clim=(0, 3), rasterized=True)
        choice = linear["signal_terms"], linear["foreground_terms"]
        axes.plot(*choice, "w*", markeredgecolor="black", markersize=13, clip_on=False)
        _, bottom, _, height = axes.get_position().bounds
        axes.set_position((0.115, bottom, 0.72, height))
        bar = figure.colorbar(image, figure.add_axes((0.855, bottom, 0.02, height)), label=text)
        bar.set_ticks(np.log10([1, 11, 101, 1000]).tolist(), labels=["0", "10", "100", "≥1000"])
        axes.yaxis.set_major_locator(MaxNLocator(6, integer=True))
        style.label(axes, "Signal terms", "Foreground terms")
    axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    caption = (
        f"The mark is the choice: {linear['signal_terms']} signal terms, and "
        f"{linear['foreground_terms']} foreground terms for each group of spectra."
    )
    return Drawing(figure, "Choosing the terms", caption)


def bias(result: Result) -> Drawing:
    """The cumulative bias statistic beside chi(1)."""
    calibration = result.summary["calibration"]
    fractions = np.linspace(0, 1, 1001)
    figure, (axes,) = style.canvas(height=3.3, legend_rows=1)
    epsilon = np.quantile(result["calibration/epsilon"], fractions)
    fits = f"{calibration['realizations']:,} linear fits"
    axes.plot(epsilon, 100 * fractions, color=BLUE, linewidth=1.8, label=fits)
    x = np.geomspace(0.05, max(4.0, 1.5 * calibration["sigma_99"]), 200)
    axes.plot(x, [100 * math.erf(v / math.sqrt(2)) for v in x], "--", color=GREY, label="χ(1)")
    level = calibration["sigma_95"]
    axes.plot([x[0], level, level], [95, 95, 0], ":", color=VERMILION, label=f"95% at {level:.2f}σ")
    axes.set(xlim=(x[0], x[-1]), ylim=(0, 102))
    style.logarithmic(axes, "x")
    style.label(axes, "Signal bias statistic ε [σ]", "Fits below [%]")
    style.legend(figure, 3)
    caption = (
        "ε is a simulated fit's RMS distance from its truth, in its own errors. Where the curve "
        "crosses 95% is the width that a 95% band must have."
    )
    return Drawing(figure, "Calibration of the linear fit's error band", caption)


def modes(result: Result) -> Drawing | None:
    """The RMS that each number of modes leaves of the training sets."""
    parts = [part for part in ("signal", "foreground") if f"training/{part}_rms" in result]
    if not parts:
        return None
    figure, panels = style.canvas(1, len(parts), 3.0)
    for axes, part in zip(panels, parts, strict=True):
        spectra = np.atleast_2d(result[f"training/{part}_rms"])
        axes.plot(np.where(spectra > 0, spectra, np.nan).T, color=BLUE, linewidth=1)
        axes.axhline(1, color="black", linestyle="--", linewidth=0.8)
        if part == "foreground" and "training/held_out_chi2" in result:
            sizes = result["training/group_size"][:, None]
            left = np.sqrt(result["training/held_out_chi2"] / sizes)
            axes.plot(np.where(left > 0, left, np.nan).T, color=ORANGE, linewidth=0.8)
        if (spectra[:, -1] < 1).all():
            axes.axvline((spectra < 1).argmax(axis=1).max(), color=VERMILION, linestyle=":")
        style.logarithmic(axes, "y")
        axes.xaxis.set_major_locator(MaxNLocator(5, integer=True))
        style.label(axes, f"{part.capitalize()} modes", "RMS left / noise")
    caption = "The dotted line marks the first count that reaches the noise (dashed)."
    if "foreground" in parts:
        caption += " The foreground has a curve for each group of spectra."
    if "training/held_out_chi2" in result:
        caption += " Orange is for curves held out of training."
    return Drawing(figure, "Modes of the training sets", caption)


def training(result: Result) -> Drawing:
    """Samples of the training sets."""
    frequency = result["training/frequency"]
    sets = [(1e3 * result["training/signal_examples"][:100], "Signal [mK]")]
    caption = f"{len(sets[0][0])} signal curves."
    if "training/foreground_examples" in result:
        curves = result["training/foreground_examples"]
        with np.errstate(all="ignore"):
            sets.append((100 * (curves / curves.mean(axis=0) - 1), "Foreground − mean [%]"))
        caption += f" Right: {len(curves)} foregrounds in one spectrum, about their mean."
    figure, panels = style.canvas(1, len(sets), 3.0)
    for axes, (curves, text) in zip(panels, sets, strict=True):
        axes.add_collection(_lines(frequency, curves), autolim=False)
        axes.set(xlim=frequency[[0, -1]], ylim=span(curves[np.isfinite(curves)], 0.0))
        style.label(axes, FREQUENCY, text)
    return Drawing(figure, "The training sets", caption)


def _lines(x: Array, curves: Array) -> LineCollection:
    points = np.stack(np.broadcast_arrays(x, curves), axis=-1)
    return LineCollection(list(points), colors=BLUE, linewidths=0.5, alpha=0.4)
