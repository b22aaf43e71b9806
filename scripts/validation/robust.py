"""Robust fits: systematics that nobody modelled, clean data, no signal, and EDGES's seasons."""

import os
import tempfile
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

import hpcsig
from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.job.job import Job
from hpcsig.job.progress import Progress
from hpcsig.parallel.launch import one_thread
from hpcsig.parallel.team import Team
from hpcsig.pipeline.sampling import sample_alone
from hpcsig.pipeline.start import draw_prior_samples
from hpcsig.pipeline.summed import reduce_data
from hpcsig.pipeline.training import train
from hpcsig.problem.build import build_problem
from hpcsig.report.tables.parameters import estimate
from hpcsig.store.checkpoint import Checkpoint
from scripts.validation.checks import Summary, coverage
from scripts.validation.page import Check, Part
from scripts.validation.runner import ROOT, Runner, render

CONFIG = ROOT / "configs/robust/drift.yaml"
KINDS = {
    "ripple": "A ripple of 0.5–100 mK",
    "cable": "A ripple in the gain",
    "resonance": "A resonance in the loss",
    "bump": "A bump of 1–100 mK",
    "scatterer": "An object near the antenna",
    "hill": "A warm ridge",
    "interference": "Interference",
}
THREE = "three_at_once"
RIPPLE_FITS = 100
# What the intervals must do: hold the truth for each kind, pooled, and with three at once.
EACH, POOLED, WITH_THREE = 0.85, 0.90, 0.83
REJECTED, MISLED, ANNOUNCED, GROWTH, FOOLED, NAMED, SEASONS = 0.05, 0.02, 0.05, 0.15, 0.02, 0.9, 12


def systematic(kind: str) -> Path:
    return Path(os.environ["HPCSIG_DATA"]) / f"worlds/{kind}.npz"


def fits(runner: Runner, name: str, curves: Path | None, *overrides: str) -> Summary:
    """Return the coverage of data with one of `curves` added to each."""
    added = f"components.unknown={{training: {{file: '{curves}'}}, fitted: false}}"
    job = runner.run(f"robust/{name}", "coverage", CONFIG, *[added] * bool(curves), *overrides)
    shares = [found["within_95"] for found in job["coverage"]["parameters"].values()]
    error = job["coverage"]["parameters"]["A"]["half_width_68"][1]
    return job | job["coverage"] | {"shares": shares, "error": error}


def faint_ripples(runner: Runner, name: str, amplitudes: Array) -> Summary:
    """Fit ripples of any phase, with periods of 5 to 15 MHz."""
    rng, frequencies = np.random.default_rng(0), np.arange(50.0, 101, 2)
    turns = frequencies / rng.uniform(5, 15, (len(amplitudes), 1)) + rng.random(
        (len(amplitudes), 1)
    )
    path = runner.output / f"robust/{name}.npz"
    if not path.exists():  # an archive holds its date, and a resumed job must find the same one
        np.savez(
            path, frequencies=frequencies, curves=amplitudes[:, None] * np.sin(2 * np.pi * turns)
        )
    return fits(runner, name, path, f"coverage.fits={RIPPLE_FITS}")


def without_signal() -> Array:
    """Return ln B, as a robust run finds it, for data that have a ripple and no signal."""
    problem, ripples = build_problem(read_config(CONFIG)), np.load(systematic("ripple"))["curves"]
    with one_thread(), tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = Job(folder, Team(), Checkpoint(folder), Progress(folder, False), np.inf, lambda: None)
        samples = draw_prior_samples(problem, problem.parametric()[0])
        trained = replace(train(job, problem, problem.has_linear_step), prior_samples=samples)
        factors = []
        for index, ripple in enumerate(ripples):
            _, signal, data = problem.realization(index)
            reduced = reduce_data(trained, data - signal + ripple, index)
            state = sample_alone(reduced).outcome.state
            (null,) = reduced.without_signal().likelihood(0 * signal[None])
            factors.append(state.weights.evidence.log_evidence - null)
    return np.array(factors)


def seasons(runner: Runner) -> dict[str, Any]:
    """Return each season's summary, and the chi-square of their medians about the weighted mean."""
    sweep = runner.run("robust/seasons", "sweep", ROOT / "configs/robust/seasons.yaml")["sweep"]
    runs = [
        hpcsig.load(runner.output / "robust/seasons" / r["folder"], 1).summary
        for r in sweep["runs"]
    ]
    found: dict[str, Any] = {"runs": runs, "plain": {}, "parameters": {}}
    for fit in ("plain", "parameters"):
        for name in ("A", "nu0", "w"):
            medians = np.array([run[fit][name]["median"] for run in runs])
            errors = np.array([np.ptp(run[fit][name]["interval_68"]) / 2 for run in runs])
            mean = np.average(medians, weights=errors**-2.0)
            found[fit][name] = float((((medians - mean) / errors) ** 2).sum())
    return found


def checks(
    robust: dict[str, Summary], plain: dict[str, Summary], others: dict[str, Any]
) -> list[Check]:
    """Judge the table, the clean data, and what is announced."""
    seven, clean, anchor = (
        [robust[kind] for kind in KINDS],
        robust["clean"],
        "systematics-that-nobody-modelled",
    )
    total = sum(job["fits"] for job in seven)
    least, pooled = (
        min(min(job["shares"]) for job in seven),
        np.mean([j["shares"] for j in seven], 0).min(),
    )
    rejected, misled = (sum(job[key] for job in seven) / total for key in ("inadequate", "misled"))
    three, growth = min(robust[THREE]["shares"]), clean["error"] / plain["clean"]["error"] - 1
    announced, fooled = clean["structure_found"] / clean["fits"], np.mean(others["null"] > 3)
    named = others["ripples"]["kinds_found"]["ripple"] / RIPPLE_FITS
    chi2 = max(others["seasons"]["parameters"].values())
    rows = [
        (
            "Robust fits of seven unmodelled systematics",
            f"Coverage {EACH:.0%} for each, and {POOLED:.0%} pooled",
            f"{least:.1%} at least; {pooled:.1%}",
            least >= EACH and pooled >= POOLED,
        ),
        (
            "Those fits are accepted, and seldom far out",
            f"Under {REJECTED:.0%} rejected, and {MISLED:.0%} wrong by 4σ and not rejected",
            f"{rejected:.1%}; {misled:.1%}",
            rejected < REJECTED and misled < MISLED,
        ),
        (
            "Three of them at once",
            f"Coverage {WITH_THREE:.0%}",
            f"{three:.1%}",
            three >= WITH_THREE,
        ),
        (
            "What robust costs on clean data",
            f"Error on A up by under {GROWTH:.0%}; structure announced in under {ANNOUNCED:.0%}",
            f"{growth:+.0%}; {announced:.1%}",
            growth < GROWTH and announced < ANNOUNCED,
        ),
        (
            "A ripple is not taken for a signal",
            f"ln B > 3 in under {FOOLED:.0%}",
            f"{fooled:.1%}",
            fooled < FOOLED,
        ),
        (
            "A ripple of 5 mK or more is named",
            f"In {NAMED:.0%} of fits",
            f"{named:.0%}",
            named >= NAMED,
        ),
    ]
    return [
        *(Check(what, anchor, limit, found, bool(passes)) for what, limit, found, passes in rows),
        coverage("Robust fits of clean data", anchor, [clean]),
        Check(
            "Six seasons of EDGES agree in robust fits",
            "six-seasons-of-edges",
            f"χ² under {SEASONS} for 5 degrees of freedom",
            f"{chi2:.1f} at most",
            chi2 < SEASONS,
        ),
    ]


def section(runner: Runner) -> Part:
    """Fit each kind of systematic with and without ``robust``."""
    files = {"clean": None} | {kind: systematic(kind) for kind in (*KINDS, THREE)}
    robust = {name: fits(runner, name, file) for name, file in files.items()}
    plain = {
        name: fits(runner, f"{name}-plain", file, "robust=false") for name, file in files.items()
    }
    others = {
        "ripples": faint_ripples(runner, "ripples", np.geomspace(0.005, 0.1, 400)),
        "faintest": faint_ripples(runner, "faintest", np.full(400, 0.005)),
        "seasons": seasons(runner),
        "null": runner.kept("robust/no-signal", without_signal),
    }
    names = {"clean": "None"} | KINDS | {THREE: "Three of those at once"}
    text = render("robust", robust=robust, plain=plain, names=names, estimate=estimate, **others)
    return Part(text, checks(robust, plain, others))
