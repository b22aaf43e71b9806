"""A run's evidence, beside those without its signal and under narrower and wider priors."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.evidence import MOST_ERROR, Evidence
from hpcsig.job.job import Job
from hpcsig.pipeline.other_evidence import of_no_signal, under_other_priors, without_signal
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.sampling import Sampled

_FACTORS = {"narrower": 0.1, "wider": 10.0}  # on every prior_std
_SIGNIFICANT = 3  # standard errors, by which two estimates seldom differ by chance
_PERCENT = np.array([0.1, 0.5, *np.arange(1, 100), 99.5, 99.9])


def weigh(job: Job, reduced: Reduced, sampled: Sampled | None) -> None:
    """Put the evidences in the result. With nothing `sampled`, there was nothing to fit."""
    problem, has_prior_std = reduced.trained.problem, reduced.trained.has_prior_std
    if not problem.settings.chains.evidence_draws:
        return
    own = sampled.evidence if sampled and sampled.evidence else of_no_signal(reduced)
    section = _stated(own)
    seed_points = sampled.samples[spread_indices(len(sampled.samples), 256)] if sampled else None
    if own.doubt:
        job.warnings.append(f"The evidence cannot be trusted: {own.doubt}.")
    if problem.signal:
        null = without_signal(job, reduced, seed_points)
        section |= {
            "ln_bayes_factor": own.log_evidence - null.log_evidence,
            "bayes_factor_error": math.hypot(own.error, null.error),
            "ln_evidence_no_signal": null.log_evidence,
            "bayes_factor_reliable": not (own.doubt or null.doubt),
        }
        if null.doubt:
            job.warnings.append("The evidence without the signal cannot be trusted.")
    points = sampled.points if sampled else None
    if points is not None and (
        problem.nuisance or has_prior_std or reduced.trained.systematics.processes
    ):
        _record_percentiles(job, problem.frequencies, points[:, problem.outputs["signal"]])
    if has_prior_std:
        changed = [reduced.with_priors(factor) for factor in _FACTORS.values()]
        carried = [] if points is None else [_reweighted(reduced, c, own, points) for c in changed]
        if carried and problem.settings.signal.slow:
            others = carried
        else:
            others = under_other_priors(job, changed, seed_points)
            others = list(map(_checked, others, carried)) or others
        section |= dict(zip(_FACTORS, map(_stated, others), strict=True))
    job.sections["evidence"] = section


def _checked(tempered: Evidence, carried: Evidence) -> Evidence:
    """Reweighting can only miss mass, so tempering that falls far below it has lost a mode."""
    allowed = _SIGNIFICANT * math.hypot(carried.error, tempered.error) + MOST_ERROR
    return carried if carried.log_evidence - tempered.log_evidence > allowed else tempered


def _stated(found: Evidence) -> dict[str, Any]:
    return {"ln_evidence": found.log_evidence, "error": found.error, "reliable": not found.doubt}


def _reweighted(reduced: Reduced, changed: Reduced, own: Evidence, points: Array) -> Evidence:
    """Carry the evidence over to `changed` priors, by the mean likelihood ratio at `points`."""
    ratios = changed.likelihood(points) - reduced.likelihood(points)
    weights = np.exp(ratios - ratios.max())
    error = math.hypot(own.error, weights.std() / weights.mean() / math.sqrt(len(weights)))
    doubt = own.doubt or (None if error < MOST_ERROR else "too few draws carry the weight")
    return Evidence(own.log_evidence + ratios.max() + math.log(weights.mean()), error, doubt)


def _record_percentiles(job: Job, frequencies: Array, signals: Array) -> None:
    """Such posteriors are often far from normal, so an average over models needs their detail."""
    job.groups["percentiles"] = {
        "frequency": ("frequency", frequencies),
        "percent": ("percent", _PERCENT),
        "signal": ("percent frequency", np.percentile(signals, _PERCENT, axis=0)),
    }
