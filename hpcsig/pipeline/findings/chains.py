"""The start, the chains and the evidence."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.coordinates import Coordinates
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.sampler import Outcome
from hpcsig.inference.start import Start
from hpcsig.job.job import Job
from hpcsig.problem.problem import Problem


def record_chains(
    job: Job,
    problem: Problem,
    outcome: Outcome,
    descriptions: list[dict[str, Any]],
    coordinates: Coordinates,
) -> None:
    """The sampler's figures, and each parameter's."""
    state, settings = outcome.state, problem.settings.chains.schedule
    walks, jumps = state.acceptance(settings)
    steps, names = state.drawn * settings.thin, list(problem.labels)
    job.sections["sampler"] = {
        "method": settings.method,
        "chains": len(state.walkers),
        "steps": steps,
        "warm_up_steps": state.first_kept * settings.thin,
        "draws": state.kept,
        "thin": settings.thin,
        "acceptance": walks,
        "jump_acceptance": jumps,
        "nan_steps": state.failures,
    }
    job.sections["parameters"] = {
        name: description
        | {"rhat": found.rhat, "ess_bulk": found.ess_bulk, "ess_tail": found.ess_tail}
        | {"truth": problem.truth.get(name), "unit": problem.labels[name]["unit"]}
        for name, description, found in zip(names, descriptions, outcome.diagnostics, strict=True)
    }
    rhat = np.max([found.rhat for found in outcome.diagnostics])
    ess = np.min([found.ess_bulk for found in outcome.diagnostics])
    figures = f"worst R-hat {rhat:.3f}, least bulk ESS {ess:,.0f}"
    if not outcome.converged:
        stuck = ", and a chain is stuck" * any(found.stuck for found in outcome.diagnostics)
        stuck += ", and warm-up is not over" * (not state.sums.size)
        job.warnings.append(
            f"The chains did not converge in {steps:,} steps ({figures}{stuck}). Do not publish "
            "these intervals; raise sampler.max_steps and use --resume."
        )
    if state.failures:
        example = zip(names, coordinates.natural(state.failure), strict=True)
        point = ", ".join(f"{name}={value:.6g}" for name, value in example)
        job.warnings.append(
            f"The signal model gave NaN in {state.failures:,} steps, as at {point}. They were "
            "rejected, so the posterior and the evidence leave such points out."
        )
    job.progress.say(f"sampling: {steps:,} steps of {len(state.walkers)} chains, {figures}")


def record_start(
    job: Job, start: Start, coordinates: Coordinates, best: Array, noise_only: Array
) -> None:
    """Step 2's estimate, the best draw, and the Fisher covariance of the noise alone."""
    if start.separate > 1:
        job.warnings.append(
            f"The search found {start.separate} separate optima, and may have missed others. Look "
            "at the triangle plot; narrower priors make the search surer."
        )
    covariance = coordinates.natural_covariance(start.linear_optimum, start.linear_covariance)
    job.groups["start"] = {
        "linear_optimum": ("parameter", coordinates.natural(start.linear_optimum)),
        "linear_covariance": ("parameter other_parameter", covariance),
        "optima": ("optimum parameter", coordinates.natural(start.optima.means)),
        "best_draw": ("parameter", best),
        "noise_only_covariance": ("parameter other_parameter", noise_only),
    }


def record_evidence(
    job: Job, evidence: Evidence, no_signal: float, prior_error: float, converged: bool
) -> None:
    """The Bayes factor against no signal, whose ln evidence is `no_signal`."""
    error = math.hypot(evidence.error, prior_error)
    doubt = None
    if not converged:
        doubt = "the chains did not converge"
    elif not (error < 0.3 and evidence.overlap > 0.05):
        doubt = "the bridge overlaps the posterior too little. Raise evidence.draws"
    job.sections["evidence"] = {
        "ln_bayes_factor": evidence.log_evidence - no_signal,
        "error": error,
        "ln_evidence": evidence.log_evidence,
        "ln_evidence_no_signal": no_signal,
        "reliable": doubt is None,
    }
    if doubt:
        job.warnings.append(f"The evidence cannot be trusted: {doubt}.")
