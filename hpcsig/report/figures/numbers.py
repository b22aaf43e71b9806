"""The numbers on the axes, drawn as one shape for each figure.

matplotlib makes five artists for each tick, and lays them out again for each format. That takes
longer than all else in a figure.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from matplotlib import rcParams
from matplotlib.axis import Axis
from matplotlib.collections import LineCollection, PathCollection
from matplotlib.figure import Figure
from matplotlib.font_manager import FontProperties
from matplotlib.path import Path
from matplotlib.textpath import TextPath, text_to_path
from matplotlib.ticker import FixedLocator, NullLocator

from hpcsig.arrays import Array

_POINT = 1 / 72  # inches
_TICK, _GAP = 3.5 * _POINT, 3.5 * _POINT  # as matplotlib has them
_DIGIT = 0.73  # the height of one, in units of the font's size
# Which point of a number is put in its place, as fractions of its width and of a digit's height.
BELOW, BESIDE, SLANTED = (0.5, 1.05), (1.0, 0.5), (1.0, 1.05)


class Number(NamedTuple):
    """A tick's text, with its `anchor` at a `place` in inches, and turned by `degrees` about it."""

    text: str
    place: Sequence[float] | Array
    anchor: tuple[float, float]
    size: float
    degrees: float = 0.0

    def outlines(self) -> list[Path]:
        """Return each character's outline, in inches."""
        glyphs = [_glyph(character) for character in self.text]
        *starts, width = np.cumsum([0.0, *(advance for _, advance in glyphs)])
        cosine, sine = np.cos(np.radians(self.degrees)), np.sin(np.radians(self.degrees))
        turn = self.size * _POINT * np.array([[cosine, sine], [-sine, cosine]])
        origin = np.multiply(self.anchor, (width, _DIGIT))
        return [
            Path(np.add(glyph.vertices, (start, 0) - origin) @ turn + self.place, glyph.codes)
            for (glyph, _), start in zip(glyphs, starts, strict=True)
        ]


@cache
def _glyph(character: str) -> tuple[Path, float]:
    """Return a character's outline and its advance, for a font of size 1."""
    font = FontProperties(family=["DejaVu Sans"], size=1)
    one, two = (
        text_to_path.get_text_width_height_descent(character * count, font, False)[0]
        for count in (1, 2)
    )
    return TextPath((0, 0), character, prop=font), two - one


def write(figure: Figure, numbers: Sequence[Number]) -> None:
    """Add `numbers` to a figure."""
    shape = Path.make_compound_path(*(path for number in numbers for path in number.outlines()))
    inches = figure.dpi_scale_trans
    figure.add_artist(PathCollection([shape], facecolors="black", linewidths=0, transform=inches))


def fix_ticks(figure: Figure) -> None:
    """Replace the ticks of a finished figure with a picture of them, on each axis that is plain."""
    marks, numbers = [], []
    for axes in figure.axes:
        for index, axis in enumerate((axes.xaxis, axes.yaxis)):
            if not (ticks := _plain_ticks(axis)):
                continue
            points = np.tile([axes.get_xlim()[0], axes.get_ylim()[0]], (len(ticks), 1))
            points[:, index] = list(ticks)
            places, outward = axes.transData.transform(points) / figure.dpi, np.eye(2)[index] - 1
            marks += [(place, place + _TICK * outward) for place in places]
            shown = axis.get_tick_params()
            if shown.get("labelbottom", shown.get("labelleft")):
                places = places + (_TICK + _GAP) * outward
                look = (BELOW, BESIDE)[index], rcParams["font.size"]
                numbers += [
                    Number(*each, *look) for each in zip(ticks.values(), places, strict=True)
                ]
            axis.set_major_locator(NullLocator())
    if marks:
        inches = figure.dpi_scale_trans
        figure.add_artist(LineCollection(marks, colors="black", linewidths=0.8, transform=inches))
    if numbers:
        write(figure, numbers)


def _plain_ticks(axis: Axis) -> dict[float, str]:
    """Return the text at each tick, or nothing if matplotlib must draw this axis itself."""
    has_fixed_label = axis.label.get_transform() is axis.axes.transAxes  # see `style.label`
    if not has_fixed_label or isinstance(axis.get_major_locator(), FixedLocator):
        return {}
    values, formatter = axis.get_majorticklocs(), axis.get_major_formatter()
    texts = formatter.format_ticks(list(values))
    if formatter.get_offset() or len(axis.get_minorticklocs()) or set("$ ") & set("".join(texts)):
        return {}
    *scaled, low, high = axis.get_transform().transform([*values, *axis.get_view_interval()])
    inside = np.abs((np.array(scaled) - low) / (high - low) - 0.5) <= 0.5 + 1e-9
    return {value: text for value, text, is_in in zip(values, texts, inside, strict=True) if is_in}
