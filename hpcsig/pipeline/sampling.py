"""Steps 2 and 3 for one data set: over the team for a run, or in one process for an ensemble."""

from dataclasses import dataclass

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.coordinates import WorkingPosterior
from hpcsig.inference.draws import Draws
from hpcsig.inference.evidence import bridge
from hpcsig.inference.likelihood import ReducedLikelihood
from hpcsig.inference.sampler import LocalRunner, Outcome, drive
from hpcsig.inference.schedule import SamplerSettings
from hpcsig.inference.start import Bank, noise_only_covariance
from hpcsig.job.job import Job
from hpcsig.linear.fit import LinearFit
from hpcsig.parallel import stop
from hpcsig.pipeline.chains import run_chains
from hpcsig.pipeline.findings.chains import record_chains, record_evidence, record_start
from hpcsig.pipeline.findings.posterior import record_posterior
from hpcsig.pipeline.start import Prepared, compile_kernels, make_bank, prepare, spread_model
from hpcsig.pipeline.trained import Trained
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model
from hpcsig.streams import Purpose, stream


@dataclass(frozen=True)
class Sampled:
    """How the chains ended, `samples` (n, d) from them, and the model's curve at the best draw."""

    outcome: Outcome
    samples: Array
    best_curve: Array
    likelihood: ReducedLikelihood  # not truncated


def sample_observation(job: Job, problem: Problem, trained: Trained, fit: LinearFit) -> Sampled:
    """Sample with the whole team, and put the chains and the evidence in the result."""
    model, settings = spread_model(job, problem), problem.settings.chains
    with job.timed("start"):
        job.progress.update("start", 0)
        bank, data = make_bank(problem, model), problem.observation.data
        prepared = prepare(trained, model, bank, fit, data, problem.chain_seed)
        compile_kernels()
    with job.timed("sample"):
        outcome, descriptions = run_chains(
            job, prepared.posterior, prepared.state, settings.schedule
        )
    coordinates = prepared.posterior.coordinates
    record_chains(job, problem, outcome, descriptions, coordinates)

    assert job.chains is not None
    draws = job.chains.take(spread_indices(len(job.chains.kept), max(8192 // job.chains.chains, 8)))
    samples, best = draws.samples, job.chains.best()
    with job.timed("verdict"):
        record_posterior(job, problem, model, samples)
        precision = problem.observation.signal_precision
        noise_only = noise_only_covariance(model, problem.parametric()[1], best, precision)
        record_start(job, prepared.start, coordinates, best, noise_only)
    if settings.evidence_draws:
        with job.timed("evidence"):
            _weigh_evidence(job, problem, model, prepared, draws, outcome.converged)
    return Sampled(outcome, samples, model(best[None])[0], prepared.exact)


def _weigh_evidence(
    job: Job, problem: Problem, model: Model, prepared: Prepared, draws: Draws, converged: bool
) -> None:
    own, settings = prepared.posterior, problem.settings.chains
    posterior = WorkingPosterior(model, own.coordinates, own.likelihood, settings.compiled)
    rng, count = stream(problem.chain_seed, Purpose.EVIDENCE), settings.evidence_draws
    evidence = bridge(own.coordinates.working_draws(draws), posterior.log_prob, count, rng)
    no_signal = float(prepared.exact(np.zeros_like(prepared.exact.centre)))
    record_evidence(job, evidence, no_signal, own.prior.log_mass_error, converged)


def sample_alone(
    trained: Trained, bank: Bank, fit: LinearFit, data: Array, settings: SamplerSettings, seed: int
) -> Sampled:
    """Sample in this process, and save nothing."""
    model, _ = trained.problem.parametric()
    prepared = prepare(trained, model, bank, fit, data, seed)
    runner = LocalRunner(prepared.posterior, stop.pulse)
    outcome = drive(prepared.state, settings, runner)
    draws = runner.draws()
    return Sampled(outcome, draws.samples, model(draws.best[None])[0], prepared.exact)
