"""Figures of a drift scan: its beam and horizon, its data and residuals, stages and modes."""

from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, IndexLocator, LogLocator, MaxNLocator, NullLocator

from hpcsig.arrays import Array
from hpcsig.instrument.products import TOTALS
from hpcsig.instrument.times import iso_date
from hpcsig.linear.analytic import analytic_modes
from hpcsig.report.figures import style
from hpcsig.report.figures.style import FREQUENCY, GREY, PALE, VERMILION, Drawing
from hpcsig.store.results import Result

_SMOOTH_TERMS = 5
_RANGE = 30  # dB shown
_RADIUS = 0.83  # of a beam's disc, in inches
_PRODUCTS = {"re_xy": "Re xy", "im_xy": "Im xy"} | {name: f"Stokes {name}" for name in "IQUV"}
_STAGES = {"polarization": "polarised sky", "divided_by": "correction"}


def beam(result: Result) -> Drawing:
    """The nominal beam over the sky, and the horizon."""
    gains = result["instrument/beam"]
    horizon = result["instrument/horizon"]
    azimuth = result["instrument/azimuth"]
    elevation = result["instrument/elevation"]
    # All the discs are on one plain Axes, in inches. Polar ones take three times as long.
    figure = Figure(figsize=(7.2, 2.6))
    axes = figure.add_axes((0, 0, 1, 1), xlim=(0, 7.2), ylim=(0, 2.6), autoscale_on=False)
    axes.set_axis_off()
    for position, frequency in enumerate(result["instrument/beam_frequency"]):
        centre = 3.28 + 2.16 * (position - (len(gains) - 1) / 2), 1.18
        place = partial(_on_disc, centre)
        decibels = 10 * np.log10(np.maximum(gains[position], 1e-9))
        corners = place(_edges(azimuth), _edges(elevation).clip(0, 90)[:, None])
        image = axes.pcolormesh(
            *corners, decibels, cmap="cividis", clim=(-_RANGE, 0), rasterized=True
        )
        middles = place(azimuth, elevation[:, None])
        axes.contour(*middles, decibels, [-10, -3], colors="k", linewidths=0.5)
        skyline = place(azimuth, np.maximum(horizon, 0))
        rim = place(azimuth, 0)
        axes.fill(*np.hstack([skyline, rim[:, ::-1]]), color=PALE, linewidth=0)
        axes.plot(*skyline, color=VERMILION)
        axes.plot(*rim, color="black", linewidth=0.8)
        for index, letter in enumerate("NESW"):
            x, y = place(90 * index, -14)
            axes.text(x, y, letter, ha="center", va="center")
        axes.text(centre[0], 2.33, f"{frequency:g} MHz", ha="center")
    figure.colorbar(image, figure.add_axes((0.905, 0.13, 0.015, 0.67)), label="Gain [dB]")
    site = result.summary["instrument"]
    caption = (
        "Gain over its peak, as on a map: the zenith is at the centre, and elevation 0 at the rim. "
        "Contours are at −3 and −10 dB, and the orange line is the horizon. The site is on the "
        f"{site['body'].title()}, at latitude {site['latitude']:.4g}°."
    )
    return Drawing(figure, "The beam and the horizon", caption)


def _on_disc(centre: tuple[float, float], azimuth: Any, elevation: Any) -> Array:
    """Return x and y in inches, with north at the top and east on the right."""
    radius = _RADIUS * (1 - elevation / 90)
    angle = np.radians(azimuth)
    return np.array([centre[0] + radius * np.sin(angle), centre[1] + radius * np.cos(angle)])


def _edges(centres: Array) -> Array:
    middles = (centres[1:] + centres[:-1]) / 2
    return np.array([2 * centres[0] - middles[0], *middles, 2 * centres[-1] - middles[-1]])


def waterfall(result: Result) -> Drawing | None:
    """The data, and what the best fit leaves of them, by time and frequency."""
    if "instrument/time_range" not in result:
        return None
    data = _by_time(result, result["observed_data/data"])
    residual = _by_time(result, result["fit/residual"])
    figure, panels = style.canvas(1, 2, 3.6)
    reach = max(3.0, float(np.nanquantile(np.abs(residual), 0.99)))
    is_positive = np.nanmin(data) > 0
    looks: list[dict[str, Any]] = [
        {"cmap": "viridis", "norm": LogNorm() if is_positive else None},
        {"cmap": "RdBu_r", "clim": (-reach, reach)},
    ]
    titles = "Data [K]", "Residual / noise"
    for axes, values, look, text in zip(panels, (data, residual), looks, titles, strict=True):
        left, bottom, width, height = axes.get_position().bounds
        axes.set_position((left, bottom, width - 0.06, height))
        image = _draw_by_time(axes, result, result["fit/frequency"], values, **look)
        style.label(axes, FREQUENCY, _time_label(result))
        axes.set_title(text)
        bar = figure.colorbar(image, figure.add_axes((left + width - 0.05, bottom, 0.014, height)))
        if look.get("norm") and np.nanmax(data) > 3 * np.nanmin(data):
            bar.set_ticks(LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_minor_locator(NullLocator())
            bar.formatter = FuncFormatter(style.power_text)
    name = _names(result)[_first_total(result)]
    caption = f"{_PRODUCTS.get(name, name)} at each time. "
    caption += "Grey cells are flagged. A good fit leaves no pattern."
    return Drawing(figure, "Data and residuals by time and frequency", caption)


def products(result: Result) -> Drawing | None:
    """Each product, and what the best fit leaves of it, by time and frequency."""
    if "instrument/time_range" not in result or len(_names(result)) == 1:
        return None
    names = _names(result)
    frequency = result["fit/frequency"]
    figure = Figure(figsize=(7.2, 4.8))
    margins = {"left": 0.115, "right": 0.9, "bottom": 0.115, "top": 0.94}
    grid = figure.add_gridspec(
        3, len(names), wspace=0.15, hspace=0.3, height_ratios=(1, 0.06, 1), **margins
    )
    reach = max(3.0, float(np.nanquantile(np.abs(result["fit/residual"]), 0.99)))
    total = _by_time(result, result["observed_data/data"])
    for column, name in enumerate(names):
        data = _by_time(result, result["observed_data/data"], column)
        residual = _by_time(result, result["fit/residual"], column)
        upper, lower = (figure.add_subplot(grid[row, column]) for row in (0, 2))
        look: dict[str, Any] = {"cmap": "viridis"}
        if name not in TOTALS:
            data = 100 * data / total
            most = float(np.nanmax(np.abs(data))) or 1.0
            look = {"cmap": "PuOr_r", "clim": (-most, most)}
        image = _draw_by_time(upper, result, frequency, data, **look)
        bar = figure.add_subplot(grid[1, column])
        figure.colorbar(image, bar, orientation="horizontal", ticks=MaxNLocator(3))
        bar.set_position(bar.get_position().translated(0, 0.035))
        upper.set_title(f"{_PRODUCTS.get(name, name)} [{'K' if name in TOTALS else '%'}]")
        image = _draw_by_time(
            lower, result, frequency, residual, cmap="RdBu_r", clim=(-reach, reach)
        )
        for axes in (upper, lower):
            _label_edges(axes, result, is_left=column == 0, is_low=axes is lower)
    _, bottom, _, height = lower.get_position().bounds
    figure.colorbar(
        image, figure.add_axes((0.912, bottom, 0.014, height)), label="Residual / noise"
    )
    caption = (
        "Above, the data: total powers in K, and the rest in percent of the first of those. Below, "
        "what the best fit leaves."
    )
    return Drawing(figure, "The products", caption)


def stages(result: Result) -> Drawing | None:
    """What each stage adds to the total power, and how much of that is not smooth."""
    if "instrument/contributions" not in result:
        return None
    frequency = result["fit/frequency"]
    names = result.summary["instrument"]["stages"]
    errors = _by_time(result, result["observed_data/error"])
    noise = np.ma.median(np.ma.masked_invalid(errors), axis=0)
    smooth = analytic_modes("linlog", frequency, min(_SMOOTH_TERMS, len(frequency) - 1)).T
    figure, panels = style.canvas(1, 2, 3.6, legend_rows=2)
    for name, added, colour in zip(
        names, result["instrument/contributions"], style.colours(len(names)), strict=True
    ):
        added = _by_time(result, added).T
        left = added - smooth @ np.linalg.lstsq(smooth, added)[0]
        for axes, values in zip(panels, (added, left), strict=True):
            axes.plot(
                frequency,
                np.sqrt(np.mean(values**2, axis=1)),
                color=colour,
                label=_STAGES.get(name, name),
            )
    for axes, text in zip(
        panels, ("Share of the spectrum [K]", "Left by a smooth fit [K]"), strict=True
    ):
        axes.plot(frequency, noise, "k--", linewidth=0.9, label="noise")
        axes.set_ylim(noise.min() / 100, 3 * axes.get_ylim()[1])
        style.logarithmic(axes, "y")
        style.label(axes, FREQUENCY, text)
    style.legend(figure, 4)
    caption = (
        "The nominal sky, and the size of what each stage then adds to the total power, as a root "
        f"mean square over the times. Right: the same, after a fit of {smooth.shape[1]} linlog "
        "terms at each time. A random polarised sky is shown by one draw."
    )
    return Drawing(figure, "Each stage's share of the spectrum", caption)


def foreground_modes(result: Result) -> Drawing:
    """Some of the foreground's modes, from the first to the last that is above the noise."""
    modes = result["instrument/modes"]
    numbers = result["instrument/mode"]
    frequency = result["instrument/frequency"]
    columns = min(len(modes), 3)
    rows = -(-len(modes) // columns)
    height = 0.9 + 1.8 * rows
    figure = Figure(figsize=(7.2, height))
    margins = {"left": 0.115, "right": 0.97, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.1, hspace=0.22, **margins)
    for position, mode in enumerate(modes):
        axes = figure.add_subplot(grid[position])
        values = _by_time(result, np.where(mode == 0, np.nan, mode))
        reach = np.abs(mode).max()
        _draw_by_time(axes, result, frequency, values, cmap="RdBu_r", clim=(-reach, reach))
        axes.set_title(f"Mode {numbers[position]}", pad=3)
        is_low = position >= len(modes) - columns
        _label_edges(axes, result, is_left=position % columns == 0, is_low=is_low)
    caption = (
        "Modes of the foreground's training set in units of the noise, up to the last whose "
        "coefficient varies by more than the noise. Red is positive."
    )
    return Drawing(figure, "Modes of the foreground", caption)


def _label_edges(axes: Axes, result: Result, is_left: bool, is_low: bool) -> None:
    """In a grid, only the panels at the left show times, and only the lowest show frequencies."""
    axes.tick_params(labelleft=is_left, labelbottom=is_low)
    style.label(axes, FREQUENCY if is_low else "", _time_label(result) if is_left else "")


def _names(result: Result) -> list[str]:
    return result.summary["instrument"].get("products", ["I"])


def _first_total(result: Result) -> int:
    return [name in TOTALS for name in _names(result)].index(True)


def _by_time(result: Result, spectra: Array, position: int | None = None) -> Array:
    """Return one of the spectra of each time: by default, its first total power."""
    first = _first_total(result) if position is None else position
    return spectra[first :: len(spectra) // len(result["instrument/time_range"])]


def _time_label(result: Result) -> str:
    clock = result.summary["instrument"]["clock"]
    if clock == "times":
        return f"Days from {iso_date(_first_day(result))}"
    return f"{clock.upper()} [h]"


def _first_day(result: Result) -> float:
    return float(np.floor(result["instrument/time_range"].min() - 0.5) + 0.5)


def _draw_by_time(axes: Axes, result: Result, frequency: Array, values: Array, **look: Any) -> Any:
    """Give each time a row, in the data's order, since times may be uneven or pass 24 h."""
    centres = result["instrument/time_range"].mean(axis=1)
    is_dated = result.summary["instrument"]["clock"] == "times"
    centres = centres - _first_day(result) if is_dated else centres.round(6) % 24
    axes.set_facecolor(GREY)
    row_edges = np.arange(len(values) + 1) - 0.5
    image = axes.pcolormesh(_edges(frequency), row_edges, values, rasterized=True, **look)
    axes.yaxis.set_major_locator(IndexLocator(-(-len(values) // 6), 0.5))
    axes.yaxis.set_major_formatter(lambda row, _: f"{centres.take(round(row), mode='clip'):.4g}")
    axes.xaxis.set_major_locator(MaxNLocator(4))
    return image
