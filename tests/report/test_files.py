"""The report's files, against the same figures as matplotlib draws them for a user."""

import io

import matplotlib.style
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from hpcsig.report.figures import style
from hpcsig.report.figures.files import as_figure, as_files
from hpcsig.report.figures.panels import Pen, tiles


def plots(largest):
    figure, (upper, lower) = style.canvas(2, 1)
    upper.plot([50, 100], [-0.35, largest])
    lower.plot([50, 100], [1e-7, 300])
    style.logarithmic(lower, "y")
    lower.invert_xaxis()
    style.label(lower, "Frequency [MHz]", "Noise")
    return style.Drawing(figure, "", "")


def labelled(x_label):
    figure, (axes,) = style.canvas()
    axes.barh(["sky known", "gain known"], [1, 2])  # words, which only matplotlib draws
    style.label(axes, x_label, "")
    return style.Drawing(figure, "", "")


def colour_map():
    figure, (axes,) = style.canvas()
    figure.colorbar(axes.pcolormesh(np.zeros((2, 2)), cmap="Greys", clim=(0, 3)), label="Gain")
    return style.Drawing(figure, "", "")


def sheet():
    grid = tiles(4, 1.0)
    for index in range(4):
        panel = grid.next_panel((-1, 10**index), (0, 5))
        panel.line(np.array([0, 1]), np.array([1, 4]), Pen(style.BLUE))
        panel.histogram(np.array([1, 3, 2]), style.BLUE, style.SKY)
        panel.cross(0.5, 2)
        panel.x_label = "Step"
        panel.y_label = "Fits"
    return style.Drawing.of_sheet(grid, "", "")


DRAWINGS = {
    "plain": lambda: plots(0.2),
    "with a power of ten": lambda: plots(3e9),
    "a letter": lambda: labelled(r"$\nu_0$ [MHz]"),
    "a formula": lambda: labelled(r"$\log_{10} f_\star$"),
    "a colour bar": colour_map,
    "a sheet": sheet,
}


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_file_looks_as_matplotlib_would_draw_it(name):
    reference = io.BytesIO()
    with matplotlib.style.context(["default", style.SETTINGS]):
        as_figure(DRAWINGS[name]()).savefig(reference, format="png", dpi=130)
        saved = io.BytesIO(as_files(DRAWINGS[name]())["png"])
    ink, expected = (
        gaussian_filter(255.0 - np.array(Image.open(content).convert("L")), 3)
        for content in (saved, reference)
    )
    # Blurred ink: a missing or misplaced number would differ by all of its own.
    assert np.abs(ink - expected).max() < 0.4 * expected[:, :80].max()
