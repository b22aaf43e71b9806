"""What each step of a run puts in the result: its summary section, datasets and warnings."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.adequacy import Verdict, pressed_edges
from hpcsig.inference.coordinates import Coordinates
from hpcsig.inference.evidence import Evidence
from hpcsig.inference.sampler import Outcome
from hpcsig.inference.start import Start
from hpcsig.inference.statistics import quantiles
from hpcsig.job.job import Job
from hpcsig.linear.bias import bias_statistic
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline.training import Trained
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model


def record_observation(job: Job, problem: Problem) -> None:
    """The data, the noise on the signal, and the true signal if it is known."""
    observation = problem.observation
    frequency = {"frequency": ("frequency", observation.frequencies)}
    job.groups["observed_data"] = frequency | {
        "data": ("spectrum frequency", np.where(observation.live, observation.data, np.nan)),
        "error": ("spectrum frequency", observation.error),
        "signal_weight": ("spectrum", observation.signal_weight),
        "group": ("spectrum", observation.group),
    }
    precision = observation.signal_precision
    signal = frequency | {"noise": ("frequency", 1 / np.where(precision > 0, precision, np.nan))}
    if problem.true_signal is not None:
        signal["truth"] = ("frequency", problem.true_signal)
    job.groups["signal"] = signal


def record_linear(job: Job, trained: Trained, fit: LinearFit) -> None:
    """The linear fit and its grid."""
    linear, problem = trained.linear, trained.problem
    job.sections["linear"] = {
        "criterion": problem.config.linear.criterion,
        "signal_terms": fit.signal_terms,
        "foreground_terms": fit.foreground_terms,
        "rms": fit.rms,
        "reduced_chi2": fit.chi2 / fit.dof,
        "calibrated": False,
    }
    if problem.true_signal is not None:
        epsilon = bias_statistic(problem.true_signal, fit.signal_mean, fit.signal_error)
        job.sections["linear"]["epsilon"] = epsilon
    job.groups["linear"] = {
        "frequency": ("frequency", problem.observation.frequencies),
        "signal_terms": ("signal_terms", linear.signal_counts),
        "foreground_terms": ("foreground_terms", linear.foreground_counts),
        "signal_mean": ("frequency", fit.signal_mean),
        "signal_error": ("frequency", fit.signal_error),
        "criterion": ("signal_terms foreground_terms", fit.criterion),
    }
    chosen = {"signal": (fit.signal_terms, linear.signal_counts)}
    if problem.foreground is not None:
        chosen["foreground"] = fit.foreground_terms, linear.foreground_counts
    for part, (terms, counts) in chosen.items():
        if terms == counts[-1]:
            job.warnings.append(
                f"The linear fit chose {terms} {part} terms, at the edge of the grid. Raise "
                f"{part}.max_terms, if the training set and the channels allow."
            )
    job.progress.say(
        f"linear fit: {fit.signal_terms} signal and {fit.foreground_terms} foreground terms, "
        f"RMS error {1e3 * fit.rms:.3g} mK"
    )


def record_chains(
    job: Job,
    problem: Problem,
    outcome: Outcome,
    descriptions: list[dict[str, Any]],
    coordinates: Coordinates,
) -> None:
    """The sampler's figures, and each parameter's."""
    state, settings = outcome.state, problem.settings
    walks, jumps = state.acceptance(settings)
    steps, names = state.drawn * settings.thin, list(problem.labels)
    job.sections["sampler"] = {
        "method": settings.method,
        "chains": len(state.walkers.state),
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
    job.progress.say(f"sampling: {steps:,} steps of {len(state.walkers.state)} chains, {figures}")


def record_verdict(job: Job, problem: Problem, verdict: Verdict, residual: Array) -> None:
    """Whether the fit is adequate, and its residual in noise levels."""
    observation, reason = problem.observation, "; ".join(verdict.reasons)
    job.sections["fit"] = {
        "reduced_chi2": verdict.reduced_chi2,
        "psi2": verdict.psi2,
        "residual_rms": verdict.residual_rms,
        "adequate": not reason,
        "reason": reason or "the residual looks like the stated noise",
    }
    job.groups["fit"] = {
        "frequency": ("frequency", observation.frequencies),
        "residual": ("spectrum frequency", np.where(observation.live, residual, np.nan)),
    }
    if reason:
        job.warnings.append(
            "Do not trust the error bars of a fit that is not adequate. Check the noise, units, "
            "flags and training sets, and whether a component is missing. With very wide "
            "priors, the search may also have missed the best optimum."
        )


def record_posterior(job: Job, problem: Problem, model: Model, samples: Array) -> None:
    """The band of signals that the `samples` (n, d) give, and the prior's edges that they touch."""
    curves = model(
        samples[spread_indices(len(samples), 256 if problem.config.signal.slow else 2048)]
    )
    band = {name: ("frequency", values) for name, values in quantiles(curves.T).items()}
    job.groups["signal"] = {**job.groups["signal"], **band}
    units = [label["unit"] for label in problem.labels.values()]
    if edges := pressed_edges(samples, problem.parametric()[1], units):
        job.warnings.append(
            f"The posterior presses on the prior's edge at {', '.join(edges)}. There the prior, "
            "and not the data, limits the interval."
        )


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
