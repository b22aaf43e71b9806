"""How often the posterior's intervals hold the truth, over blind fits of many realisations."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.config.datasets import entries_of
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.inference.mcmc.schedule import SamplerSettings
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.summary import intervals
from hpcsig.inference.summary.limits import reported
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.pipeline.calibration import calibrate, train_folds
from hpcsig.pipeline.findings.coverage import EACH_FIT, EACH_PARAMETER, record_coverage
from hpcsig.pipeline.findings.training import record_training
from hpcsig.pipeline.goodness_of_fit import judge
from hpcsig.pipeline.joint.agreement import judge_jointly
from hpcsig.pipeline.joint.findings import record_parts
from hpcsig.pipeline.joint.reduced import reduce_data
from hpcsig.pipeline.sampling import sample_alone
from hpcsig.pipeline.start import compile_kernels, draw_prior_samples, spread_model
from hpcsig.pipeline.trained import Trained
from hpcsig.pipeline.training import train
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.streams import fit_seed

_OUTPUTS = 128  # posterior draws, over which the probability of any structure is averaged


@dataclass(frozen=True)
class _Ensemble:
    folds: list[Trained]
    prior_samples: PriorSamples
    calibration: Array | None
    settings: SamplerSettings


def plan_coverage(source: Source) -> Plan:
    """Check the input of ``hpcsig coverage``."""
    problem = build_problem(source)
    with at_key(f"{source.name}: coverage"):
        problem.parametric()
        _settings(problem)
        if obstacle := problem.obstacle(needs_training=False):
            raise InputError(f"{obstacle}, so there is nothing to draw realisations from.")
    return Plan.of("coverage", problem, _coverage)


def _settings(problem: Problem) -> SamplerSettings:
    most = min(problem.settings.chains.schedule.max_steps, problem.settings.coverage.max_steps)
    return replace(problem.settings.chains.schedule, max_steps=most)


def _coverage(job: Job, problem: Problem) -> str:
    if any("beam" in entry["data"] for entry in entries_of(problem.settings.document).values()):
        job.warnings.append(
            "Each fit draws a beam of its own; data.beam sets only the noise level."
        )
    trained = train(job, problem)
    (record_parts if problem.has_datasets else record_training)(job, trained)
    folds = train_folds(job, problem, trained)
    can_calibrate = problem.settings.realizations and not problem.obstacle(needs_training=True)
    is_plain = not problem.dataset.systematics.has_process  # or no test would use the calibration
    calibration = calibrate(job, problem, folds) if can_calibrate and is_plain else None
    with job.timed("fits"):
        for fold in (part for each in folds for part in each.parts or [each]):  # once, on the root
            _ = fold.signal and fold.linear, fold.marginalizer, fold.joint
            if fold.systematics.processes and not fold.systematics.noise:
                _ = fold.library(0).options, fold.library(0).gram
        compile_kernels()
        prior_samples = draw_prior_samples(problem, spread_model(job, problem))
        settings = _settings(problem)
        done = job.checkpoint.results["coverage"]
        for index, (record,) in list(done.items()):  # a resume may allow these more steps
            is_full = record["steps"] + settings.thin > record["max_steps"]
            if (is_full or not record["converged"]) and record["max_steps"] < settings.max_steps:
                del done[index]
        ensemble = _Ensemble(folds, prior_samples, calibration, settings)
        fits = range(problem.settings.coverage.fits)
        records = np.concatenate(job.collect("coverage", _fit, ensemble, fits, "fits", uneven=True))
    record_coverage(job, problem, records)
    return "done"


def _fit(ensemble: _Ensemble, index: int) -> Array:
    trained = ensemble.folds[index % len(ensemble.folds)]
    problem, settings = trained.problem, ensemble.settings
    truth, _, data = problem.realization(index)

    reduced = reduce_data(trained, data, fit_seed(problem.settings.seed, index), in_ensemble=True)
    sampled = sample_alone(reduced, ensemble.prior_samples, settings)
    outcome, samples, curve = sampled.outcome, sampled.samples, sampled.best_curve
    extras: dict[str, Any] = {}
    if problem.has_datasets:
        agreement = judge_jointly(sampled.reduced, sampled.best, curve)
        is_adequate = agreement.is_adequate
        if found := agreement.tension:
            extras["tension"] = found.probability if found.dof else np.nan
    else:
        is_adequate = judge(sampled.reduced, curve, ensemble.calibration).is_adequate
    if problem.dataset.systematics.processes:
        outputs = problem.parametric()[0](samples[spread_indices(len(samples), _OUTPUTS)])
        extras["structure"] = sampled.reduced.kinds_of_structure(outputs)

    samples, truth = reported(problem.parametric()[1], samples, truth)
    fields: list[Any] = [*EACH_FIT.items(), *((name, "f8", truth.shape) for name in EACH_PARAMETER)]
    record = np.empty(1, fields + [(name, "f8", np.shape(each)) for name, each in extras.items()])
    record["converged"], record["adequate"] = outcome.converged, is_adequate
    record["steps"], record["max_steps"] = outcome.state.drawn * settings.thin, settings.max_steps
    record["rhat"] = np.max([found.rhat for found in outcome.diagnostics])
    record["truth"], record["rank"] = truth, (samples < truth).mean(axis=0)
    for name, values in (intervals.quantiles(samples.T) | extras).items():
        record[name] = values
    return record
