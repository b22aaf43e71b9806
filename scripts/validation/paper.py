"""Our numbers beside the paper's."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.report.tables.parameters import display_unit
from hpcsig.report.tables.rounding import figures
from scripts.validation.checks import WRONG, Summary, coverage
from scripts.validation.page import Check, Part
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
ALIKE = 3.0  # a factor in width; we had to guess the paper's beams and pointings


def half_width(run: dict[str, Any], name: str) -> float:
    """Return half of a 99% interval, in mK or MHz."""
    found = run["parameters"][name]
    return display_unit(found["unit"])[1] * float(np.ptp(found["interval_99"])) / 2


def worst_pull(run: dict[str, Any]) -> float:
    """Return the largest distance of a mean from its truth, in standard deviations."""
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


def conclusions(runs: dict[str, Summary]) -> dict[str, bool]:
    """Tell whether the numbers bear out each conclusion that the text draws from several."""
    beams, terms, hours = (
        runs[name]["sweep"]["runs"] for name in ("tp1-beams", "tp3-terms", "tp1-hours")
    )

    def over_papers(run: Summary, case: str) -> Array:
        return np.array([half_width(run, name) for name in TP]) / PAPER[case][0]

    cases = [case for case in PAPER if case.startswith("tp")]
    used = [runs[case]["linear"]["foreground_terms"] / PAPER[case][1][1] for case in cases]
    usual, narrow = (over_papers(beams[row], "tp1") for row in (0, 5))
    is_adequate = [run["fit"]["adequate"] for run in terms]
    falls = np.diff(np.log([[half_width(r, n) for n in r["parameters"]] for r in hours]), axis=0)
    powers = falls / np.log(5)  # of the time, which grows fivefold from run to run
    return {
        "temperatures_are_tighter": all((over_papers(runs[c], c)[3:] < 1).all() for c in cases),
        "half_the_terms": 0.35 < min(used) <= max(used) < 0.65,
        "beams_explain_the_gap": (
            (abs(narrow[3:] - 1) < 0.2).all()
            and (narrow[3:] > 3 * usual[3:]).all()
            and (narrow[1:3] < 1.2 * usual[1:3]).all()
            and max(beams[5]["training"]["foreground_modes_to_noise"]) == 12
        ),
        "few_terms_break": (
            is_adequate == sorted(is_adequate)
            and all(run["fit"]["adequate"] == (worst_pull(run) < WRONG) for run in terms)
        ),
        "no_floor": powers.max() < -0.2 and -0.5 < np.median(powers) < -0.35,
    }


def checks(runs: dict[str, Summary]) -> list[Check]:
    """The truths, the widths beside the paper's, and the coverage."""
    cases, blind = "the-nine-cases", "do-the-error-bars-hold"
    pull = max(worst_pull(runs[case]) for case in PAPER)
    converged = sum(runs[case]["status"] == "converged" for case in PAPER)
    limit, found = f"Converged, within {WRONG:g}σ", f"{converged} converged, within {pull:.1f}σ"
    passes = converged == len(PAPER) and pull < WRONG
    rows = [Check("The paper's nine cases recover their truths", cases, limit, found, passes)]
    for what, anchor, model, names in (
        ("flattened Gaussian", cases, "fg", FG),
        ("turning points' frequencies", cases, "tp", TP[:3]),
        ("T_C and T_D", "the-beam-distribution-and-the-gap-in-t_c-and-t_d", "tp", TP[3:]),
    ):
        factor, limit = worst_factor(runs, model, names), f"Within a factor of {ALIKE:g}"
        title = f"Error bars beside the paper's: {what}"
        rows.append(Check(title, anchor, limit, f"A factor of {figures(factor)}", factor < ALIKE))
    return [
        *rows,
        coverage("The paper's two models", blind, [runs["coverage-fg"], runs["coverage-tp"]]),
        coverage("Control: understated noise", blind, [runs["coverage-control"]], control=True),
    ]


def section(runner: Runner) -> Part:
    """Run every config in configs/paper."""
    helpers = {h.__name__: h for h in (half_width, worst_pull, worst_factor, display_unit)}
    runs = runner.run_all("paper")
    text = render("paper", runs=runs, holds=conclusions(runs), PAPER=PAPER, FG=FG, TP=TP, **helpers)
    return Part(text, checks(runs))
