"""The figure of what a robust fit found."""

from typing import Any

from hpcsig.report.figures import style
from hpcsig.report.figures.style import BLUE, FREQUENCY, GREY, SKY, Drawing
from hpcsig.report.tables.structure import NAMES
from hpcsig.store.results import Result


def _structures(result: Result) -> list[tuple[str, str, dict[str, Any]]]:
    """Return each part's group in the result, the prefix of its titles, and its `structure`."""
    parts = result.summary.get("parts")
    if not parts:
        return [("structure", "", result.summary.get("structure", {}))]
    return [
        (f"structure_{part['datasets'][0]}", f"{label}: ", part.get("structure", {}))
        for label, part in parts.items()
    ]


def structure(result: Result) -> Drawing | None:
    """Each likely kind of unmodelled structure, with its band."""
    structures = _structures(result)
    has_many_spectra = len(result["observed_data/data"]) > len(structures)
    shown = []
    for group, prefix, section in structures:
        for kind in section.get("found", ()):
            title = prefix + NAMES[kind]
            if has_many_spectra:
                title += f", in spectrum {section['kinds'][kind]['shown_spectrum']}"
            shown.append((group, kind, title))
    if not shown:
        return None

    figure, panels = style.canvas(len(shown), 1, 0.9 + 2.0 * len(shown), legend_rows=1)
    for axes, (group, kind, title) in zip(panels, shown, strict=True):
        frequency = result[f"{group}/frequency"]
        for level, colour in ((95, SKY), (68, BLUE)):
            low = 1e3 * result[f"{group}/{kind}_lower_{level}"]
            high = 1e3 * result[f"{group}/{kind}_upper_{level}"]
            style.band(axes, frequency, low, high, colour, 0.5, f"{level}%")
        axes.axhline(0, color=GREY, linewidth=0.5)
        axes.plot(frequency, 1e3 * result[f"{group}/{kind}_median"], "k", linewidth=0.9)
        axes.text(0.99, 0.95, title, transform=axes.transAxes, ha="right", va="top")
        axes.set_xlim(result["observed_data/frequency"][[0, -1]].tolist())
        style.label(axes, FREQUENCY if axes is panels[-1] else "", "[mK]")
    style.legend(figure, 2)
    caption = (
        "What the processes add to the data. Where the foreground or the signal could mimic them, "
        "the band is wide."
    )
    if has_many_spectra:
        caption += " Each is shown in the spectrum where it is strongest."
    return Drawing(figure, "Unmodelled structure", caption)
