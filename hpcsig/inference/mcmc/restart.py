"""What the root does with the posterior itself, between the chains' windows."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.evidence import Evidence, Weights
from hpcsig.inference.likelihood.nuisance import Likelihood
from hpcsig.inference.mcmc import schedule
from hpcsig.inference.mcmc.metropolis import Walkers
from hpcsig.inference.mcmc.schedule import State
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.proposals.gaussian import Mixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.tempering.missed_mass import MissedMass, Probes, check_for_missed_modes
from hpcsig.inference.tempering.refit import Fisher
from hpcsig.inference.tempering.tempering import Effort, Tempering
from hpcsig.inference.tempering.weighted_sample import effective_size, relative
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

_FAST = Effort(batch=1200, least=1000, goal=1200, most=120_000, components=40)
_SLOW = Effort(batch=400, least=200, goal=400, most=8000, components=24, tails=0.08)
_EVIDENCE_ONLY = Effort(batch=1200, least=1000, goal=200, most=40_000, components=40)
_ATTEMPTS, _EVIDENCE_ERROR = 4, 0.05
_TRIAL = 512
_AUDIT = 1024


@dataclass(frozen=True)
class ModeFinder:
    """Surveys a posterior, and audits its chains.

    Attributes
    ----------
    bank, optima
        What the search set out from, and what it found.
    fisher
        The Fisher matrix of the likelihood, if that is one of least squares.
    surveys_first
        Whether the chains wait for a survey, or begin at the optima and warm themselves up.
        Then they get one only if they fail.
    """

    prior: Prior
    likelihood: Likelihood
    prior_samples: PriorSamples
    optima: Mixture
    fisher: Fisher | None
    seed: int
    slow: bool
    tempers_first: bool

    def survey(self, state: State, log_prob: LogProb, seed_points: Array | None = None) -> State:
        """Begin a round with a new proposal, which covers `seed_points` and any stuck chain."""
        # A slow model's second survey only mends the first; later ones grow as a fast one's do.
        doublings = min(max(state.temperings - self.slow, 0), 4)
        effort = _suited(_SLOW if self.slow else _FAST, self.prior).times(2**doublings)
        rng = stream(self.seed, Purpose.TEMPERING, state.temperings)
        survey = Tempering(log_prob, self.prior, effort, rng, self.fisher)
        earlier = state.tempered
        if not earlier and not self.tempers_first:  # the search was thorough: mend the chains' own
            earlier = ProbitMixture.like(state.proposal.mixture, self.prior)
        elif not (earlier and self.slow):  # a second look from the prior may find more
            prior_samples = self._from_prior()
            survey.temper(prior_samples.theta, prior_samples.log_prob)
            survey.visit(self.optima if earlier else state.proposal.mixture)
        if earlier:
            survey.resume(earlier)
            survey.follow(state.walkers.points[:: -(-len(state.walkers) // 64)])
        if seed_points is not None and len(seed_points):
            survey.follow(seed_points)
        proposal = survey.refine()
        walkers = Walkers(*survey.starts(len(state.walkers)), state.walkers.generators)
        return schedule.after_survey(state, proposal, walkers, survey.calls)

    def check_for_missed_modes(self, state: State, draws: Draws, log_prob: LogProb) -> MissedMass:
        """Look for mass that `draws` of the chains in `state` have missed."""
        proposal = state.tempered or ProbitMixture.like(state.proposal.mixture, self.prior)
        count = _AUDIT // 2 if self.slow else _AUDIT * (4 if state.tempered else 1)
        rng = stream(self.seed, Purpose.IMPORTANCE, state.drawn)
        unused = None if state.tempered else self._from_prior(_AUDIT)
        return check_for_missed_modes(draws, proposal, log_prob, count, rng, unused)

    def _from_prior(self, count: int | None = None) -> Probes:
        theta, curves = self.prior_samples.theta[:count], self.prior_samples.curves[:count]
        log_prior = self.prior.log_density(theta)
        return Probes(theta, log_prior, log_prior + self.likelihood(curves))


def is_nearly_gaussian(log_prob: LogProb, optima: Mixture, seed: int) -> bool:
    """Tell whether the Fisher matrices at `optima` describe the posterior well."""
    rng, size = stream(seed, Purpose.IMPORTANCE), optima.means.shape[1]
    normals, choices = rng.standard_normal((1, _TRIAL, size)), rng.random((1, _TRIAL))
    (points,), (density,) = optima.guarded().draw(normals, choices)
    log_weights = np.fmax(log_prob(points.T.copy()), -np.inf) - density
    return effective_size(relative(log_weights)) > _TRIAL / 2


def evidence_from_prior(
    log_prob: LogProb, prior: Prior, seed: int, seed_points: Array | None = None
) -> Evidence:
    """Estimate ln Z with no start and no chains: by a short survey, then fresh draws.

    The survey also covers `seed_points` (n, d), which are draws of a posterior much like this one.
    """
    effort, rng = _suited(_EVIDENCE_ONLY, prior), stream(seed, Purpose.TEMPERING)
    survey, theta = Tempering(log_prob, prior, effort, rng), prior.draw(rng, 2 * effort.batch)
    survey.temper(theta, log_prob(theta))
    if seed_points is not None:
        survey.cover(seed_points)
    for attempt in range(_ATTEMPTS):
        theta, log_density = survey.refine().draw(rng, 4 * effort.batch * 2**attempt)
        log_weights = np.fmax(log_prob(theta), -np.inf) - log_density
        evidence = Weights.of(log_weights).evidence
        if not evidence.error > _EVIDENCE_ERROR:
            break
        survey.follow(theta[np.argsort(log_weights)[-8:]])
    return evidence


def _suited(effort: Effort, prior: Prior) -> Effort:
    """A covariance has about d^2 / 2 numbers to be learnt."""
    factor = max(len(prior.names) / 8, 1) ** 2
    return replace(effort.times(factor), components=math.ceil(effort.components / factor**0.5))
