"""Our numbers beside the paper's."""

from typing import Any

import numpy as np

from hpcsig.report.tables.parameters import display_unit
from scripts.validation.runner import Runner, render

FG, TP = ("A", "nu0", "w", "tau"), ("nu_B", "nu_C", "nu_D", "T_C", "T_D")
# From the paper's tables: half of each 99% interval in mK and MHz; then the linear fit's signal
# terms, foreground terms and RMS in mK.
PAPER = {
    "fg1": ((2.0, 0.012, 0.038, 0.0605), (15, 8, 3)),
    "fg2": ((3.0, 0.024, 0.044, 0.195), (34, 10, 9)),
    "fg3": ((1.2, 0.0045, 0.012, 0.041), (40, 11, 19)),
    "fg4": ((19.5, 0.245, 0.37, 0.0585), (21, 8, 9)),
    "fg5": ((1.9, 0.0051, 0.017, 0.031), (17, 9, 4)),
    "tp1": ((0.375, 0.085, 0.076, 4.15, 4.55), (33, 22, 7)),
    "tp2": ((0.935, 0.071, 0.054, 5.35, 4.9), (30, 20, 6)),
    "tp3": ((0.565, 0.32, 0.43, 6.3, 1.25), (32, 24, 7)),
    "tp4": ((0.57, 0.25, 0.215, 4.95, 4.35), (31, 20, 6)),
}


def half_width(run: dict[str, Any], name: str) -> float:
    """Return half of a 99% interval, in mK or MHz."""
    found = run["parameters"][name]
    return display_unit(found["unit"])[1] * float(np.ptp(found["interval_99"])) / 2


def worst_pull(run: dict[str, Any]) -> float:
    """Return the largest distance of a mean from its truth, in deviations."""
    return max(abs(p["mean"] - p["truth"]) / p["std"] for p in run["parameters"].values())


def worst_factor(summaries: dict[str, Any], model: str, names: tuple[str, ...]) -> float:
    """Return the largest factor, either way, between our half-widths and the paper's."""
    ratios = [
        half_width(summaries[case], name) / width
        for case, (widths, _) in PAPER.items()
        if case.startswith(model)
        for name, width in zip(FG if model == "fg" else TP, widths, strict=True)
        if name in names
    ]
    return float(np.exp(np.abs(np.log(ratios)).max()))


def section(runner: Runner) -> str:
    """Run every config in configs/paper."""
    helpers = {h.__name__: h for h in (half_width, worst_pull, worst_factor, display_unit)}
    return render("paper", runs=runner.run_all("paper"), PAPER=PAPER, FG=FG, TP=TP, **helpers)
