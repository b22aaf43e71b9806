"""Posteriors of two published emulators, beside other samplers'."""

import math
import tempfile
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.config.source import read_config
from hpcsig.job.job import Job
from hpcsig.job.progress import Progress
from hpcsig.parallel.team import Team
from hpcsig.pipeline.sampling import sample_alone
from hpcsig.pipeline.start import draw_prior_samples
from hpcsig.pipeline.summed import reduce_data
from hpcsig.pipeline.training import train
from hpcsig.problem.build import build_problem
from hpcsig.store.checkpoint import Checkpoint
from scripts.validation import emulator_coverage
from scripts.validation.checks import agreement
from scripts.validation.emulator_problems import (
    BUILT_IN,
    LEVELS,
    Reference,
    config_of,
    posterior_of,
    with_ultranest,
)
from scripts.validation.page import Check, Part
from scripts.validation.runner import Runner, render

GLOBALEMU = ("ge_a1", "ge_a2", "ge_b1", "ge_b2", "ge_c1", "ge_d")
PRECISE = ("ge_a1", "ge_a2", "ge_b1", "ge_c1")  # whose references can judge a tail
SETS = 10
TAIL = LEVELS[0]
TAIL_GAP = 0.3  # of a tail's mass; in a Gaussian, it moves the 99% limit by 0.1 sigma


@dataclass(frozen=True)
class Chains:
    """One set of chains on the parameters `names`: about 20,000 of its `samples` (n, d)."""

    names: list[str]
    samples: Array
    ln_z: float
    converged: bool
    calls: int


def sets_of_chains(problem_name: str, overrides: tuple[str, ...], sets: int) -> list[Chains]:
    """Fit one problem's data again and again, with new random numbers from the prior samples on."""
    problem = build_problem(read_config(config_of(problem_name), overrides))
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        job = Job(folder, Team(), Checkpoint(folder), Progress(folder, False), np.inf, lambda: None)
        trained = train(job, problem, problem.has_linear_step)
    data, settings, found = problem.dataset.observation.data, problem.settings, []
    for seed in range(1, sets + 1):
        reseeded = replace(problem, settings=replace(settings, seed=seed))
        prior_samples = draw_prior_samples(reseeded, problem.parametric()[0])
        reduced = reduce_data(replace(trained, prior_samples=prior_samples), data, seed)
        sampled = sample_alone(reduced)
        state, every = sampled.outcome.state, max(len(sampled.samples) // 20_000, 1)
        ln_z, calls = state.weights.evidence.log_evidence, state.tempering_calls + state.chain_calls
        samples = sampled.samples[::every].copy()
        found.append(Chains(list(problem.labels), samples, ln_z, sampled.outcome.converged, calls))
    return found


def compared(runs: list[Chains], reference: Reference) -> dict[str, Any]:
    """Return the worst gaps, and each end's mass over the reference's, low ends first."""
    shares = np.array([reference.shares(run.samples) for run in runs])
    gaps = np.abs(shares - LEVELS)
    tails = np.hstack([shares[..., 0], 1 - shares[..., -1]]) / TAIL
    return {
        "sets": len(runs),
        "unconverged": sum(not run.converged for run in runs),
        "calls": np.median([run.calls for run in runs]),
        "cdf": gaps.max(),
        "cdf_allowing": (gaps - 2 * np.sqrt(LEVELS * (1 - LEVELS) / reference.ess)).max(),
        "ln_z": max(abs(run.ln_z - reference.ln_z) for run in runs),
        "tails": tails,
        "reference": reference,
    }


def second_opinion(runner: Runner, problem: str, end: int, names: list[str]) -> dict[str, Any]:
    """Measure the mass beyond one of a reference's ends, with no tempering.

    With the prior cut at that end, the tail is the whole posterior. Its evidence, from the
    chains' own warm-up and importance draws, is set against the reference's.
    """
    is_upper, column = divmod(end, len(names))
    name, reference = names[column], Reference.of(problem)
    ((kind, bounds),) = read_config(config_of(problem)).document["signal"]["priors"][name].items()
    limit = float(reference.quantiles[column, -is_upper])
    cut = [limit, bounds[1]] if is_upper else [bounds[0], limit]
    scaled = np.log([cut, bounds]) if kind == "log_uniform" else np.array([cut, bounds])
    share = np.ptp(scaled[0]) / np.ptp(scaled[1])
    overrides = *BUILT_IN, f"signal.priors.{name}={{{kind}: {cut}}}", "sampler.survey=false"
    overrides += "calibration.realizations=0", "output.report=false"
    summary = runner.run(f"emulators/{problem}-{end}", "run", config_of(problem), *overrides)
    mass = share * math.exp(summary["evidence"]["ln_evidence"] - reference.ln_z)
    return {"problem": problem, "name": name, "is_upper": is_upper, "ratio": mass / TAIL}


def checks(rows: list[dict[str, Any]], doubts: list[dict[str, Any]]) -> list[Check]:
    """The worst gaps of any problem. A doubted tail is held to its direct calculation."""
    anchor = "posteriors-tails-and-evidences"
    cdf, ln_z = (max(row[key] for row in rows) for key in ("cdf_allowing", "ln_z"))
    unconverged = sum(row["unconverged"] for row in rows)
    means = np.hstack([row["tails"].mean(axis=0) for row in rows if row["problem"] in PRECISE])
    gaps = [abs(mean / doubt["ratio"] - 1) for doubt in doubts for mean in doubt["ours"]]
    limit = f"Within {TAIL_GAP:.0%} of the reference, or else of a direct calculation"
    found = f"{means.min():.2f} to {means.max():.2f} times the reference's"
    passes = max(gaps, default=0) <= TAIL_GAP
    return [
        agreement("Emulators beside other samplers", anchor, cdf, ln_z, unconverged),
        Check("Their mass in the 0.5% tails", anchor, limit, found, passes),
    ]


def posteriors(runner: Runner) -> Part:
    """Sample each problem as it is configured, and the globalemu ones with the built-in model."""
    cases = [(name, "built in", BUILT_IN) for name in GLOBALEMU]
    cases += [(name, "numpy", ()) for name in (*GLOBALEMU, "kan_d", "kan_b1")]
    rows, ends, names = [], {}, {}
    for name, model, overrides in cases:
        sets = 3 if name == "kan_b1" else SETS
        compute = partial(sets_of_chains, name, overrides, sets)
        runs = runner.kept(f"emulators/{name}-{model.replace(' ', '-')}", compute)
        if name == "kan_b1":
            peer = runner.kept(
                "emulators/kan_b1-peer", lambda: with_ultranest(posterior_of("kan_b1"), 32)
            )
        row = compared(runs, peer if name == "kan_b1" else Reference.of(name))
        rows.append(row | {"problem": name, "model": model})
        for end, mean in enumerate(row["tails"].mean(axis=0) if name in PRECISE else ()):
            if abs(mean - 1) > TAIL_GAP:
                ends.setdefault((name, end), []).append(mean)
                names[name] = runs[0].names
    doubts = [
        second_opinion(runner, name, end, names[name]) | {"ours": means}
        for (name, end), means in ends.items()
    ]
    return Part(
        render("emulators", rows=rows, doubts=doubts, PRECISE=PRECISE), checks(rows, doubts)
    )


def section(runner: Runner) -> Part:
    """The posteriors, then the coverage."""
    first, second = posteriors(runner), emulator_coverage.section(runner)
    return Part(f"{first.text}\n{second.text}", first.checks + second.checks)
