"""The ticks of a figure that is about to be saved, drawn as a few shapes.

matplotlib makes five artists for each tick, and lays them out again for each format. With those,
and an Axes for each panel of a sheet, a whole run takes a sixth to a third longer. So the report's
files show matplotlib's own ticks and font as outlines. The figures that users get never come here.
"""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any, Literal

import numpy as np
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.collections import PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.lines import Line2D
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.ticker import FixedLocator
from matplotlib.transforms import Affine2D

from hpcsig.arrays import Array

POINT = 1 / 72  # inches
_MARK = 3.5  # points: the length of a tick's mark, as matplotlib has it
_LABEL_PAD = 4.0  # points, between the numbers and the label, likewise
# In units of the font's size: a digit's height, and the blank under it and beside it.
_DIGIT_HEIGHT = 0.73
_DESCENT = 0.24
_BEARING = 0.07
_NUMERALS = set("0123456789.+-−e×⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# For each side of a box: the direction away from it, and the point of a text that faces it, as
# fractions of the text's width and height.
_OUTWARD = {"bottom": (0, -1), "left": (-1, 0), "right": (1, 0)}
_FACING = {"bottom": (0.5, 1.0), "left": (1.0, 0.5), "right": (0.0, 0.5)}
# A label that is one letter, with perhaps a subscript 0 and a unit, as most built-in models' are.
_LETTER_LABEL = re.compile(
    r"\$(?P<letter>[A-Za-z]|\\nu|\\tau|\\sigma)(?P<zero>_0)?\$(?P<unit>[^$]*)"
)
_GREEK = {r"\nu": "ν", r"\tau": "τ", r"\sigma": "σ"}


@dataclass(frozen=True)
class Ruler:
    """One axis, as it is to be drawn.

    Attributes
    ----------
    side
        Of its box: ``bottom``, ``left`` or ``right``.
    start, end
        Its ends, as (x, y) in inches.
    ticks
        The text of each tick, by its fraction of the way from `start` to `end`.
    size
        Of those texts, in points.
    is_slanted
        Whether they are turned by 45 degrees.
    least_depth
        Inches that are kept for those texts, so that the labels of several rulers line up.
    """

    side: str
    start: Array
    end: Array
    ticks: dict[float, str]
    label: str
    size: float
    is_slanted: bool = False
    least_depth: float = 0.0


def draw_rulers(figure: Figure, rulers: list[Ruler]) -> None:
    """Add all their marks as one artist, and all their numbers as another."""
    marks = []
    shapes = []
    for ruler in rulers:
        outward = np.array(_OUTWARD[ruler.side])
        reach = (_MARK + 0.35 * ruler.size) * POINT  # from the box to the numbers
        depth = ruler.least_depth
        for fraction, text in ruler.ticks.items():
            foot = ruler.start + fraction * (ruler.end - ruler.start)
            marks.append([foot, foot + _MARK * POINT * outward])
            if text:
                place = foot + reach * outward
                shapes.append(_number(text, place, ruler))
                depth = max(depth, np.max((shapes[-1].vertices - place) @ outward))
        if ruler.label:
            blank = _DESCENT if ruler.side == "bottom" else _BEARING
            distance = reach + depth + (blank * ruler.size + _LABEL_PAD) * POINT
            shapes += _label(figure, ruler, (ruler.start + ruler.end) / 2 + distance * outward)

    if marks:
        draw_strokes(figure, marks, color="black", linewidth=0.8)
    if shapes:
        inches = figure.dpi_scale_trans
        ink = Path.make_compound_path(*shapes)
        figure.add_artist(PathCollection([ink], facecolors="black", linewidths=0, transform=inches))


def draw_strokes(figure: Figure, strokes: list[Any], **look: Any) -> None:
    """Add lines, each of points (n, 2) in inches, as one line with gaps."""
    gap = np.full((1, 2), np.nan)
    x, y = np.concatenate([piece for stroke in strokes for piece in (stroke, gap)]).T
    figure.add_artist(Line2D(x, y, transform=figure.dpi_scale_trans, solid_capstyle="butt", **look))


def take_rulers(figure: Figure) -> list[Ruler]:
    """Hide each axis of `figure` that shows plain numbers, and return a ruler in its place."""
    rulers = []
    for axes in figure.axes:
        if not axes.axison:
            continue
        axes.apply_aspect()  # which may shrink its box
        for axis in (axes.xaxis, axes.yaxis):
            ruler = _ruler_of(axis, figure.dpi)
            if ruler:
                rulers.append(ruler)
                axis.set_visible(False)
    return rulers


def _ruler_of(axis: Axis, dpi: float) -> Ruler | None:
    """Return None if matplotlib must draw this axis itself."""
    side = axis.get_label_position()
    if side not in _OUTWARD or isinstance(axis.get_major_locator(), FixedLocator):
        return None  # ticks that were set by hand may have a style of their own
    values = axis.get_majorticklocs()
    formatter = axis.get_major_formatter()
    texts = formatter.format_ticks(list(values))
    if formatter.get_offset() or len(axis.get_minorticklocs()) or set("".join(texts)) - _NUMERALS:
        return None

    # matplotlib before 3.10 calls an x axis's `labelbottom` by the name `labelleft`.
    shown = axis.get_tick_params()
    if not shown.get(f"label{side}", shown.get("labelleft")):
        texts = [""] * len(values)
    scale = axis.get_transform()
    low, high = scale.transform(axis.get_view_interval())
    fractions = (scale.transform(np.array(values, dtype=float)) - low) / (high - low)
    ticks = {
        fraction: text
        for fraction, text in zip(fractions, texts, strict=True)
        if -1e-9 <= fraction <= 1 + 1e-9
    }
    lower_left, upper_left, lower_right, upper_right = axis.axes.bbox.corners() / dpi
    start = lower_right if side == "right" else lower_left
    end = {"bottom": lower_right, "left": upper_left, "right": upper_right}[side]
    return Ruler(side, start, end, ticks, axis.get_label_text(), rcParams["font.size"])


def _number(text: str, place: Array, ruler: Ruler) -> Path:
    outline, width = _number_outline(text)
    along, up = (1.0, 1.0) if ruler.is_slanted else _FACING[ruler.side]
    move = Affine2D().translate(-along * width, -up * _DIGIT_HEIGHT)
    move.scale(ruler.size * POINT)
    move.rotate_deg(45 if ruler.is_slanted else 0)
    return move.translate(*place).transform_path(outline)


def _label(figure: Figure, ruler: Ruler, place: Array) -> list[Path]:
    """Write the label with its near edge at `place`; or if it is in TeX, return its outline.

    matplotlib would parse the TeX again for each figure and each format.
    """
    degrees = 0 if ruler.side == "bottom" else 90
    is_over_place = ruler.side == "left"  # as it is read, with the head on one side
    if "$" not in ruler.label:
        edge = "bottom" if is_over_place else "top"
        look = {"ha": "center", "va": edge, "rotation": degrees, "rotation_mode": "anchor"}
        figure.text(place[0], place[1], ruler.label, look, transform=figure.dpi_scale_trans)
        return []
    outline = _label_outline(ruler.label)
    width = np.max(outline.vertices, axis=0)[0]
    move = Affine2D().translate(-width / 2, _DESCENT if is_over_place else -_DIGIT_HEIGHT)
    move.scale(rcParams["font.size"] * POINT)
    move.rotate_deg(degrees)
    return [move.translate(*place).transform_path(outline)]


@cache
def _label_outline(label: str) -> Path:
    """Spare a simple label the start of TeX's parser, which is 3% of a whole run."""
    simple = _LETTER_LABEL.fullmatch(label)
    if not simple:
        return _outline(label)
    letter = _GREEK.get(simple["letter"], simple["letter"])
    rest = ("₀" if simple["zero"] else "") + simple["unit"]
    if not rest.strip():
        return _outline(letter, "oblique")
    after_letter = Affine2D().translate(_advance(letter), 0)
    return Path.make_compound_path(
        _outline(letter, "oblique"), after_letter.transform_path(_outline(rest))
    )


@cache
def _number_outline(text: str) -> tuple[Path, float]:
    """Return its outline and its width. Joining characters is far quicker than a new layout."""
    characters = []
    width = 0.0
    for character in text:
        outline = _outline(character)
        characters.append(Path(np.add(outline.vertices, (width, 0)), outline.codes))
        width += _advance(character)
    return Path.make_compound_path(*characters), width


@cache
def _outline(text: str, slope: Literal["normal", "oblique"] = "normal") -> Path:
    """In a font of size 1, with the start of its baseline at the origin."""
    outline = TextPath((0, 0), text, prop=FontProperties(size=1, style=slope))
    return Path(outline.vertices, outline.codes)


@cache
def _advance(character: str) -> float:
    """Return the distance from this character to the next, in a font of size 1."""
    font = FontProperties(size=1)
    one = text_to_path.get_text_width_height_descent(character, font, False)[0]
    two = text_to_path.get_text_width_height_descent(character * 2, font, False)[0]
    return two - one
