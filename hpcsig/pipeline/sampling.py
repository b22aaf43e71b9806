"""Steps 2 and 3 for one data set: over the team for a run, or in one process for an ensemble."""

from dataclasses import dataclass, replace

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.evidence import STALLED, Evidence, Weights, importance_sample
from hpcsig.inference.mcmc.sampler import LocalRunner, Outcome, drive
from hpcsig.inference.mcmc.schedule import SamplerSettings
from hpcsig.inference.optimize.least_squares import jacobians
from hpcsig.inference.optimize.optima import PriorSamples, noise_only_covariance
from hpcsig.inference.posterior.coordinates import WorkingPosterior
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.job.job import Job
from hpcsig.parallel import stop
from hpcsig.pipeline import start
from hpcsig.pipeline.chains import run_chains
from hpcsig.pipeline.findings import chains as findings
from hpcsig.pipeline.findings.posterior import record_posterior
from hpcsig.pipeline.findings.structure import record_plain
from hpcsig.pipeline.other_evidence import beside_no_signal
from hpcsig.pipeline.reduced import Reduced
from hpcsig.problem.problem import Problem
from hpcsig.signals.models import Model
from hpcsig.streams import Purpose, stream

_PLAIN_STEPS = 20_000  # the fit that is shown for comparison must not hold up the real one


@dataclass(frozen=True)
class Sampled:
    """How the chains ended, `samples` (n, d) from them, the `best` draw, and its curve.

    A run also has its `evidence`, and the model's output at some of the samples, as `points`.
    Its `slopes` (d, F) are the signal's change over each prior's width, at the best draw.
    """

    reduced: Reduced
    outcome: Outcome
    samples: Array
    best: Array
    best_curve: Array
    evidence: Evidence | None = None
    points: Array | None = None
    slopes: Array | None = None


def sample_observation(job: Job, problem: Problem, reduced: Reduced) -> Sampled:
    """Sample with the whole team, put the chains in the result, and weigh the evidence."""
    model, settings = start.spread_model(job, problem), problem.settings.chains
    with job.timed("start"):
        job.progress.update("start", 0)
        prior_samples = start.draw_prior_samples(problem, model)
        prepared = beside_no_signal(
            job, reduced, lambda: start.prepare(reduced, model, prior_samples)
        )
        start.compile_kernels()
    with job.timed("sample"):
        outcome, descriptions = run_chains(
            job, prepared.posterior, prepared.state, settings.schedule, prepared.finder
        )
    coordinates, counted = prepared.posterior.coordinates, start.Counted(model)
    findings.record_chains(job, problem, outcome, descriptions, coordinates)

    assert job.chains is not None
    picks = spread_indices(len(job.chains.kept), max(8192 // job.chains.chains, 8))
    samples, best = job.chains.take(picks).samples, job.chains.best()
    with job.timed("verdict"):
        points = record_posterior(job, problem, counted, samples)
        precision = problem.dataset.observation.signal_precision
        noise_only = noise_only_covariance(counted, problem.parametric()[1], best, precision)
        findings.record_start(job, prepared.start, coordinates, best, noise_only)
        findings.record_optima(job, problem, prepared.start, outcome, coordinates.working(samples))
    best_curve, evidence = counted(best[None])[0], None
    slopes = signal_slopes(problem, counted, best, best_curve)
    if settings.evidence_draws:
        with job.timed("evidence"):
            evidence = _evidence(problem, counted, prepared.posterior, samples, outcome)
            evidence = prepared.reduced.with_hypotheses(evidence, points)
    if problem.dataset.systematics.processes and problem.signal:
        with job.timed("plain fit"):
            record_plain(job, problem, _plain_samples(reduced, counted, prior_samples))
    before = len(prior_samples.theta) + prepared.calls
    findings.record_calls(job, problem, outcome.state, before, counted.calls)
    return Sampled(prepared.reduced, outcome, samples, best, best_curve, evidence, points, slopes)


def signal_slopes(problem: Problem, model: Model, theta: Array, output: Array) -> Array:
    """Return the signal's change (d, F) over the width of each of its priors, at `theta`."""
    prior = problem.parametric()[1]
    slopes = jacobians(model, prior, theta[None], output[None])[0] * prior.width[:, None]
    return slopes[problem.parameters["signal"], problem.outputs["signal"]]


def _plain_samples(reduced: Reduced, model: Model, prior_samples: PriorSamples) -> Array:
    """Sample without the processes. For a slow model, the Fisher matrix stands in for chains."""
    plain, settings = reduced.without_processes(), reduced.trained.problem.settings.chains
    if not settings.schedule.slow:
        most = min(settings.schedule.max_steps, _PLAIN_STEPS)
        return sample_alone(
            plain, prior_samples, replace(settings.schedule, max_steps=most)
        ).samples
    prepared, rng = start.prepare(plain, model, prior_samples), stream(plain.seed, Purpose.START)
    mean, factor = prepared.start.optima.means[0], prepared.start.optima.factors[0]
    points = mean + rng.standard_normal((4096, len(mean))) @ factor.T
    prior = prepared.posterior.prior
    return prepared.posterior.coordinates.natural(points.clip(prior.low, prior.high))


def _evidence(
    problem: Problem, counted: start.Counted, own: WorkingPosterior, samples: Array, end: Outcome
) -> Evidence:
    """Use the chains' own importance weights if they have any, and otherwise make new draws."""
    weights, settings = end.state.weights, problem.settings.chains
    if not weights.count:
        coordinates, count = own.coordinates, settings.evidence_draws
        posterior = WorkingPosterior(counted.model, coordinates, own.likelihood, settings.compiled)
        mixture = end.state.proposal.grown(coordinates.working(samples)).mixture
        proposal = ProbitMixture.like(mixture, own.prior)
        rng = stream(problem.chain_seed, Purpose.EVIDENCE)
        theta, log_weights = importance_sample(posterior.log_prob, proposal, count, rng)
        counted.calls += int(own.prior.contains(theta).sum())
        weights = Weights.of(log_weights)
    evidence = weights.evidence.with_error(own.prior.log_mass_error)
    if end.state.screen:
        evidence = evidence.with_error(end.state.screen.rate_error)
    if end.state.stalled_at is not None:
        evidence = replace(evidence, doubt=STALLED)
    return evidence if end.converged else replace(evidence, doubt="the chains did not converge")


def sample_alone(
    reduced: Reduced, prior_samples: PriorSamples, settings: SamplerSettings
) -> Sampled:
    """Sample in this process, and save nothing."""
    model, _ = reduced.trained.problem.parametric()
    prepared = start.prepare(reduced, model, prior_samples)
    runner = LocalRunner(prepared.posterior, stop.poll)
    outcome = drive(prepared.state, settings, runner, prepared.finder)
    draws = runner.draws()
    return Sampled(prepared.reduced, outcome, draws.samples, draws.best, model(draws.best[None])[0])
