"""``hpcsig run``: the observation through the paper's three steps."""

from dataclasses import replace

from hpcsig.commands.training import calibrate_and_record, can_calibrate, train_and_test
from hpcsig.config.source import Source
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.job.record import Record
from hpcsig.pipeline.best_fit import split_data
from hpcsig.pipeline.evidence import weigh
from hpcsig.pipeline.fit import Findings, fit
from hpcsig.pipeline.own_fits import fit_each, with_searches_of
from hpcsig.pipeline.record import chains
from hpcsig.pipeline.record.datasets import record_datasets, record_structures
from hpcsig.pipeline.record.evidence import record_evidences
from hpcsig.pipeline.record.linear import record_band, record_linear
from hpcsig.pipeline.record.posterior import record_posterior
from hpcsig.pipeline.record.spectra import record_best_fit, record_observation
from hpcsig.pipeline.record.structure import record_plain
from hpcsig.pipeline.record.verdict import record_verdict
from hpcsig.pipeline.sampling import Sampled, plain_samples
from hpcsig.pipeline.structure import find_structure
from hpcsig.pipeline.training import Trained, train_folds
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.reuse import Memo


def plan_run(source: Source, memo: Memo | None = None) -> Plan:
    """Check the input of ``hpcsig run``. The runs of a sweep share a `memo`."""
    return Plan.of("run", build_problem(source, memo=memo), _run)


def _run(job: Job, record: Record, problem: Problem) -> str:
    observation = problem.datasets.observation
    record_observation(record, problem, observation)
    trained = train_and_test(job, record, problem.observed, problem.has_linear_step)
    trained = _with_calibrated_band(job, record, problem, trained)
    try:
        findings = fit(trained, observation.data, problem.chain_seed, job)
    finally:  # a job that is stopped shows how far its chains have come
        chains.record_history(record, job.history)

    if findings.sampled:
        _describe_posterior(job, record, findings, findings.sampled)
    _judge(job, record, findings)
    with job.timed("evidence"):
        evidences = weigh(job, findings)
    if evidences:
        record_evidences(record, findings, evidences)
    if findings.sampled:
        chains.record_calls(record, trained, findings.sampled)
    return findings.status


def _with_calibrated_band(job: Job, record: Record, problem: Problem, trained: Trained) -> Trained:
    """Record step 1, if there is one, and calibrate its band if that can be done."""
    if trained.linear_step is None:
        return trained
    with job.timed("linear"):
        linear_fit = trained.linear_step.fit(problem.datasets.observation.data)
    record_linear(record, problem, trained.linear_step, linear_fit)
    if can_calibrate(problem):
        folds = train_folds(job, problem, trained)
        trained = replace(trained, calibration=calibrate_and_record(job, record, problem, folds))
    record_band(record, problem, linear_fit, trained.calibration)
    return trained


def _describe_posterior(job: Job, record: Record, findings: Findings, sampled: Sampled) -> None:
    problem = findings.problem
    chains.record_chains(record, problem, sampled)
    with job.timed("verdict"):
        record_posterior(record, problem, sampled.samples, findings.outputs)
        chains.record_start(record, problem, sampled)
        chains.warn_of_modes(record, problem, sampled)
    if problem.datasets.systematics.has_processes and problem.signal:
        with job.timed("plain fit"):
            record_plain(record, problem, plain_samples(sampled))


def _judge(job: Job, record: Record, findings: Findings) -> None:
    problem = findings.problem
    own_fits = fit_each(job, findings.reduced.trained)
    with job.timed("verdict"):
        verdict = with_searches_of(own_fits, findings.verdict)
        record_verdict(record, problem, verdict)
        record_datasets(record, problem, verdict, own_fits)
        record_structures(record, find_structure(findings))
        record_best_fit(record, problem, split_data(findings))
