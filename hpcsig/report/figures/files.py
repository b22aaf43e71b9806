"""What becomes of a drawing: a figure for the user, or the report's files."""

import io
from functools import partial

from matplotlib.figure import Figure

from hpcsig.report.figures.outlines import draw_rulers, take_rulers
from hpcsig.report.figures.sheets import draw_as_axes, draw_as_picture
from hpcsig.report.figures.style import Drawing

SCREEN_DPI = 110  # at which the page and Jupyter show a figure
_FILE_DPI = 130


def as_figure(drawing: Drawing) -> Figure:
    """Finish `drawing` with ordinary Axes and ticks, which follow any change that a user makes."""
    figure = drawing.figure
    if drawing.sheet:
        draw_as_axes(drawing.sheet)
    # By itself, Jupyter shows a figure only once pyplot has drawn something.
    figure._repr_png_ = partial(_png, figure, SCREEN_DPI)  # type: ignore[attr-defined]
    return figure


def as_files(drawing: Drawing) -> dict[str, bytes]:
    """Finish `drawing` in the form that is quickest to draw, and return its files by extension."""
    figure = drawing.figure
    if drawing.sheet:
        draw_as_picture(drawing.sheet)
    else:
        draw_rulers(figure, take_rulers(figure))
    return {"pdf": _pdf(figure), "png": _png(figure, _FILE_DPI)}


def _pdf(figure: Figure) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="pdf", dpi=_FILE_DPI)  # only maps of colour are pixels
    return content.getvalue()


def _png(figure: Figure, dpi: int) -> bytes:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=dpi, pil_kwargs={"compress_level": 1})
    return content.getvalue()
