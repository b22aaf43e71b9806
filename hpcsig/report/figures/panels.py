"""A grid of small plots, as a list of what each shows. `sheets` draws it."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.path import Path

from hpcsig.arrays import Array
from hpcsig.report.figures.density import densest_regions

Range = tuple[float, float]


class Pen(NamedTuple):
    """How a line looks. Its width is in points."""

    colour: Any = "black"
    width: float = 0.7
    dashes: str = "-"


DASHED = Pen(dashes="--")


@dataclass
class Panel:
    """One plot, whose shapes are in the units of its data. Row 0 is at the top.

    An axis whose label is None has no numbers either.
    """

    row: int
    column: int
    x_range: Range
    y_range: Range
    x_label: str | None = None
    y_label: str | None = None
    title: str = ""
    x_ticks: int = 3  # about so many
    lines: list[tuple[Array, Pen]] = field(default_factory=list)
    verticals: list[tuple[float, Pen]] = field(default_factory=list)
    horizontals: list[tuple[float, Pen]] = field(default_factory=list)
    areas: list[tuple[Path, Any]] = field(default_factory=list)  # each with its colour

    def line(self, x: Array, y: Array, pen: Pen) -> None:
        """Add a line through the points."""
        self.lines.append((np.column_stack([x, y]), pen))

    def cross(self, x: float | None, y: float | None, pen: Pen = DASHED) -> None:
        """Add a vertical line at `x` and a horizontal one at `y`, where they are given."""
        if x is not None:
            self.verticals.append((x, pen))
        if y is not None:
            self.horizontals.append((y, pen))

    def band(self, low: float, high: float, colour: Any) -> None:
        """Shade a range of y."""
        left, right = self.x_range
        corners = [(left, low), (right, low), (right, high), (left, high)]
        self.areas.append((Path(corners), colour))

    def histogram(
        self, heights: Array, colour: Any, fill: Any = None, ends: Range | None = None
    ) -> None:
        """Add steps of `heights` between `ends`, or else across the panel."""
        first, last = ends or self.x_range
        x = np.repeat(np.linspace(first, last, len(heights) + 1), 2)
        y = np.pad(np.repeat(heights, 2), 1)
        self.line(x, y, Pen(colour, 1.0))
        if fill is not None:
            self.areas.append((Path(np.column_stack([x, y])), fill))

    def filled_regions(self, x: Array, y: Array, colours: dict[float, Any]) -> None:
        """Shade the densest regions of the samples. `colours` go by the share that each holds."""
        regions = densest_regions(x, y, list(colours))
        for shapes, colour in zip(regions, colours.values(), strict=True):
            self.areas += [(shape, colour) for shape in shapes]

    def outlined_region(self, x: Array, y: Array, share: float, pen: Pen) -> None:
        """Draw around the densest region that holds `share` of the samples."""
        (shapes,) = densest_regions(x, y, [share])
        for shape in shapes:
            starts = np.flatnonzero(shape.codes == Path.MOVETO)
            self.lines += [(loop, pen) for loop in np.split(np.array(shape.vertices), starts[1:])]


@dataclass
class Sheet:
    """A figure, which holds no more than a legend until its panels are drawn on it.

    Attributes
    ----------
    corner
        The lower left corner of the grid of panels.
    panel_size, gaps
        Across and up. These and `corner` are in inches.
    is_triangle
        Whether each column shares its x axis, and each row its y axis but for the diagonal.
    """

    figure: Figure
    rows: int
    columns: int
    corner: tuple[float, float]
    panel_size: tuple[float, float]
    gaps: tuple[float, float]
    is_triangle: bool = False
    panels: list[Panel] = field(default_factory=list)

    def panel_at(self, row: int, column: int, x_range: Range, y_range: Range) -> Panel:
        """Add a panel."""
        self.panels.append(Panel(row, column, x_range, y_range))
        return self.panels[-1]

    def next_panel(self, x_range: Range, y_range: Range) -> Panel:
        """Add a panel, in the order of reading."""
        row, column = divmod(len(self.panels), self.columns)
        return self.panel_at(row, column, x_range, y_range)


def tiles(count: int, height: float, most: int = 3, head: float = 0.15, gap: float = 0.55) -> Sheet:
    """Return a sheet 7.2 inches wide, for `count` panels with up to `most` in a row.

    In inches, `height` is each panel's, `head` the room above them, and `gap` that between rows.
    """
    columns = 2 if count == 4 else min(most, count)
    rows = -(-count // columns)
    figure = Figure(figsize=(7.2, rows * (height + gap) - gap + 0.55 + head))
    room_for_label = 0.95
    width = 7.1 / columns - room_for_label
    return Sheet(figure, rows, columns, (0.85, 0.5), (width, height), (room_for_label, gap))


def span(*values: Any) -> Range:
    """Return a range that holds all of `values`, with a margin."""
    joined = np.concatenate([np.ravel(part) for part in values if part is not None])
    low = float(np.nanmin(joined))
    high = float(np.nanmax(joined))
    margin = 0.05 * (high - low) or 1e-3 * abs(low) or 1.0
    return low - margin, high + margin
