"""A grid of small plots, drawn into one matplotlib Axes.

The 45 panels of a nine-parameter triangle take seconds as Axes of their own.
"""

from collections import defaultdict
from dataclasses import dataclass
from typing import Any

import numpy as np
from contourpy import contour_generator
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.path import Path
from matplotlib.ticker import MaxNLocator

from hpcsig.arrays import Array
from hpcsig.report.figures import numbers
from hpcsig.report.figures.numbers import BELOW, BESIDE, SLANTED, Number
from hpcsig.report.tables.rounding import decimals

Range = tuple[float, float]
Box = tuple[float, float, float, float]
_TICK = 0.04  # inches
_BINS = 40
_NUMBER_SIZE = 8


class Sheet:
    """A figure whose coordinates are inches."""

    def __init__(self, width: float, height: float) -> None:
        self.figure = Figure(figsize=(width, height))
        self._axes = self.figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(0, height))
        self._axes.set_axis_off()
        self._lines: dict[tuple[Any, float, str], list[Array]] = defaultdict(list)
        self._areas: dict[Any, list[Path]] = defaultdict(list)
        self.numbers: list[Number] = []

    def line(
        self, points: Any, colour: Any = "black", width: float = 0.7, style: str = "-"
    ) -> None:
        """Add a line through `points` (n, 2)."""
        self._lines[colour, width, style].append(np.asarray(points))

    def area(self, path: Path, colour: Any) -> None:
        """Add a filled shape."""
        self._areas[colour].append(path)

    def text(self, x: float, y: float, text: str, **options: Any) -> None:
        """Add text."""
        self._axes.text(x, y, text, **options)

    def finished(self) -> Figure:
        """Return the figure, with everything of one style in one collection."""
        inches = self._axes.transData
        for colour, paths in self._areas.items():
            shapes = PathCollection(paths, facecolors=colour, linewidths=0, transform=inches)
            self._axes.add_collection(shapes, autolim=False)
        for (colour, width, style), lines in self._lines.items():
            strokes = LineCollection(lines, colors=[colour], linewidths=width, linestyles=style)
            self._axes.add_collection(strokes, autolim=False)
        if self.numbers:
            numbers.write(self.figure, self.numbers)
        return self.figure


@dataclass(frozen=True)
class Panel:
    """A box on a sheet (left, bottom, width, height), and the data range that it shows."""

    sheet: Sheet
    box: Box
    x: Range
    y: Range

    def _placed(self, points: Any) -> Array:
        low, high = np.array([self.x, self.y]).T
        return (np.asarray(points) - low) / (high - low) * self.box[2:] + self.box[:2]

    def line(self, x: Any, y: Any, *style: Any) -> None:
        """Draw a line, but for the points outside the panel."""
        points = np.column_stack(np.broadcast_arrays(x, y)).astype(float)
        low, high = np.array([self.x, self.y]).T
        points[((points < low) | (points > high)).any(axis=1)] = np.nan
        self.sheet.line(self._placed(points), *style)

    def cross(self, x: float | None, y: float | None, *style: Any) -> None:
        """Draw a vertical line at `x` and a horizontal one at `y`, where they are given."""
        if x is not None:
            self.line(x, self.y, *style)
        if y is not None:
            self.line(self.x, y, *style)

    def band(self, low: float, high: float, colour: Any) -> None:
        """Shade a range of y."""
        (left, right), (low, high) = self.x, np.clip([low, high], *self.y)
        corners = [(left, low), (right, low), (right, high), (left, high)]
        self.sheet.area(Path(self._placed(corners)), colour)

    def histogram(
        self, heights: Array, colour: Any, fill: Any = None, ends: Range | None = None
    ) -> None:
        """Draw steps of `heights` between `ends`, or else across the panel."""
        x = np.repeat(np.linspace(*(ends or self.x), len(heights) + 1), 2)
        points = self._placed(np.column_stack([x, [0, *np.repeat(heights, 2), 0]]))
        self.sheet.line(points, colour, 1.0)
        if fill is not None:
            self.sheet.area(Path(points), fill)

    def regions(self, x: Array, y: Array, wanted: list[tuple[float, Any, Any]]) -> None:
        """Draw the densest regions of the samples, each wanted as (fraction, edge, fill)."""
        if (binned := _density(x, y)) is None:
            return
        density, counts, grid = binned
        order = np.argsort(density, axis=None)
        outside = np.cumsum(counts.ravel()[order]) / len(x)
        contours = contour_generator(*grid, density, fill_type="OuterCode")
        for fraction, edge, fill in wanted:
            level = density.ravel()[order[np.searchsorted(outside, 1 - fraction)]]
            for points, codes in zip(*contours.filled(level, np.inf), strict=True):
                # Smoothing must not carry a contour past the last sample, nor over a prior's edge.
                points = np.clip(points, (x.min(), y.min()), (x.max(), y.max()))
                path = Path(self._placed(np.clip(points, *np.array([self.x, self.y]).T)), codes)
                if fill is not None:
                    self.sheet.area(path, fill)
                if edge is not None:
                    starts = np.flatnonzero(codes == Path.MOVETO)
                    for outline in np.split(path.vertices, starts[1:]):
                        self.sheet.line(outline, edge, 1.3)

    def frame(
        self, x_label: str | None, y_label: str | None, slant: bool = False, ticks: int = 3
    ) -> None:
        """Draw the box. An axis whose label is not None gets numbers too."""
        left, bottom, width, height = self.box
        sheet, right, top = self.sheet, left + width, bottom + height
        sheet.line([(left, bottom), (right, bottom), (right, top), (left, top), (left, bottom)])
        look = (SLANTED, _NUMBER_SIZE, 45) if slant else (BELOW, _NUMBER_SIZE, 0)
        margin = 0.1 if slant else 0.0  # in a triangle, the next panel's numbers are close
        for value, text in _ticks(self.x, ticks, margin) if x_label is not None else ():
            x = self._placed((value, 0))[0]
            sheet.line([(x, bottom), (x, bottom - _TICK)])
            sheet.numbers.append(Number(text, (x, bottom - 1.6 * _TICK), *look))
        y_ticks = _ticks(self.y, 3, margin / 2) if y_label is not None else []
        for value, text in y_ticks:
            y = self._placed((0, value))[1]
            sheet.line([(left, y), (left - _TICK, y)])
            sheet.numbers.append(Number(text, (left - 1.6 * _TICK, y), BESIDE, _NUMBER_SIZE))
        if x_label:
            drop = 0.56 if slant else 0.26
            sheet.text(left + width / 2, bottom - drop, x_label, ha="center", va="top")
        if y_label:
            digits = 6 if slant else max((len(text) for _, text in y_ticks), default=0)
            x = left - min(0.22 + 0.072 * digits, 0.76)
            sheet.text(x, bottom + height / 2, y_label, ha="center", va="center", rotation=90)


def tiles(
    count: int, height: float, most: int = 3, head: float = 0.15, gap: float = 0.55
) -> tuple[Sheet, list[Box]]:
    """Return a sheet 7.2 inches wide, and boxes for `count` panels with room for labels."""
    columns = 2 if count == 4 else min(most, count)
    rows, step = -(-count // columns), 7.1 / columns
    sheet = Sheet(7.2, rows * (height + gap) - gap + 0.55 + head)
    places = [(index % columns, rows - 1 - index // columns) for index in range(count)]
    boxes = [(0.85 + c * step, 0.5 + r * (height + gap), step - 0.95, height) for c, r in places]
    return sheet, boxes


def span(*values: Any) -> Range:
    """Return a range that holds all of `values`, with a margin."""
    joined = np.concatenate([np.ravel(part) for part in values if part is not None])
    low, high = float(np.nanmin(joined)), float(np.nanmax(joined))
    margin = 0.05 * (high - low) or 1e-3 * abs(low) or 1.0
    return low - margin, high + margin


def _ticks(limits: Range, most: int, margin: float = 0.0) -> list[tuple[float, str]]:
    low, high = limits
    for bins in range(most + 1, most + 6):  # one tick alone would give no scale
        values = np.array(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(low, high))
        inside = values[np.abs(2 * values - low - high) <= (1 - 2 * margin + 1e-9) * (high - low)]
        if len(inside) > 1:
            break
    places = max(decimals(1.001 * (values[1] - values[0])) - 1, 0)
    form = f"z.{places}f" if places < 6 and max(map(abs, limits)) < 1e7 else ".5g"
    return [(value, format(value, form).replace("-", "−")) for value in inside]


def _density(x: Array, y: Array) -> tuple[Array, Array, tuple[Array, Array]] | None:
    """Bin and smooth the samples along their own principal axes, so that thin ridges stay thin.

    Return the density, the counts, and the grid of both.
    """
    points = np.array([x, y])
    if len(np.unique(x[:: len(x) // 200 + 1])) < 10:  # the chains hardly moved
        return None
    centre = points.mean(axis=1, keepdims=True)
    try:
        root = np.linalg.cholesky(np.cov(points))
    except np.linalg.LinAlgError:
        return None
    white = np.linalg.inv(root) @ (points - centre)
    low, high = np.maximum(white.min(axis=1), -6) - 0.5, np.minimum(white.max(axis=1), 6) + 0.5
    cells = np.clip((white.T - low) / (high - low) * _BINS, 0, _BINS - 1).astype(int)
    counts = np.bincount(cells @ (1, _BINS), minlength=_BINS**2).reshape(_BINS, _BINS)
    offsets = np.arange(_BINS)
    width = max(0.18 * _BINS / (high - low).max(), 1.0)  # in cells
    blur = np.exp(-0.5 * (np.subtract.outer(offsets, offsets) / width) ** 2)
    axes = low[:, None] + (offsets + 0.5) / _BINS * (high - low)[:, None]
    grid = np.tensordot(root, np.meshgrid(*axes), 1) + centre[..., None]
    # The blur spills over a prior's edge. Allow for that, or the contours would shrink from it.
    first, last = points.min(axis=1)[:, None, None], points.max(axis=1)[:, None, None]
    inside = blur @ ((grid >= first) & (grid <= last)).all(axis=0) @ blur
    is_near = inside > 0.2 * inside.max()
    density = np.where(is_near, blur @ counts @ blur, 0.0) / np.where(is_near, inside, 1.0)
    return density, counts, (grid[0], grid[1])
