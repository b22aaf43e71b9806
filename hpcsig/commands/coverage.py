"""How often the posterior's intervals hold the truth, over blind fits of many realisations."""

from dataclasses import replace
from typing import Any

import numpy as np

from hpcsig.arrays import Array
from hpcsig.commands.training import calibrate_and_record, can_calibrate, train_and_test
from hpcsig.config.datasets import entries_of
from hpcsig.config.source import Source
from hpcsig.errors import InputError, at_key
from hpcsig.inference.mcmc.state import SamplerSettings
from hpcsig.inference.summary import intervals
from hpcsig.inference.summary.limits import reported
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.pipeline.fit import Findings, fit
from hpcsig.pipeline.model_calls import compile_kernels, spread_model
from hpcsig.pipeline.record.coverage import EACH_FIT, EACH_PARAMETER, record_coverage
from hpcsig.pipeline.start import draw_prior_samples
from hpcsig.pipeline.structure import chances_of_kinds
from hpcsig.pipeline.training import Trained, train_folds
from hpcsig.pipeline.variants import Workplace, run_variants
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.streams import fit_seed

_STAGE = "coverage"  # of the checkpoint


def plan_coverage(source: Source) -> Plan:
    """Check the input of ``hpcsig coverage``."""
    problem = build_problem(source)
    with at_key(f"{source.name}: coverage"):
        problem.parametric()
        _sampler_settings(problem)
        if obstacle := problem.obstacle_to_coverage():
            raise InputError(f"{obstacle}, so there is nothing to draw realisations from.")
    return Plan.of("coverage", problem, _coverage)


def _sampler_settings(problem: Problem) -> SamplerSettings:
    settings = problem.settings.chains.sampler
    return replace(settings, max_steps=min(settings.max_steps, problem.settings.coverage.max_steps))


def _coverage(job: Job, record: Record, problem: Problem) -> str:
    if any("beam" in entry["data"] for entry in entries_of(problem.settings.document).values()):
        record.warnings.append(
            "Each fit draws a beam of its own; data.beam sets only the noise level."
        )
    trained = train_and_test(job, record, problem, problem.has_linear_step)
    folds = train_folds(job, problem, trained)
    calibration = None
    is_used = problem.has_linear_step and not problem.datasets.systematics.is_beyond_linear_fit
    if is_used and can_calibrate(problem):
        calibration = calibrate_and_record(job, record, problem, folds)

    with job.timed("fits"):
        for fold in folds:
            fold.prepare_for_many_fits()
        compile_kernels()
        prior_samples = draw_prior_samples(problem, spread_model(job, problem))
        folds = [replace(f, calibration=calibration, prior_samples=prior_samples) for f in folds]
        _forget_fits_cut_short(job, _sampler_settings(problem))
        indices = range(problem.settings.coverage.fits)
        rows = run_variants(job, _fit, folds, indices, _STAGE, "fits")
    record_coverage(record, problem, np.concatenate(rows))
    return "done"


def _forget_fits_cut_short(job: Job, settings: SamplerSettings) -> None:
    """A resume may allow more steps. The fits that could have used them are then made again."""
    done = job.checkpoint.results[_STAGE]
    for index, (row,) in list(done.items()):
        is_at_limit = row["steps"] + settings.thin > row["max_steps"]
        if (is_at_limit or not row["converged"]) and row["max_steps"] < settings.max_steps:
            del done[index]


def _fit(workplace: Workplace, index: int) -> Array:
    folds: list[Trained] = workplace.common
    trained = folds[index % len(folds)]
    problem = trained.problem
    truth, _, data = problem.realization(index)
    settings = _sampler_settings(problem)
    seed = fit_seed(problem.settings.seed, index)
    findings = fit(trained, data, seed, in_ensemble=True, most_steps=settings.max_steps)
    return _as_row(findings, truth, settings)


def _as_row(findings: Findings, truth: Array, settings: SamplerSettings) -> Array:
    """Return what is kept of one fit, as an array of one record. Checkpoints rest on its fields."""
    assert findings.sampled is not None
    outcome = findings.sampled.outcome
    _, prior = findings.problem.parametric()
    samples, truth = reported(prior, findings.sampled.samples, truth)
    values: dict[str, Any] = {
        "converged": outcome.converged,
        "adequate": findings.verdict.is_adequate,
        "steps": outcome.state.drawn * settings.thin,
        "max_steps": settings.max_steps,
        "rhat": np.max([each.rhat for each in outcome.diagnostics]),
        "truth": truth,
        "rank": (samples < truth).mean(axis=0),
        **intervals.quantiles(samples.T),
    }
    fields: list[Any] = [*EACH_FIT.items(), *((name, "f8", truth.shape) for name in EACH_PARAMETER)]
    if tensions := findings.verdict.tensions:
        values["tension"] = tensions.among_all.probability if tensions.among_all.dof else np.nan
        fields.append(("tension", "f8"))
    if findings.problem.datasets.systematics.has_processes:
        values["structure"] = chances_of_kinds(findings)
        fields.append(("structure", "f8", values["structure"].shape))

    row = np.empty(1, fields)
    for name, value in values.items():
        row[name] = value
    return row
