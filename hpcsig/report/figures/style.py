"""The look of the figures: Okabe and Ito's colours, which colour-blind readers can tell apart.

Margins are fixed and ticks avoid mathtext, because automatic layout and TeX parsing would take
longer than the fit that the figures show.
"""

import io
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullLocator

from hpcsig.report.tables.parameters import display_unit

BLUE, VERMILION, GREEN, ORANGE = "#0072B2", "#D55E00", "#009E73", "#E69F00"
SKY, PURPLE, GREY, PALE = "#56B4E9", "#CC79A7", "#555555", "#DDDDDD"
FREQUENCY = "Frequency [MHz]"
SETTINGS: Any = {
    "font.family": "DejaVu Sans",  # naming it spares a search through the system's fonts
    "font.size": 9.5,
    "text.hinting": "no_hinting",  # like the numbers on the axes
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
    """A figure, with a title and a caption for the page."""

    figure: Figure
    title: str
    caption: str


def shown_inline(figure: Figure) -> Figure:
    """Let Jupyter show `figure`, which by itself it does only once pyplot has drawn something."""
    figure._repr_png_ = partial(_as_png, figure)  # type: ignore[attr-defined]
    return figure


def _as_png(figure: Figure) -> bytes:
    figure.savefig(content := io.BytesIO(), format="png", dpi=110)
    return content.getvalue()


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


def band(axes: Axes, x: Any, low: Any, high: Any, colour: Any, alpha: float, text: str) -> None:
    """Shade from `low` to `high`, with `text` for the legend."""
    axes.fill_between(x, low, high, color=colour, alpha=alpha, linewidth=0, label=text)


def label(axes: Axes, x: str, y: str) -> None:
    """Label the axes at fixed places, which spares measuring every tick."""
    width, height = np.divide(axes.bbox.size, axes.figure.dpi)
    axes.set(xlabel=x, ylabel=y)
    axes.xaxis.set_label_coords(0.5, -0.32 / height)
    axes.yaxis.set_label_coords(-0.58 / width, 0.5)


def legend(figure: Figure, columns: int, handles: list[Any] | None = None) -> None:
    """Put a legend above the figure, where it hides nothing."""
    handles = handles or figure.axes[0].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="upper center", ncols=columns, borderaxespad=0.3, fontsize=9)


def logarithmic(axes: Axes, which: str) -> None:
    """Make an axis logarithmic, with plain labels. Call it after the limits are known."""
    axes.set(**{f"{which}scale": "log"})
    axis = getattr(axes, f"{which}axis")
    low, high = axis.get_view_interval()
    subs, ticks = ((1,), 8) if high > 500 * low else ((1, 2, 5), 12)
    axis.set_major_locator(LogLocator(subs=subs, numticks=ticks))
    axis.set_minor_locator(NullLocator())
    axis.set_major_formatter(FuncFormatter(power_text))


def power_text(value: float, _: Any = None) -> str:
    """Write a tick on a logarithmic axis."""
    if 1e-3 <= value < 1e5:
        return f"{value:g}"
    leading, exponent = f"{value:.0e}".split("e")
    return f"{leading}×10{str(int(exponent)).translate(_SUPERSCRIPTS)}".removeprefix("1×")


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
        text = f"${label['latex']}$" + f" [{verbatim(unit)}]" * bool(unit)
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
