"""The figure of what a robust fit found."""

from hpcsig.report.figures import style
from hpcsig.report.figures.style import BLUE, FREQUENCY, GREY, SKY, Drawing
from hpcsig.report.tables.structure import NAMES
from hpcsig.store.results import Result


def structure(result: Result) -> Drawing | None:
    """Each likely kind of unmodelled structure, with its band."""
    parts = result.summary.get("parts", {})
    owners = {f"structure_{p['datasets'][0]}": (f"{label}: ", p) for label, p in parts.items()}
    shown = [
        (group, kind, name + NAMES[kind], owner["structure"]["kinds"][kind]["shown_spectrum"])
        for group, (name, owner) in (owners or {"structure": ("", result.summary)}).items()
        for kind in owner.get("structure", {}).get("found", ())
    ]
    if not shown:
        return None
    has_many = len(result["observed_data/data"]) > max(len(parts), 1)
    figure, panels = style.canvas(len(shown), 1, 0.9 + 2.0 * len(shown), legend_rows=1)
    for axes, (group, kind, name, spectrum) in zip(panels, shown, strict=True):
        frequency = result[f"{group}/frequency"]
        for level, colour in ((95, SKY), (68, BLUE)):
            low, high = (
                1e3 * result[f"{group}/{kind}_{end}_{level}"] for end in ("lower", "upper")
            )
            style.band(axes, frequency, low, high, colour, 0.5, f"{level}%" * (axes is panels[0]))
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(frequency, 1e3 * result[f"{group}/{kind}_median"], "k", linewidth=0.9)
        where = f", in spectrum {spectrum}" * has_many
        axes.text(0.99, 0.95, name + where, transform=axes.transAxes, ha="right", va="top")
        axes.set_xlim(result["observed_data/frequency"][[0, -1]].tolist())
        style.label(axes, FREQUENCY if axes is panels[-1] else "", "[mK]")
    style.legend(figure, 2)
    caption = (
        "What the processes add to the data. Where the foreground or the signal could mimic them, "
        "the band is wide." + " Each is shown in the spectrum where it is strongest." * has_many
    )
    return Drawing(figure, "Unmodelled structure", caption)
