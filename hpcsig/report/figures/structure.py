"""The figure of what a robust fit found."""

from hpcsig.report.figures import style
from hpcsig.report.figures.style import BLUE, FREQUENCY, GREY, SKY, Drawing
from hpcsig.report.tables.structure import NAMES
from hpcsig.store.results import Result


def structure(result: Result) -> Drawing:
    """Each likely kind of unmodelled structure, with its band."""
    found, frequency = result.summary["structure"], result["structure/frequency"]
    kinds, has_many = found["found"], len(result["observed_data/data"]) > 1
    figure, panels = style.canvas(len(kinds), 1, 0.9 + 2.0 * len(kinds), legend_rows=1)
    for axes, kind in zip(panels, kinds, strict=True):
        for level, colour in ((95, SKY), (68, BLUE)):
            low, high = (
                1e3 * result[f"structure/{kind}_{end}_{level}"] for end in ("lower", "upper")
            )
            style.band(axes, frequency, low, high, colour, 0.5, f"{level}%" * (kind == kinds[0]))
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(frequency, 1e3 * result[f"structure/{kind}_median"], "k", linewidth=0.9)
        where = f", in spectrum {found['kinds'][kind]['shown_spectrum']}" * has_many
        axes.text(0.99, 0.95, NAMES[kind] + where, transform=axes.transAxes, ha="right", va="top")
        style.label(axes, FREQUENCY if kind == kinds[-1] else "", "[mK]")
    style.legend(figure, 2)
    caption = (
        "What the processes add to the data. Where the foreground or the signal could mimic them, "
        "the band is wide." + " Each is shown in the spectrum where it is strongest." * has_many
    )
    return Drawing(figure, "Unmodelled structure", caption)
