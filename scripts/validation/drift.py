"""Drift scans and uncertain skies: data from other skies, coverage, designs, and a ripple."""

from collections.abc import Iterable
from typing import Any

from scripts.validation.checks import WRONG, Summary, coverage
from scripts.validation.page import Check, Part
from scripts.validation.paper import worst_pull
from scripts.validation.runner import ROOT, Runner, render

CONFIGS = ROOT / "configs/drift"
RIPPLES = (0.25, 0.5, 1, 2, 4, 8, 16, 32)  # mK
BLIND = {
    "GSM2008": {"A": -0.5, "nu0": 78, "w": 19, "tau": 7},
    "GSM2016": {"A": -0.25, "nu0": 72, "w": 14, "tau": 2},
}
FEW = 0.01  # of the fits: as many as the coverage test lets go unconverged


def blind_pull(run: dict[str, Any], truth: dict[str, float]) -> float:
    """Return the largest distance of a mean from a `truth` that the fit was not told."""
    found = run["parameters"]
    return worst_pull({"parameters": {n: found[n] | {"truth": x} for n, x in truth.items()}})


def checks(runs: dict[str, Summary], ripples: dict[float, Summary]) -> list[Check]:
    """Other skies, the coverage, and whether two wrong models are caught before they mislead."""
    fits, anchor = runs["blind"]["sweep"]["runs"], "coverage-and-a-wrong-spectral-index"
    pull = max(map(blind_pull, fits, BLIND.values()))
    rejected = sum(not run["fit"]["adequate"] for run in fits)
    limit, found = f"Not rejected, within {WRONG:g}σ", f"{rejected} rejected, within {pull:.1f}σ"
    passes = not rejected and pull < WRONG
    indices = [runs[name]["coverage"] for name in ("index", "index-pointed")]
    return [
        Check("Drift scans of other skies", "data-made-on-other-skies", limit, found, passes),
        coverage("A drift scan with an uncertain sky and beam", anchor, [runs["coverage"]]),
        _caught("A wrong spectral index", anchor, indices),
        _caught("An unmodelled ripple", "a-ripple-that-the-fit-does-not-model", ripples.values()),
    ]


def _caught(what: str, anchor: str, jobs: Iterable[Summary]) -> Check:
    share = max(job["misled"] / job["fits"] for job in jobs)
    limit = f"At most {FEW:.0%} of fits wrong by {WRONG:g}σ and not rejected"
    return Check(f"{what} is caught", anchor, limit, f"{share:.0%} at worst", share <= FEW)


def section(runner: Runner) -> Part:
    """Run the configs in configs/drift, and the ripple's at each size."""
    commands = {
        "blind": "sweep",
        "fg1": "run",
        "index": "coverage",
        "index-pointed": "coverage",
        "coverage": "coverage",
        "design": "sweep",
    }
    runs = {
        name: runner.run(f"drift/{name}", command, CONFIGS / f"{name}.yaml")
        for name, command in commands.items()
    }
    ripples = {
        size: runner.run(
            f"drift/ripple-{size}",
            "coverage",
            CONFIGS / "ripple.yaml",
            f"components.ripple.basis.prior_std={size / 1000}",
        )["coverage"]
        for size in RIPPLES
    }
    helpers = {"worst_pull": worst_pull, "blind_pull": blind_pull}
    text = render("drift", runs=runs, ripples=ripples, BLIND=BLIND, **helpers)
    return Part(text, checks(runs, ripples))
