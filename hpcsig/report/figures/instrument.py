"""Figures of a drift scan: its beam and horizon, its data and residuals, and its modes."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import LogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from hpcsig.arrays import Array
from hpcsig.instrument.times import iso_date
from hpcsig.report.figures import style
from hpcsig.report.figures.style import FREQUENCY, GREY, PALE, VERMILION, Drawing
from hpcsig.store.results import Result

_RANGE = 30  # dB shown


def beam(result: Result) -> Drawing:
    """The nominal beam over the sky, and the horizon."""
    gains, horizon = result["instrument/beam"], result["instrument/horizon"]
    azimuth, elevation = np.radians(result["instrument/azimuth"]), result["instrument/elevation"]
    figure = Figure(figsize=(7.2, 2.6))
    grid = figure.add_gridspec(1, len(gains), left=0.04, right=0.87, top=0.8, wspace=0.3)
    for position, frequency in enumerate(result["instrument/beam_frequency"]):
        axes: Any = figure.add_subplot(grid[position], projection="polar")
        decibels = 10 * np.log10(np.maximum(gains[position], 1e-9))
        axes.grid(False)
        image = axes.pcolormesh(
            azimuth, 90 - elevation, decibels, cmap="cividis", clim=(-_RANGE, 0), rasterized=True
        )
        axes.contour(azimuth, 90 - elevation, decibels, [-10, -3], colors="k", linewidths=0.5)
        axes.fill_between(azimuth, 90 - np.maximum(horizon, 0), 90, color=PALE, linewidth=0)
        axes.plot(azimuth, 90 - np.maximum(horizon, 0), color=VERMILION, clip_on=False)
        axes.set(theta_zero_location="N", theta_direction=-1, ylim=(0, 90), yticks=[])
        axes.set_thetagrids([0, 90, 180, 270], list("NESW"))
        axes.tick_params(pad=-1)
        axes.set_title(f"{frequency:g} MHz", y=1.14)
    figure.colorbar(image, figure.add_axes((0.905, 0.13, 0.015, 0.67)), label="Gain [dB]")
    found = result.summary["instrument"]
    caption = (
        "Gain over its peak, as on a map: the zenith is at the centre, and elevation 0 at the rim. "
        "Contours are at −3 and −10 dB, and the orange line is the horizon. The site is on the "
        f"{found['body'].title()}, at latitude {found['latitude']:.4g}°."
    )
    return Drawing(figure, "The beam and the horizon", caption)


def waterfall(result: Result) -> Drawing | None:
    """The data, and what the best fit leaves of them, by time and frequency."""
    if "instrument/time_range" not in result:
        return None
    data, residual = (_by_time(result, result[n]) for n in ("observed_data/data", "fit/residual"))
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
        image = _draw(axes, result, result["fit/frequency"], values, **look)
        style.label(axes, FREQUENCY, _time_label(result))
        axes.set_title(text)
        bar = figure.colorbar(image, figure.add_axes((left + width - 0.05, bottom, 0.014, height)))
        if look.get("norm") and np.nanmax(data) > 3 * np.nanmin(data):
            bar.set_ticks(LogLocator(subs=(1, 2, 5)))
            bar.ax.yaxis.set_minor_locator(NullLocator())
            bar.formatter = FuncFormatter(style.power_text)
    caption = "Stokes I at each time. Grey cells are flagged. A good fit leaves no pattern."
    return Drawing(figure, "Data and residuals by time and frequency", caption)


def foreground_modes(result: Result) -> Drawing:
    """Some of the foreground's modes, from the first to the last that is above the noise."""
    modes, numbers = result["instrument/modes"], result["instrument/mode"]
    frequency, columns = result["instrument/frequency"], min(len(modes), 3)
    rows = -(-len(modes) // columns)
    height = 0.9 + 1.8 * rows
    figure = Figure(figsize=(7.2, height))
    margins = {"left": 0.115, "right": 0.97, "bottom": 0.55 / height, "top": 1 - 0.3 / height}
    grid = figure.add_gridspec(rows, columns, wspace=0.1, hspace=0.22, **margins)
    for position, mode in enumerate(modes):
        axes = figure.add_subplot(grid[position])
        values = _by_time(result, np.where(mode == 0, np.nan, mode))
        reach = np.abs(mode).max()
        _draw(axes, result, frequency, values, cmap="RdBu_r", clim=(-reach, reach))
        axes.set_title(f"Mode {numbers[position]}", pad=3)
        is_low = position >= len(modes) - columns
        axes.tick_params(labelleft=position % columns == 0, labelbottom=is_low)
        style.label(axes, FREQUENCY * is_low, _time_label(result) * (position % columns == 0))
    caption = (
        "Modes of the foreground's training set in units of the noise, up to the last whose "
        "coefficient varies by more than the noise. Red is positive."
    )
    return Drawing(figure, "Modes of the foreground", caption)


def _by_time(result: Result, spectra: Array) -> Array:
    """Return the first spectrum of each time, which is Stokes I."""
    return spectra[:: len(spectra) // len(result["instrument/time_range"])]


def _time_label(result: Result) -> str:
    clock = result.summary["instrument"]["clock"]
    if clock == "times":
        return f"Days from {iso_date(_first_day(result))}"
    return f"{clock.upper()} [h]"


def _first_day(result: Result) -> float:
    return float(np.floor(result["instrument/time_range"].min() - 0.5) + 0.5)


def _draw(axes: Axes, result: Result, frequency: Array, values: Array, **look: Any) -> Any:
    """Give each time a row, in the data's order, since times may be uneven or pass 24 h."""
    centres = result["instrument/time_range"].mean(axis=1)
    is_dated = result.summary["instrument"]["clock"] == "times"
    centres = centres - _first_day(result) if is_dated else centres.round(6) % 24
    middles = (frequency[1:] + frequency[:-1]) / 2
    edges = np.array([2 * frequency[0] - middles[0], *middles, 2 * frequency[-1] - middles[-1]])
    axes.set_facecolor(GREY)
    row_edges = np.arange(len(values) + 1) - 0.5
    image = axes.pcolormesh(edges, row_edges, values, rasterized=True, **look)
    rows = np.arange(0, len(values), -(-len(values) // 6))
    axes.set_yticks(rows, [f"{centres[row]:.4g}" for row in rows])
    axes.xaxis.set_major_locator(MaxNLocator(4))
    return image
