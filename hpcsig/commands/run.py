"""One data set, through the paper's three steps."""

from dataclasses import replace

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.config.source import Source
from hpcsig.inference import adequacy
from hpcsig.inference.coordinates import WorkingPosterior
from hpcsig.inference.evidence import bridge
from hpcsig.inference.start import noise_only_covariance
from hpcsig.job.job import Job
from hpcsig.job.lifecycle import Plan
from hpcsig.linear.fit import LinearFit
from hpcsig.pipeline import findings
from hpcsig.pipeline.calibration import calibrate, train_folds
from hpcsig.pipeline.chains import run_chains
from hpcsig.pipeline.fitting import (
    Prepared,
    compile_kernels,
    judge,
    make_bank,
    prepare,
    spread_model,
)
from hpcsig.pipeline.training import Trained, record_training, train
from hpcsig.problem.build import build_problem
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model
from hpcsig.streams import Purpose, stream


def plan_run(source: Source) -> Plan:
    """Check the input of ``hpcsig run``."""
    return Plan.of("run", build_problem(source), _run)


def _run(job: Job, problem: Problem) -> str:
    findings.record_observation(job, problem)

    # Step 1: bases from the training sets, the linear fit, and the calibration of its band.
    trained = train(job, problem.observed)
    record_training(job, trained)
    with job.timed("linear"):
        fit = trained.linear.fit(criterion=problem.config.linear.criterion)
    findings.record_linear(job, trained, fit)
    ensemble = _calibrate_if_possible(job, problem, trained)
    if problem.model is None:
        _judge_linear_fit(job, trained, fit, ensemble)
        return "done"

    # Step 2: from the SVD coefficients to the signal's parameters.
    model, data = spread_model(job, problem), problem.observation.data
    with job.timed("start"):
        job.progress.update("start", 0)
        prepared = prepare(trained, model, make_bank(problem, model), fit, data, problem.chain_seed)
        compile_kernels()

    # Step 3: the chains, with the foreground marginalised.
    with job.timed("sample"):
        outcome, descriptions = run_chains(
            job, prepared.posterior, prepared.state, problem.settings
        )
    coordinates = prepared.posterior.coordinates
    findings.record_chains(job, problem, outcome, descriptions, coordinates)

    assert job.chains is not None
    draws = job.chains.take(spread_indices(len(job.chains.kept), max(8192 // job.chains.chains, 8)))
    best = job.chains.best()
    with job.timed("verdict"):
        verdict, residual = judge(
            trained, prepared.exact, fit, data, model(best[None])[0], ensemble
        )
        findings.record_verdict(job, problem, verdict, residual)
        findings.record_posterior(job, problem, model, np.concatenate(draws[:, :-1].mT))
        precision = problem.observation.signal_precision
        noise_only = noise_only_covariance(model, problem.parametric()[1], best, precision)
        findings.record_start(job, prepared.start, coordinates, best, noise_only)
    if problem.config.evidence.draws:
        with job.timed("evidence"):
            _weigh_evidence(job, problem, model, prepared, draws, outcome.converged)
    return "converged" if outcome.converged else "unconverged"


def _calibrate_if_possible(job: Job, problem: Problem, trained: Trained) -> Array | None:
    obstacle = problem.obstacle(needs_training=True)
    if obstacle or not problem.config.calibration.realizations:
        reason = obstacle or "calibration.realizations is 0"
        job.warnings.append(
            f"The linear band is uncalibrated ({reason}), and may be far too narrow."
        )
        return None
    records = calibrate(job, problem, train_folds(job, problem, trained))
    job.sections["linear"]["calibrated"] = True
    return records


def _judge_linear_fit(job: Job, trained: Trained, fit: LinearFit, ensemble: Array | None) -> None:
    residual = trained.linear.residual(fit)
    verdict = adequacy.judge_residual(residual, trained.problem.observation.error, float(fit.dof))
    verdict = replace(verdict, reasons=verdict.reasons + adequacy.judge_training(fit, ensemble))
    findings.record_verdict(job, trained.problem, verdict, residual)


def _weigh_evidence(
    job: Job, problem: Problem, model: Model, prepared: Prepared, draws: Array, converged: bool
) -> None:
    own = prepared.posterior
    posterior = WorkingPosterior(
        model, own.coordinates, own.likelihood, problem.config.sampler.compiled
    )
    rng, count = stream(problem.chain_seed, Purpose.EVIDENCE), problem.config.evidence.draws or 0
    evidence = bridge(own.coordinates.working_draws(draws), posterior.log_prob, count, rng)
    no_signal = float(prepared.exact(np.zeros_like(prepared.exact.centre)))
    findings.record_evidence(job, evidence, no_signal, own.prior.log_mass_error, converged)
