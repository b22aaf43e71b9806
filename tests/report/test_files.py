"""Our ticks and PNG files, against matplotlib's own."""

import io

import matplotlib.style
import numpy as np
import pytest
from PIL import Image
from scipy.ndimage import gaussian_filter

from hpcsig.report.figures import style
from hpcsig.report.figures.files import as_png
from hpcsig.report.figures.numbers import fix_ticks


def drawn(largest):
    figure, (upper, lower) = style.canvas(2, 1)
    upper.plot([50, 100], [-0.35, largest])
    lower.plot([50, 100], [1e-7, 300])
    style.logarithmic(lower, "y")
    lower.invert_xaxis()
    for axes in (upper, lower):
        style.label(axes, "", "")
    return figure


@pytest.mark.parametrize("largest", [0.2, 3e9], ids=["plain", "with a power of ten"])
def test_a_figure_looks_as_matplotlib_would_draw_it(largest):
    with matplotlib.style.context(["default", style.SETTINGS]):
        drawn(largest).savefig(theirs := io.BytesIO(), format="png", dpi=130)
        fix_ticks(figure := drawn(largest))
        ours = io.BytesIO(as_png(figure))
    assert not len(figure.axes[1].get_yticks())
    assert bool(len(figure.axes[0].get_yticks())) == (largest > 1)
    images = [Image.open(content) for content in (ours, theirs)]
    assert images[0].info["dpi"] == images[1].info["dpi"]
    found, expected = (gaussian_filter(255.0 - np.array(i.convert("L")), 3) for i in images)
    # Blurred ink: a missing or misplaced number would differ by all of its own.
    assert np.abs(found - expected).max() < 0.4 * expected[:, :80].max()
