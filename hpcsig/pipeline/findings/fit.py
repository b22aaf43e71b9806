"""The data, the linear fit and the goodness of fit."""

from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.summary.goodness_of_fit import Test, judge_signal_size, psi_squared
from hpcsig.job.job import Job
from hpcsig.linear.bias import bias_statistic
from hpcsig.linear.fit import LinearFit
from hpcsig.linear.observation import Observation
from hpcsig.pipeline.goodness_of_fit import GoodnessOfFit
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.dataset import Dataset
from hpcsig.problem.problem import Problem
from hpcsig.report.tables.rounding import figures


def record_observation(job: Job, problem: Problem, observation: Observation) -> None:
    """The data, the noise on the signal, and the true signal if it is known."""
    frequency = {"frequency": ("frequency", observation.frequencies)}
    observed = frequency | {
        "data": ("spectrum frequency", np.where(observation.live, observation.data, np.nan)),
        "error": ("spectrum frequency", observation.error),
        "signal_weight": ("spectrum", observation.signal_weight),
        "group": ("spectrum", observation.group),
    }
    if (observation.response != observation.signal_weight[:, None]).any():
        observed["response"] = "spectrum frequency", observation.response
    job.groups["observed_data"] = observed
    precision = observation.signal_precision
    signal = frequency | {"noise": ("frequency", 1 / np.where(precision > 0, precision, np.nan))}
    if problem.true_signal is not None:
        signal["truth"] = ("frequency", problem.true_signal)
    job.groups["signal"] = {**job.groups.get("signal", {}), **signal}


def record_linear(job: Job, trained: Trained, fit: LinearFit) -> None:
    """The linear fit, and any grid that it was chosen from."""
    linear, problem = trained.linear, trained.problem
    has_priors = problem.settings.terms.with_priors
    job.sections["linear"] = {
        "method": "priors" if has_priors else "grid",
        "criterion": problem.settings.criterion,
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
        "frequency": ("frequency", problem.frequencies),
        "signal_terms": ("signal_terms", linear.signal_counts),
        "foreground_terms": ("foreground_terms", linear.foreground_counts),
        "signal_mean": ("frequency", fit.signal_mean),
        "signal_error": ("frequency", fit.signal_error),
        "criterion": ("signal_terms foreground_terms", fit.criterion),
    }
    chosen = {"signal": (fit.signal_terms, linear.signal_counts)}
    if problem.dataset.foreground is not None:
        chosen["foreground"] = fit.foreground_terms, linear.foreground_counts
    for part, (terms, counts) in chosen.items():
        is_complete = part == "signal" and terms == np.count_nonzero(fit.signal_error > 0)
        if terms == counts[-1] and not (is_complete or has_priors):
            job.warnings.append(
                f"The linear fit chose {terms} {part} terms, at the edge of the grid. Raise "
                f"{part}.max_terms, if the training set and the channels allow."
            )
    job.progress.say(
        f"linear fit{' with priors' * has_priors}: {fit.signal_terms} signal and "
        f"{fit.foreground_terms} foreground terms, RMS error {1e3 * fit.rms:.3g} mK"
    )


def check_linear_band(job: Job, fit: LinearFit, ensemble: Array | None) -> None:
    """A signal unlike its training set spoils the linear band, but not the chains."""
    if any(test.fails for test in judge_signal_size(fit, ensemble)):
        job.warnings.append(
            "Do not use the linear fit's band: the signal that it finds is unlike its training "
            "set. The chains do not rest on it. If the fit is adequate, widen that training set."
        )


def record_goodness_of_fit(job: Job, problem: Problem, judged: GoodnessOfFit) -> None:
    """Each test's probability, whether the fit is adequate, and its residual in noise levels."""
    section = describe_fit([judged], judged.tests, [problem.dataset])
    record_fit(job, section, problem.frequencies, judged.shown)
    if section[
        "noise_fitted"
    ]:  # show the noise of the best draw, in which the residual is measured
        record_observation(job, problem, judged.marginalizer.observation)


def describe_fit(
    parts: list[GoodnessOfFit], tests: list[Test], datasets: list[Dataset]
) -> dict[str, Any]:
    """Return ``fit`` of the summary, for one or more `datasets` that were each judged."""
    pairs = [(part.marginalizer.observation, part.residual) for part in parts]
    values = np.concatenate([residual[own.live] for own, residual in pairs])
    in_kelvin = np.concatenate([own.unwhiten(residual)[own.live] for own, residual in pairs])
    is_fitted = any(dataset.systematics.noise for dataset in datasets)
    failures = [test for test in tests if test.fails]
    doubts = [test for test in tests if test.is_doubtful]
    if failures:
        reason = "; ".join(test.finding for test in failures)
    elif doubts:
        reason = "; ".join(f"{t.finding} (probability {figures(t.probability)})" for t in doubts)
    elif all(dataset.systematics.noise for dataset in datasets):
        reason = "the residual looks white; its size shows nothing, as the noise was fitted to it"
    else:
        reason = "the residual looks like the stated noise"
    section = {
        "reduced_chi2": values @ values / sum(part.dof for part in parts),
        "psi2": psi_squared(values),
        "residual_rms": np.sqrt(np.mean(in_kelvin**2)),
        "adequate": not failures,
        "reason": reason,
        "probabilities": {test.name: test.probability for test in tests},
        "failures": [test.name for test in failures],
        "doubts": [test.name for test in doubts],
        "noise_fitted": is_fitted,
        "given_foreground": any(dataset.foreground is None for dataset in datasets),
    }
    if structure := parts[0].structure:
        section["structure_ln_odds"] = structure.log_odds
    return section


def record_fit(job: Job, section: dict[str, Any], frequencies: Array, residual: Array) -> None:
    """Put in the result what :func:`describe_fit` gives, and the `residual` in noise levels."""
    job.sections["fit"] = section
    job.groups["fit"] = {
        "frequency": ("frequency", frequencies),
        "residual": ("spectrum frequency", residual),
    }
    if not section["adequate"]:
        job.warnings.append(
            "Do not trust the error bars of a fit that is not adequate. Check the noise, units, "
            "flags and training sets, and whether a component is missing. With very wide "
            "priors, the search may also have missed the best optimum."
        )
