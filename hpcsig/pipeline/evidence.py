"""A run's evidence, beside those without its signal and under narrower and wider priors."""

import math
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.evidence import MOST_ERROR, Evidence
from hpcsig.inference.posterior.posterior import Posterior
from hpcsig.job.job import Job
from hpcsig.pipeline.reduced import Reduced
from hpcsig.pipeline.sampling import Sampled, evidence_alone
from hpcsig.problem.systematics.nuisance import JointModel

_FACTORS = {"narrower": 0.1, "wider": 10.0}  # on every prior_std
_SIGNIFICANT = 3  # standard errors, by which two estimates seldom differ by chance
_PERCENT = np.array([0.1, 0.5, *np.arange(1, 100), 99.5, 99.9])
_SAVED = np.dtype([("log_evidence", "f8"), ("error", "f8"), ("is_sure", "?")])


def weigh(job: Job, reduced: Reduced, sampled: Sampled | None) -> None:
    """Put the evidences in the result. With nothing `sampled`, there was nothing to fit."""
    problem, has_prior_std = reduced.trained.problem, reduced.trained.has_prior_std
    if not problem.settings.chains.evidence_draws:
        return
    own = sampled.evidence if sampled and sampled.evidence else _without_signal(reduced)
    section = _stated(own)
    seed_points = sampled.samples[spread_indices(len(sampled.samples), 256)] if sampled else None
    if own.doubt:
        job.warnings.append(f"The evidence cannot be trusted: {own.doubt}.")
    if problem.signal:
        (null,) = (
            _spread(job, "no-signal", [reduced], seed_points, has_signal=False)
            if problem.nuisance
            else [_without_signal(reduced)]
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
            others = _spread(job, "other-priors", changed, seed_points, bool(problem.model))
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
    job: Job, stage: str, cases: list[Reduced], seed_points: Array | None, has_signal: bool
) -> list[Evidence]:
    context, tasks = (cases, seed_points, has_signal), range(len(cases))
    return [
        Evidence(float(row["log_evidence"]), float(row["error"]), None if row["is_sure"] else stage)
        for (row,) in job.collect(stage, _weigh_again, context, tasks, uneven=True)
    ]


def _weigh_again(context: tuple[list[Reduced], Array | None, bool], index: int) -> Array:
    """Estimate one more evidence. The run's own draws lead it to the modes that the run found."""
    cases, seed_points, has_signal = context
    problem = cases[index].trained.problem
    if has_signal:
        posterior = Posterior(*problem.parametric(), cases[index].likelihood)
        found = evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)
        if seed_points is not None and cases[index].averaging:
            found = cases[index].with_hypotheses(found, posterior.model(seed_points))
    else:
        found = _without_signal(cases[index], seed_points)
    return np.array([(found.log_evidence, found.error, not found.doubt)], _SAVED)


def _without_signal(reduced: Reduced, seed_points: Array | None = None) -> Evidence:
    problem, systematics = reduced.trained.problem, reduced.trained.systematics
    reduced = reduced.without_signal()
    if set(systematics.by_block) <= set(systematics.stages):  # which act on the signal alone
        zero = np.zeros((1, len(problem.frequencies)))
        if systematics.is_joint:
            zero = JointModel(None, 0, systematics)(np.zeros((1, len(problem.nuisance))))
        return reduced.with_hypotheses(Evidence(float(reduced.likelihood(zero)[0])), zero)
    model, prior = problem.without_signal()
    posterior = Posterior(model, prior, reduced.likelihood)
    seed_points = None if seed_points is None else seed_points[:, -len(prior.names) :]
    found = evidence_alone(posterior, problem.settings.chains, problem.chain_seed, seed_points)
    return reduced.with_hypotheses(found)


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
