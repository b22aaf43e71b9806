"""The look of the figures: Okabe and Ito's colours, which colour-blind readers can tell apart.

Margins are fixed and ticks avoid mathtext, because automatic layout and TeX parsing would take
longer than the fit that the figures show.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from hpcsig.report.figures.panels import Sheet
from hpcsig.report.tables.parameters import display_unit

BLUE = "#0072B2"
VERMILION = "#D55E00"
GREEN = "#009E73"
ORANGE = "#E69F00"
SKY = "#56B4E9"
PURPLE = "#CC79A7"
GREY = "#555555"
PALE = "#DDDDDD"
FREQUENCY = "Frequency [MHz]"
SETTINGS: Any = {
    "font.family": "DejaVu Sans",  # naming it spares a search through the system's fonts
    "font.size": 9.5,
    "text.hinting": "no_hinting",  # to match text that is drawn as outlines
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.xmargin": 0.0,
    "axes.titlesize": 9.5,
    "axes.titley": 1.0,
    "legend.frameon": False,
    "lines.linewidth": 1.3,
    "lines.markersize": 3,
    "pdf.compression": 1,
}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")


@dataclass(frozen=True)
class Drawing:
    """A figure, with a title and a caption for the page, and any sheet to be drawn on it."""

    figure: Figure
    title: str
    caption: str
    sheet: Sheet | None = None

    @classmethod
    def of_sheet(cls, sheet: Sheet, title: str, caption: str) -> "Drawing":
        """Return the drawing of a grid of small plots."""
        return cls(sheet.figure, title, caption, sheet)


def colours(count: int) -> list[Any]:
    """Return `count` colours that can be told apart."""
    named = [BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "black"]
    if count <= len(named):
        return named[:count]
    return list(map(tuple, colormaps["viridis"](np.linspace(0, 0.9, count))))


def canvas(
    rows: int = 1, columns: int = 1, height: float = 3.6, legend_rows: int = 0
) -> tuple[Figure, list[Axes]]:
    """Return a figure 7.2 inches wide, with room above for a legend."""
    figure = Figure(figsize=(7.2, height))
    top = 1 - (0.3 + 0.2 * legend_rows) / height
    margins = {"left": 0.115, "right": 0.97, "bottom": 0.55 / height, "top": top}
    grid = figure.add_gridspec(rows, columns, wspace=0.42, hspace=0.1, **margins)
    axes = [figure.add_subplot(cell) for cell in grid]  # type: ignore[attr-defined]
    for upper in axes[: len(axes) - columns]:
        upper.tick_params(labelbottom=False)
    return figure, axes


def panels_in_rows(
    count: int, most: int, panel_height: float, left: float, gap: float
) -> tuple[Figure, list[Axes]]:
    """Lay out panels `panel_height` inches high, up to `most` in a row.

    `left` is the margin as a fraction of the figure, and `gap` a fraction of a panel's width.
    """
    rows = math.ceil(count / most)
    columns = min(count, most)
    height = rows * (panel_height + 0.6) + 0.1
    figure = Figure(figsize=(7.2, height))
    margins = {"left": left, "right": 0.97, "bottom": 0.55 / height, "top": 1 - 0.15 / height}
    grid = figure.add_gridspec(rows, columns, wspace=gap, hspace=0.6 / panel_height, **margins)
    return figure, [figure.add_subplot(grid[position]) for position in range(count)]


def band(axes: Axes, x: Any, low: Any, high: Any, colour: Any, alpha: float, text: str) -> None:
    """Shade from `low` to `high`, with `text` for the legend."""
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, label=text)


def label(axes: Axes, x: str, y: str) -> None:
    """Label both axes."""
    axes.set_xlabel(x)
    axes.set_ylabel(y)


def legend(figure: Figure, columns: int, handles: list[Any] | None = None) -> None:
    """Put a legend above the figure, where it hides nothing."""
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="upper center", ncols=columns, borderaxespad=0.3, fontsize=9)


class _LogTicks(LogLocator):
    """Ticks at powers of ten; and while the axis spans few of those, at 2 and 5 times them."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        """Return the ticks for an axis from `vmin` to `vmax`."""
        if max(vmin, vmax) > 500 * min(vmin, vmax):
            self.set_params(subs=(1,), numticks=8)
        else:
            self.set_params(subs=(1, 2, 5), numticks=12)
        return super().tick_values(vmin, vmax)


def logarithmic(axes: Axes, which: str) -> None:
    """Make the axis ``x`` or ``y`` logarithmic, with plain labels."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    axis.set_major_locator(_LogTicks())
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(power_text))


def power_text(value: float, _: Any = None) -> str:
    """Write a tick on a logarithmic axis."""
    if 1e-3 <= value < 1e5:
        return f"{value:g}"
    leading, exponent = f"{value:e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if float(leading) == 1 else f"{float(leading):g}×{power}"


def with_unit(symbol: str, unit: str) -> str:
    """Return the label of an axis."""
    return f"{symbol} [{verbatim(unit)}]" if unit else symbol


@dataclass(frozen=True)
class Scale:
    """The axis of a parameter. Calling it places values: in the unit shown, or as their log10.

    A periodic parameter is placed on the turn of `period` that begins at `start`.
    """

    label: str
    factor: float
    is_log: bool
    start: float = 0.0
    period: float = 0.0

    @classmethod
    def of(cls, label: dict[str, Any]) -> "Scale":
        """Choose it from a parameter's label, to which its summary may be added."""
        unit, factor = display_unit(label["unit"])
        text = with_unit(f"${label['latex']}$", unit)
        if "unwrapped_from" in label:
            return cls(text, factor, False, label["unwrapped_from"], float(np.ptp(label["range"])))
        is_log = label.get("scale") == "log"
        return cls(rf"$\log_{{10}}${text}" if is_log else text, factor, is_log)

    def __call__(self, values: Any) -> Any:
        values = np.asarray(values, dtype=float)  # an unknown value becomes NaN
        if self.period:
            values = values - self.period * np.floor((values - self.start) / self.period + 1e-12)
        if self.is_log:
            return np.log10(np.where(values > 0, self.factor * values, np.nan))
        return self.factor * values


def verbatim(text: str) -> str:
    """Keep a user's text from being read as TeX."""
    return text.replace("\\", "/").replace("$", r"\$")
