"""A run's evidence, beside those without its signal and under narrower and wider priors."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.evidence import MOST_ERROR, Evidence
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.job.job import Job
from hpcsig.pipeline.sampling import Sampled, evidence_alone
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.systematics.nuisance import JointModel
from hpcsig.signals.priors import Prior

_FACTORS = {"narrower": 0.1, "wider": 10.0}  # on every prior_std
_SIGNIFICANT = 3  # standard errors, by which two estimates seldom differ by chance
_PERCENT = np.array([0.1, 0.5, *np.arange(1, 100), 99.5, 99.9])
_SAVED = np.dtype([("log_evidence", "f8"), ("error", "f8"), ("is_sure", "?")])


def weigh(job: Job, trained: Trained, sampled: Sampled | None) -> None:
    """Put the evidences in the result. With nothing `sampled`, there was nothing to fit."""
    problem = trained.problem
    if not problem.settings.chains.evidence_draws:
        return
    own = sampled.evidence if sampled and sampled.evidence else _without_signal(trained)
    section = _stated(own)
    seed_points = sampled.samples[spread_indices(len(sampled.samples), 256)] if sampled else None
    if own.doubt:
        job.warnings.append(f"The evidence cannot be trusted: {own.doubt}.")
    if problem.signal:
        (null,) = (
            _spread(job, "no-signal", trained, seed_points, [None])
            if problem.nuisance
            else [_without_signal(trained)]
        )
        section |= {
            "ln_bayes_factor": own.log_evidence - null.log_evidence,
            "bayes_factor_error": math.hypot(own.error, null.error),
            "ln_evidence_no_signal": null.log_evidence,
            "bayes_factor_reliable": not (own.doubt or null.doubt),
        }
        if null.doubt:
            job.warnings.append("The evidence without the signal cannot be trusted.")
    points = sampled.points if sampled else None
    if points is not None and (problem.nuisance or trained.has_stated_priors):
        _record_percentiles(job, problem.observation.frequencies, points)
    if trained.has_stated_priors:
        factors = list(_FACTORS.values())
        carried = [] if points is None else [_reweighted(trained, f, own, points) for f in factors]
        if carried and problem.settings.signal.slow:
            others = carried
        else:
            others = _spread(job, "other-priors", trained, seed_points, list(factors))
            others = list(map(_checked, others, carried)) or others
        section |= dict(zip(_FACTORS, map(_stated, others), strict=True))
    job.sections["evidence"] = section


def _checked(tempered: Evidence, carried: Evidence) -> Evidence:
    """Reweighting can only miss mass, so tempering that falls far below it has lost a mode."""
    allowed = _SIGNIFICANT * math.hypot(carried.error, tempered.error) + MOST_ERROR
    return carried if carried.log_evidence - tempered.log_evidence > allowed else tempered


def _stated(found: Evidence) -> dict[str, Any]:
    return {"ln_evidence": found.log_evidence, "error": found.error, "reliable": not found.doubt}


def _spread(
    job: Job, stage: str, trained: Trained, seed_points: Array | None, factors: list[float | None]
) -> list[Evidence]:
    return [
        Evidence(float(row["log_evidence"]), float(row["error"]), None if row["is_sure"] else stage)
        for (row,) in job.collect(stage, _weigh_again, (trained, seed_points), factors, uneven=True)
    ]


def _weigh_again(context: tuple[Trained, Array | None], factor: float | None) -> Array:
    """Weigh the model with `factor` on each ``prior_std``; or, given None, without its signal.

    The run's own draws lead the search to the optima that the run found.
    """
    trained, seed_points = context
    problem = trained.problem
    if factor is not None:
        trained = replace(trained, prior_factor=factor)
    if factor is None or problem.model is None:
        found = _without_signal(trained, seed_points)
    else:
        posterior = Posterior(*problem.parametric(), trained.likelihood(problem.observation.data))
        found = evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)
    return np.array([(found.log_evidence, found.error, not found.doubt)], _SAVED)


def _without_signal(trained: Trained, seed_points: Array | None = None) -> Evidence:
    problem, systematics = trained.problem, trained.problem.systematics
    data, channels = problem.observation.data, len(problem.observation.frequencies)
    if not (systematics.effects or systematics.noise):  # a gain alone has no signal to act on
        return Evidence(float(trained.marginalizer.reduce(data)(np.zeros(channels))), 0.0, None)
    model, prior = JointModel(None, 0, channels, systematics), Prior(systematics.priors)
    posterior = Posterior(model, prior, trained.likelihood(data))
    seed_points = None if seed_points is None else seed_points[:, -len(problem.nuisance) :]
    return evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)


def _reweighted(trained: Trained, factor: float, own: Evidence, points: Array) -> Evidence:
    """Carry the evidence over to other priors, by the mean likelihood ratio at `points`."""
    data = trained.problem.observation.data
    ratios = replace(trained, prior_factor=factor).likelihood(data)(points)
    ratios -= trained.likelihood(data)(points)
    weights = np.exp(ratios - ratios.max())
    error = math.hypot(own.error, weights.std() / weights.mean() / math.sqrt(len(weights)))
    doubt = own.doubt or (None if error < MOST_ERROR else "too few draws carry the weight")
    return Evidence(own.log_evidence + ratios.max() + math.log(weights.mean()), error, doubt)


def _record_percentiles(job: Job, frequencies: Array, points: Array) -> None:
    """Such posteriors are often far from normal, so an average over models needs their detail."""
    signals = points[:, : len(frequencies)]
    job.groups["percentiles"] = {
        "frequency": ("frequency", frequencies),
        "percent": ("percent", _PERCENT),
        "signal": ("percent frequency", np.percentile(signals, _PERCENT, axis=0)),
    }
