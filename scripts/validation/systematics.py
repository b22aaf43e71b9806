"""Coverage with fitted noise, ripples and gain, and the EDGES models beside reference evidences."""

import json
import os
from collections import defaultdict
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

import hpcsig
from hpcsig.arrays import Array
from scripts.validation.checks import Summary, agreement, coverage
from scripts.validation.page import Check, Part
from scripts.validation.runner import ROOT, Runner, render

SEEDS = (1, 2, 3)
_OURS = {"period": "ripple_period"}


def matching(references: list[dict[str, Any]], values: dict[str, Any]) -> dict[str, Any]:
    """Return the reference for one run of the sweep."""
    basis = values["foreground.basis"]
    own = basis["kind"], basis.get("terms", 5), bool(values["components"])
    own += (values["signal"]["model"] != "none",)
    keys = "kind", "terms", "ripple", "signal"
    return next(model for model in references if tuple(model[key] for key in keys) == own)


def exact_cdfs(result: hpcsig.Result, reference: dict[str, Any]) -> dict[str, Array]:
    """Return the CDFs of a model with no signal at the reference's quantiles, by quadrature."""
    nu, (data,) = result["observed_data/frequency"], result["observed_data/data"]
    x, logarithm = nu / 75, np.log(nu / 75)
    modes = [x**-2.5 * logarithm**n for n in range(reference["terms"])]
    if reference["kind"] == "edges_physical":
        modes[3:] = x**-4.5, x**-2.0
    edges = {"period": np.linspace(5, 30, 1251), "noise": np.geomspace(0.005, 0.2, 4001)}
    variance = (edges["noise"][1:] * edges["noise"][:-1])[:, None]
    chi2 = []
    for period in (edges["period"][1:] + edges["period"][:-1]) / 2 if reference["ripple"] else [0]:
        ripple = [0.1 * wave(2 * np.pi * nu / period) for wave in (np.sin, np.cos) if period]
        _, spread, axes = np.linalg.svd([*(1e4 * np.array(modes)), *ripple])
        total = variance + np.pad(spread, (0, len(nu) - len(spread))) ** 2
        chi2.append(((axes @ data) ** 2 / total + np.log(total)).sum(axis=1))
    mass = np.exp((np.min(chi2) - np.array(chi2)) / 2)
    marginals = {"period": mass.sum(axis=1), "noise": mass.sum(axis=0)}
    return {
        name: np.interp(values, edges[name][1:], np.cumsum(marginals[name]) / mass.sum())
        for name, values in reference["quantiles"].items()
    }


def edges(runner: Runner) -> list[dict[str, Any]]:
    """Return, for each model, its ln Z and its worst gap in a marginal CDF, for every seed."""
    stored = json.loads((Path(os.environ["HPCSIG_DATA"]) / "edges/evidences.json").read_text())
    rows: dict[str, dict[str, Any]] = {}
    levels: dict[str, Array] = defaultdict(lambda: np.array(stored["levels"]))
    for seed in SEEDS:
        name = f"systematics/edges-{seed}"
        summary = runner.run(name, "sweep", ROOT / "configs/edges_models.yaml", f"seed={seed}")
        for run, model in zip(
            summary["sweep"]["runs"], summary["comparison"]["models"], strict=True
        ):
            reference = matching(stored["models"], run["values"])
            result = hpcsig.load(runner.output / name / run["folder"])
            cdfs = {
                key: (result.posterior[_OURS.get(key, key)].reshape(-1, 1) < values).mean(axis=0)
                for key, values in reference["quantiles"].items()
            }
            if model["name"] not in rows:
                exact = {} if reference["signal"] else exact_cdfs(result, reference)
                rows[model["name"]] = {"model": model, "reference": reference["ln_z"]}
                rows[model["name"]] |= {"exact": exact, "own_gap": _gap(exact, levels)}
            row = rows[model["name"]]
            for key, value in (
                ("ln_z", model["ln_evidence"]),
                ("misses", abs(model["ln_evidence"] - reference["ln_z"])),
                ("gaps", _gap(cdfs, levels)),
                ("exact_gaps", _gap(row["exact"], cdfs)),
                ("converged", run["status"] == "converged"),
            ):
                row.setdefault(key, []).append(value)
    return sorted(rows.values(), key=lambda row: row["model"]["rank"])


def _gap(first: Mapping[str, Array], second: Mapping[str, Array]) -> float:
    return max((float(np.abs(cdf - second[key]).max()) for key, cdf in first.items()), default=0.0)


def checks(models: list[dict[str, Any]], runs: dict[str, Summary]) -> list[Check]:
    """The coverage, and each EDGES model beside the finer of its references."""
    anchor, edges_anchor = "noise-ripples-and-gain", "sixteen-models-of-the-edges-spectrum"
    alone = [runs[name] for name in ("noise", "correlation", "ripple", "gain")]
    controls = [runs["control-correlation"], runs["control-gain"]]
    cdf = max(max(row["exact_gaps" if row["exact"] else "gaps"]) for row in models)
    ln_z = max(max(row["misses"]) for row in models)
    unconverged = sum(row["converged"].count(False) for row in models)
    return [
        coverage("Fitted noise, correlated noise, a ripple, or a gain", anchor, alone),
        coverage("All four at once", anchor, [runs["all-drift"], runs["all-emulator"]]),
        coverage("Controls: correlation or gain ignored", anchor, controls, control=True),
        agreement(
            "EDGES models beside independent integrals", edges_anchor, cdf, ln_z, unconverged
        ),
    ]


def section(runner: Runner) -> Part:
    """Run every config in configs/systematics, and the EDGES comparison."""
    models, runs = edges(runner), runner.run_all("systematics")
    return Part(render("systematics", models=models, runs=runs), checks(models, runs))
