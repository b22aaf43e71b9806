"""Coverage with fitted noise, ripples and gain, and the EDGES models beside reference evidences."""

import json
import os
from pathlib import Path
from typing import Any

import numpy as np

import hpcsig
from scripts.validation.runner import ROOT, Runner, render

SEEDS = (1, 2, 3)


def matching(references: list[dict[str, Any]], values: dict[str, Any]) -> dict[str, Any]:
    """Return the reference for one run of the sweep."""
    basis = values["foreground.basis"]
    own = basis["kind"], basis.get("terms", 5), bool(values["components"])
    own += (values["signal"]["model"] != "none",)
    keys = "kind", "terms", "ripple", "signal"
    return next(model for model in references if tuple(model[key] for key in keys) == own)


def edges(runner: Runner) -> list[dict[str, Any]]:
    """Return, for each model, its ln Z and its worst gap in a marginal CDF, for every seed."""
    stored = json.loads((Path(os.environ["HPCSIG_DATA"]) / "edges/evidences.json").read_text())
    rows: dict[str, dict[str, Any]] = {}
    for seed in SEEDS:
        name = f"systematics/edges-{seed}"
        summary = runner.run(name, "sweep", ROOT / "configs/edges_models.yaml", f"seed={seed}")
        for run, model in zip(
            summary["sweep"]["runs"], summary["comparison"]["models"], strict=True
        ):
            reference = matching(stored["models"], run["values"])
            draws = hpcsig.load(runner.output / name / run["folder"]).posterior
            gaps = [
                abs(np.mean(draws[parameter.replace("period", "ripple_period")] < value) - level)
                for parameter, values in reference["quantiles"].items()
                for value, level in zip(values, stored["levels"], strict=True)
            ]
            row = rows.setdefault(model["name"], {"model": model, "reference": reference["ln_z"]})
            for key, value in (
                ("ln_z", model["ln_evidence"]),
                ("misses", abs(model["ln_evidence"] - reference["ln_z"])),
                ("gaps", max(gaps)),
                ("converged", run["status"] == "converged"),
            ):
                row.setdefault(key, []).append(value)
    return sorted(rows.values(), key=lambda row: row["model"]["rank"])


def section(runner: Runner) -> str:
    """Run every config in configs/systematics, and the EDGES comparison."""
    return render("systematics", models=edges(runner), runs=runner.run_all("systematics"))
