"""A run's evidence, beside those without its signal and under narrower and wider priors."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array, spread_indices
from hpcsig.inference.evidence import MOST_ERROR, STALLED, Evidence, Weights, importance_sample
from hpcsig.inference.posterior.coordinates import WorkingPosterior
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.job.job import Job
from hpcsig.pipeline.fit import Findings
from hpcsig.pipeline.other_evidence import of_no_signal, under_other_priors, without_signal
from hpcsig.pipeline.sampling import Sampled
from hpcsig.pipeline.summed import Reduced
from hpcsig.streams import Purpose, stream

_FACTORS = {"narrower": 0.1, "wider": 10.0}  # on every prior_std
_SIGNIFICANT = 3  # standard errors, by which two estimates seldom differ by chance
_SEED_POINTS = 256  # of the run's draws, which lead the other estimates to its modes


@dataclass(frozen=True)
class Evidences:
    """That of the `fit`, and that of the same with `no_signal`, if it has one.

    If the user stated a ``prior_std``, `other_priors` has the ``narrower`` and the ``wider``.
    """

    fit: Evidence
    no_signal: Evidence | None
    other_priors: dict[str, Evidence]


def weigh(job: Job, findings: Findings) -> Evidences | None:
    """Estimate the evidences, unless the config declines them or the signal has no model."""
    problem = findings.problem
    reduced = findings.reduced
    sampled = findings.sampled
    if not problem.settings.chains.evidence_draws or problem.settings.signal.model is None:
        return None
    if sampled:
        evidence = reduced.with_error_of_hypotheses(_of_chains(sampled), findings.outputs)
        seed_points = sampled.samples[spread_indices(len(sampled.samples), _SEED_POINTS)]
    else:
        evidence = of_no_signal(reduced)
        seed_points = None
    no_signal = without_signal(job, reduced, seed_points) if problem.signal else None
    other_priors = {}
    if any(part.has_prior_std for part in reduced.trained.parts):
        other_priors = _under_other_priors(job, findings, evidence, seed_points)
    return Evidences(evidence, no_signal, other_priors)


def _of_chains(sampled: Sampled) -> Evidence:
    """Use the chains' own importance weights if they have any, and otherwise make new draws."""
    state = sampled.outcome.state
    weights = state.weights if state.weights.count else _fresh_weights(sampled)
    evidence = weights.evidence.with_error(sampled.prepared.posterior.prior.log_mass_error)
    if state.screen:
        evidence = evidence.with_error(state.screen.rate_error)
    if not sampled.outcome.converged:
        return replace(evidence, doubt="the chains did not converge")
    if state.stalled_at is not None:
        return replace(evidence, doubt=STALLED)
    return evidence


def _fresh_weights(sampled: Sampled) -> Weights:
    """Make importance draws from the chains' proposal, fitted again to their samples."""
    reduced = sampled.prepared.reduced
    settings = reduced.problem.settings.chains
    of_chains = sampled.prepared.posterior
    coordinates = of_chains.coordinates
    posterior = WorkingPosterior(
        sampled.model.model, coordinates, of_chains.likelihood, settings.compiled
    )
    refitted = sampled.outcome.state.proposal.grown(coordinates.working(sampled.samples))
    proposal = ProbitMixture.like(refitted.mixture, posterior.prior)
    rng = stream(reduced.seed, Purpose.EVIDENCE)
    count = settings.evidence_draws
    theta, log_weights = importance_sample(posterior.log_prob, proposal, count, rng)
    sampled.model.calls += int(posterior.prior.contains(theta).sum())
    return Weights.of(log_weights)


def _under_other_priors(
    job: Job, findings: Findings, evidence: Evidence, seed_points: Array | None
) -> dict[str, Evidence]:
    """Temper each afresh, and check it by reweighting. A costly model has reweighting alone."""
    reduced = findings.reduced
    changed = [reduced.with_priors(factor) for factor in _FACTORS.values()]
    if findings.sampled is None:
        estimates = under_other_priors(job, changed, seed_points)
    else:
        estimates = [_reweighted(reduced, each, evidence, findings.outputs) for each in changed]
        if not findings.problem.settings.signal.pace.is_costly:
            tempered = under_other_priors(job, changed, seed_points)
            estimates = list(map(_checked, tempered, estimates))
    return dict(zip(_FACTORS, estimates, strict=True))


def _checked(tempered: Evidence, reweighted: Evidence) -> Evidence:
    """Reweighting can only miss mass, so tempering that falls far below it has lost a mode."""
    allowed = _SIGNIFICANT * math.hypot(reweighted.error, tempered.error) + MOST_ERROR
    return reweighted if reweighted.log_evidence - tempered.log_evidence > allowed else tempered


def _reweighted(reduced: Reduced, changed: Reduced, evidence: Evidence, outputs: Array) -> Evidence:
    """Carry `evidence` over to `changed` priors: Z' = Z times the posterior mean of L' / L."""
    log_ratios = changed.likelihood(outputs) - reduced.likelihood(outputs)
    largest = log_ratios.max()
    weights = np.exp(log_ratios - largest)
    error = math.hypot(evidence.error, weights.std() / weights.mean() / math.sqrt(len(weights)))
    doubt = evidence.doubt or (None if error < MOST_ERROR else "too few draws carry the weight")
    return Evidence(evidence.log_evidence + largest + math.log(weights.mean()), error, doubt)
