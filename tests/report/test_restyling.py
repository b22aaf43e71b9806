"""A figure from `Result.figure` follows ordinary matplotlib calls."""

import pytest
from matplotlib.backends.backend_agg import FigureCanvasAgg

import hpcsig

SUPERSCRIPTS = str.maketrans("−⁻⁰¹²³⁴⁵⁶⁷⁸⁹", "--0123456789")


@pytest.fixture(scope="module")
def result(finished):
    return hpcsig.load(finished)


def shown_ticks(axis):
    """Draw the figure, and return the label of each tick in view, by its value."""
    FigureCanvasAgg(axis.figure).draw()
    low, high = sorted(axis.get_view_interval())
    labels = zip(axis.get_majorticklocs(), axis.get_majorticklabels(), strict=True)
    return {value: label for value, label in labels if low <= value <= high}


def number_in(label):
    """Read a label such as −0.5, 2×10⁵ or 10⁻⁴."""
    text = label.get_text()
    if text.startswith(("10⁻", "10⁵", "10⁶")):
        text = f"1×{text}"
    return float(text.replace("×10", "e").translate(SUPERSCRIPTS))


def assert_labels_are_right(axis):
    ticks = shown_ticks(axis)
    assert len(ticks) >= 2
    for value, label in ticks.items():
        assert number_in(label) == pytest.approx(value, rel=1e-9)


@pytest.mark.parametrize("name", ["signal", "residuals", "traces", "triangle"])
def test_ticks_follow_new_limits_and_a_new_font_size(result, name):
    axes = result.figure(name).axes[-1]
    axes.set_xlim(-3000, -1000)
    axes.tick_params(labelsize=20)
    assert_labels_are_right(axes.xaxis)
    for label in shown_ticks(axes.xaxis).values():
        assert label.get_fontsize() == 20
        assert not label.get_window_extent().overlaps(axes.xaxis.label.get_window_extent())


@pytest.mark.parametrize("name", ["signal", "traces"])
def test_ticks_follow_a_new_scale(result, name):
    axes = result.figure(name).axes[-1]
    axes.set(xlim=(10, 1000), xscale="log")
    texts = [label.get_text() for label in shown_ticks(axes.xaxis).values()]
    assert texts == [rf"$\mathdefault{{10^{{{power}}}}}$" for power in (1, 2, 3)]


@pytest.mark.parametrize("limits", [(1e-6, 1e6), (2, 60), (1.1e-4, 1.9e-4)])
def test_a_logarithmic_axis_has_right_labels_at_any_zoom(result, limits):
    axes = result.figure("modes").axes[0]
    axes.set_ylim(limits)
    assert_labels_are_right(axes.yaxis)


def test_a_triangle_has_an_axes_for_each_panel_and_they_move_together(result):
    panels = {}
    for axes in result.figure("triangle").axes:
        cell = axes.get_subplotspec()
        panels[cell.rowspan.start, cell.colspan.start] = axes
    assert len(panels) == 10
    panels[3, 0].set(xlim=(-600, -200), ylim=(0, 5))
    assert panels[0, 0].get_xlim() == (-600, -200)
    assert panels[3, 2].get_ylim() == (0, 5)
    assert panels[3, 3].get_ylim() != (0, 5)  # a histogram
    assert panels[3, 1].get_xlim() != (-600, -200)
    assert_labels_are_right(panels[3, 0].yaxis)
    truths = [line.get_xdata()[0] for line in panels[0, 0].lines if line.get_linestyle() == "--"]
    assert truths == [pytest.approx(1e3 * result.summary["parameters"]["A"]["truth"])]
