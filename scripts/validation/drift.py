"""Drift scans and uncertain skies: data from other skies, coverage, designs, and a ripple."""

from typing import Any

from scripts.validation.paper import worst_pull
from scripts.validation.runner import ROOT, Runner, render

CONFIGS = ROOT / "configs/drift"
RIPPLES = (0.25, 0.5, 1, 2, 4, 8, 16, 32)  # mK
BLIND = {
    "GSM2008": {"A": -0.5, "nu0": 78, "w": 19, "tau": 7},
    "GSM2016": {"A": -0.25, "nu0": 72, "w": 14, "tau": 2},
}


def blind_pull(run: dict[str, Any], truth: dict[str, float]) -> float:
    """Return the largest distance of a mean from a `truth` that the fit was not told."""
    found = run["parameters"]
    return worst_pull({"parameters": {n: found[n] | {"truth": x} for n, x in truth.items()}})


def section(runner: Runner) -> str:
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
    return render("drift", runs=runs, ripples=ripples, BLIND=BLIND, **helpers)
