"""The two ways to draw a sheet: with an Axes for each panel, or as one picture.

Users get the Axes, which they can restyle. The report's files get the picture, which is far
quicker: a triangle of nine parameters has 45 panels.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import PathCollection
from matplotlib.gridspec import GridSpec
from matplotlib.patches import PathPatch
from matplotlib.path import Path
from matplotlib.ticker import Locator, MaxNLocator, NullLocator

from hpcsig.arrays import Array
from hpcsig.report.figures.outlines import Ruler, draw_rulers, draw_strokes
from hpcsig.report.figures.panels import Panel, Pen, Range, Sheet
from hpcsig.report.tables.rounding import decimals

_NUMBER_SIZE = 8  # points
_TITLE_SIZE = 7.5
_TRIANGLE_DEPTH = 0.4  # inches, which hold a number of six characters


class _FewTicks(Locator):
    """About `count` round values, none within the fraction `margin` of an end of the axis."""

    def __init__(self, count: int, margin: float) -> None:
        self._count = count
        self._margin = margin

    def __call__(self) -> Any:
        assert self.axis is not None
        return self.tick_values(*self.axis.get_view_interval())

    def tick_values(self, vmin: float, vmax: float) -> Any:
        """Return the ticks for an axis from `vmin` to `vmax`."""
        for bins in range(self._count + 1, self._count + 6):
            values = np.array(MaxNLocator(bins, steps=[1, 2, 5, 10]).tick_values(vmin, vmax))
            from_middle = np.abs((values - vmin) / (vmax - vmin) - 0.5)
            inside = values[from_middle <= 0.5 - self._margin + 1e-9]
            if len(inside) > 1:  # one tick alone would give no scale
                break
        return inside


def _locators(sheet: Sheet, panel: Panel) -> tuple[_FewTicks, _FewTicks]:
    """Return those of x and y. In a triangle, the next panel's numbers are close."""
    margin = 0.1 if sheet.is_triangle else 0.0
    return _FewTicks(panel.x_ticks, margin), _FewTicks(3, margin / 2)


def draw_as_axes(sheet: Sheet) -> None:
    """Give each panel an Axes on the sheet's figure."""
    grid = _grid(sheet)
    first_in_column: dict[int, Axes] = {}
    first_in_row: dict[int, Axes] = {}
    for panel in sheet.panels:
        axes = sheet.figure.add_subplot(grid[panel.row, panel.column])
        if sheet.is_triangle:
            if panel.column in first_in_column:
                axes.sharex(first_in_column[panel.column])
            if panel.row in first_in_row and panel.row != panel.column:
                axes.sharey(first_in_row[panel.row])
            first_in_column.setdefault(panel.column, axes)
            first_in_row.setdefault(panel.row, axes)
        _fill_axes(axes, panel)
        _frame_axes(axes, sheet, panel)
    if sheet.is_triangle:
        sheet.figure.align_labels()


def _grid(sheet: Sheet) -> GridSpec:
    inches = sheet.figure.get_size_inches()
    size = np.array(sheet.panel_size)
    extent = (size + sheet.gaps) * (sheet.columns, sheet.rows) - sheet.gaps
    left, bottom = sheet.corner / inches
    right, top = (sheet.corner + extent) / inches
    wspace, hspace = sheet.gaps / size
    margins = {"left": left, "bottom": bottom, "right": right, "top": top}
    return sheet.figure.add_gridspec(
        sheet.rows, sheet.columns, wspace=wspace, hspace=hspace, **margins
    )


def _fill_axes(axes: Axes, panel: Panel) -> None:
    axes.set(xlim=panel.x_range, ylim=panel.y_range)
    for shape, colour in panel.areas:
        axes.add_patch(PathPatch(shape, facecolor=colour, linewidth=0))
    for points, pen in panel.lines:
        axes.plot(points[:, 0], points[:, 1], **_look(pen))
    for x, pen in panel.verticals:
        axes.axvline(x, **_look(pen))
    for y, pen in panel.horizontals:
        axes.axhline(y, **_look(pen))


def _look(pen: Pen) -> dict[str, Any]:
    return {"color": pen.colour, "linewidth": pen.width, "linestyle": pen.dashes}


def _frame_axes(axes: Axes, sheet: Sheet, panel: Panel) -> None:
    x_locator, y_locator = _locators(sheet, panel)
    is_histogram = panel.y_label is None and (panel.row == panel.column or not sheet.is_triangle)
    axes.xaxis.set_major_locator(x_locator)
    axes.yaxis.set_major_locator(NullLocator() if is_histogram else y_locator)
    has_x = panel.x_label is not None
    has_y = panel.y_label is not None
    axes.tick_params(bottom=has_x, labelbottom=has_x, left=has_y, labelleft=has_y)
    axes.tick_params(labelsize=_NUMBER_SIZE)
    if sheet.is_triangle:
        axes.tick_params("x", labelrotation=45)
    axes.spines[:].set_visible(True)
    axes.set(xlabel=panel.x_label or "", ylabel=panel.y_label or "")
    axes.set_title(panel.title, loc="left", size=_TITLE_SIZE, pad=3)


def draw_as_picture(sheet: Sheet) -> None:
    """Draw the panels on the sheet's figure, with all that has one style as one artist."""
    figure = sheet.figure
    inches = figure.dpi_scale_trans
    areas: dict[Any, list[Path]] = defaultdict(list)
    lines: dict[Pen, list[Array]] = defaultdict(list)
    rulers = []
    for panel in sheet.panels:
        box = _Box(sheet, panel)
        for shape, colour in panel.areas:
            areas[colour].append(Path(box.clipped(shape.vertices), shape.codes))
        for points, pen in _all_lines(panel):
            lines[pen].append(box.cut(points))
        lines[Pen()].append(box.at([(0, 0), (1, 0), (1, 1), (0, 1), (0, 0)]))
        rulers += _rulers(sheet, panel, box)
        if panel.title:
            x, y = box.at((0, 1)) + 0.03
            figure.text(x, y, panel.title, va="bottom", size=_TITLE_SIZE, transform=inches)

    for colour, shapes in areas.items():
        figure.add_artist(PathCollection(shapes, facecolors=colour, linewidths=0, transform=inches))
    for pen, strokes in lines.items():
        draw_strokes(figure, strokes, **_look(pen))
    draw_rulers(figure, rulers)


class _Box:
    """Where a panel lies on its sheet. Each method returns points (..., 2) in inches."""

    def __init__(self, sheet: Sheet, panel: Panel) -> None:
        self._size = np.array(sheet.panel_size)
        steps = panel.column, sheet.rows - 1 - panel.row
        self._corner = sheet.corner + (self._size + sheet.gaps) * steps
        self._low, self._high = np.transpose([panel.x_range, panel.y_range])

    def at(self, fractions: Any) -> Array:
        """Place points that are given as fractions of the width and height."""
        return self._corner + self._size * fractions

    def clipped(self, data: Any) -> Array:
        """Place the data, with those outside moved to the edge."""
        return self.at(self._fractions(data).clip(0, 1))

    def cut(self, data: Any) -> Array:
        """Place the data, with those outside as NaN, which breaks a line."""
        fractions = self._fractions(data)
        fractions[((fractions < 0) | (fractions > 1)).any(axis=1)] = np.nan
        return self.at(fractions)

    def _fractions(self, data: Any) -> Array:
        return (np.asarray(data) - self._low) / (self._high - self._low)


def _all_lines(panel: Panel) -> list[tuple[Any, Pen]]:
    verticals = [([(x, y) for y in panel.y_range], pen) for x, pen in panel.verticals]
    horizontals = [([(x, y) for x in panel.x_range], pen) for y, pen in panel.horizontals]
    return [*panel.lines, *verticals, *horizontals]


def _rulers(sheet: Sheet, panel: Panel, box: _Box) -> list[Ruler]:
    x_locator, y_locator = _locators(sheet, panel)
    origin, x_end, y_end = box.at([(0, 0), (1, 0), (0, 1)])
    depth = _TRIANGLE_DEPTH if sheet.is_triangle else 0.0
    rulers = []
    if panel.x_label is not None:
        ticks = _ticks(x_locator, panel.x_range)
        is_slanted = sheet.is_triangle
        rulers.append(
            Ruler("bottom", origin, x_end, ticks, panel.x_label, _NUMBER_SIZE, is_slanted, depth)
        )
    if panel.y_label is not None:
        ticks = _ticks(y_locator, panel.y_range)
        rulers.append(
            Ruler("left", origin, y_end, ticks, panel.y_label, _NUMBER_SIZE, least_depth=depth)
        )
    return rulers


def _ticks(locator: _FewTicks, limits: Range) -> dict[float, str]:
    """Return each tick's text, by its fraction of the axis. A picture has no room for an offset."""
    low, high = limits
    values = locator.tick_values(low, high)
    step = values[1] - values[0] if len(values) > 1 else (high - low) / 10
    places = max(decimals(1.001 * step) - 1, 0)
    is_short = places < 6 and max(abs(low), abs(high)) < 1e7
    form = f"z.{places}f" if is_short else ".5g"
    return {(value - low) / (high - low): format(value, form).replace("-", "−") for value in values}
