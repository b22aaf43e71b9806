"""Looking beyond the chains: the check for missed modes, and a new round from tempering."""

import math
from dataclasses import dataclass, replace

import numpy as np

from hpcsig.arrays import Array
from hpcsig.inference.evidence import STALLED, Evidence, Weights, importance_sample
from hpcsig.inference.likelihood.interface import Likelihood
from hpcsig.inference.mcmc.metropolis import Walkers
from hpcsig.inference.mcmc.schedule import WARM_UP, State
from hpcsig.inference.mcmc.warm_up import WarmUp
from hpcsig.inference.optimize.least_squares import LeastSquares
from hpcsig.inference.optimize.optima import PriorSamples
from hpcsig.inference.posterior.draws import Draws, LogProb
from hpcsig.inference.proposals.gaussian import GaussianMixture
from hpcsig.inference.proposals.probit import ProbitMixture
from hpcsig.inference.proposals.screened import ScreenedMixture
from hpcsig.inference.tempering.missed_mass import MissedMass, Probes, check_for_missed_modes
from hpcsig.inference.tempering.screener import Screener, log_prob_of
from hpcsig.inference.tempering.tempering import Effort, Tempering
from hpcsig.inference.tempering.weighted_sample import effective_size, relative
from hpcsig.signals.models import Model
from hpcsig.signals.priors import Prior
from hpcsig.streams import Purpose, stream

# A slow model spends a third of the calls in a stage. The evidence alone needs no good tails.
_FAST = Effort(batch=1200, least=1000, goal=1200, most=120_000, components=40)
_SLOW = Effort(batch=400, least=200, goal=400, most=8000, components=24, tails=0.08)
_EVIDENCE_ONLY = Effort(batch=1200, least=1000, goal=200, most=40_000, components=40)
_ATTEMPTS, _EVIDENCE_ERROR = 4, 0.05  # in ln Z, which is too little to sway a comparison
_TRIAL = 512  # points, of which half must be effective in a posterior that is nearly Gaussian
_CHECK = 1024  # points in a check for missed modes; half if slow, or four times as many if tempered


@dataclass(frozen=True)
class ModeFinder:
    """Tempers a posterior for its chains, and checks them for missed modes.

    Attributes
    ----------
    prior_samples, optima
        What the search set out from, and what it found.
    squares
        The likelihood as one of least squares, if it is, which gives Fisher matrices.
    tempers_first
        Whether the chains wait for tempering, or begin at the optima and warm themselves up.
    is_thorough
        Whether the search for optima was, so that the first tempering needs no stages.
    """

    prior: Prior
    likelihood: Likelihood
    prior_samples: PriorSamples
    optima: GaussianMixture
    squares: LeastSquares | None
    seed: int
    slow: bool
    tempers_first: bool
    is_thorough: bool = False

    def is_awaited(self, state: State) -> bool:
        """Tempering comes first, or else when a round of the chains' own warm-up has failed."""
        return state.has_failed or (self.tempers_first and not (state.drawn or state.temperings))

    def temper(
        self, state: State, log_prob: LogProb, model: Model, seed_points: Array | None = None
    ) -> State:
        """Begin a round with a new proposal, which covers `seed_points` and any stuck chain.

        A slow `model` is called in place of `log_prob`, since a surrogate needs its outputs.
        """
        # A slow model's second tempering only mends the first; later ones grow as a fast one's do.
        doublings = min(max(state.temperings - self.slow, 0), 4)
        effort = _suited(_SLOW if self.slow else _FAST, self.prior).times(2**doublings)
        rng = stream(self.seed, Purpose.TEMPERING, state.temperings)
        screener, squares = self._screener(state, model) if self.slow else None, self.squares
        if screener:
            log_prob = screener.log_prob
            squares = replace(squares, model=screener.cheapest) if squares else None
        fisher = squares.fisher if squares else None
        tempering = Tempering(log_prob, self.prior, effort, rng, fisher, screener)
        earlier, stalled_at = state.tempered.mixture if state.tempered else None, state.stalled_at
        if not earlier and not self.tempers_first:  # the search was thorough: mend the chains' own
            earlier = tempering.converted(state.proposal.mixture)
        elif not (earlier and self.slow):  # a second look from the prior may find more
            prior_samples = self._from_prior()
            tempering.temper(
                prior_samples.theta, prior_samples.log_prob, self.is_thorough and not earlier
            )
            stalled_at = tempering.stalled_at
            tempering.visit(self.optima if earlier else state.proposal.mixture)
        if earlier:
            tempering.resume(earlier)
            tempering.follow(state.walkers.points[:: -(-len(state.walkers) // 64)])
        if seed_points is not None and len(seed_points):
            tempering.follow(seed_points)
        proposal = tempering.refine()
        walkers = Walkers(*tempering.starts(len(state.walkers)), state.walkers.generators)
        return state.restarted(
            tempered=ProbitMixture(proposal.probit, proposal.mixture),
            surrogate=screener.surrogate if screener else None,
            screen=proposal.screen if isinstance(proposal, ScreenedMixture) else None,
            walkers=walkers,
            warmed=len(WARM_UP),
            temperings=state.temperings + 1,
            tempering_calls=state.tempering_calls + (screener or tempering).calls,
            stalled_at=stalled_at,
        )

    def screened(self, proposal: ProbitMixture, state: State) -> ProbitMixture:
        """Put `proposal` behind the screen of `state`, if there is one."""
        if not (state.screen and state.surrogate):
            return proposal
        predicted = log_prob_of(self.prior, self.likelihood, state.surrogate)
        return ScreenedMixture(proposal.probit, proposal.mixture, predicted, state.screen)

    def check(self, warm_up: WarmUp, draws: Draws, log_prob: LogProb) -> MissedMass:
        """Look for mass that the chains' `draws` have missed."""
        state = warm_up.state
        proposal = self.screened(warm_up.proposal(self.prior), state)
        # Tempering has used the prior samples. Without it, they are a fresh test that is free.
        unused = None if state.temperings else self._from_prior(_CHECK)
        count = _CHECK // 2 if self.slow else _CHECK * (1 if unused else 4)
        rng = stream(self.seed, Purpose.IMPORTANCE, state.drawn)
        return check_for_missed_modes(draws, proposal, log_prob, count, rng, unused)

    def _screener(self, state: State, model: Model) -> Screener:
        screener = Screener(model, self.prior, self.likelihood)
        if state.surrogate:
            screener.learn(state.surrogate.centres, state.surrogate(state.surrogate.centres))
        else:
            screener.learn(self.prior_samples.theta, self.prior_samples.curves)
        return screener

    def _from_prior(self, count: int | None = None) -> Probes:
        theta, curves = self.prior_samples.theta[:count], self.prior_samples.curves[:count]
        log_prior = self.prior.log_density(theta)
        return Probes(theta, log_prior, log_prior + self.likelihood(curves))


def is_nearly_gaussian(log_prob: LogProb, optima: GaussianMixture, seed: int) -> bool:
    """Tell whether the Fisher matrices at `optima` describe the posterior well."""
    rng, size = stream(seed, Purpose.IMPORTANCE), optima.means.shape[1]
    normals, choices = rng.standard_normal((1, _TRIAL, size)), rng.random((1, _TRIAL))
    (points,), (density,) = optima.guarded().draw(normals, choices)
    log_weights = np.fmax(log_prob(points.T.copy()), -np.inf) - density
    return effective_size(relative(log_weights)) > _TRIAL / 2


def evidence_from_prior(
    log_prob: LogProb, prior: Prior, seed: int, seed_points: Array | None = None
) -> Evidence:
    """Estimate ln Z with no chains: by a short tempering, then fresh draws.

    The tempering also covers `seed_points` (n, d), which are draws of a similar posterior.
    """
    effort, rng = _suited(_EVIDENCE_ONLY, prior), stream(seed, Purpose.TEMPERING)
    tempering, theta = Tempering(log_prob, prior, effort, rng), prior.draw(rng, 2 * effort.batch)
    tempering.temper(theta, log_prob(theta))
    if seed_points is not None:
        tempering.cover(seed_points)
    for attempt in range(_ATTEMPTS):
        count = 4 * effort.batch * 2**attempt
        theta, log_weights = importance_sample(log_prob, tempering.refine(), count, rng)
        evidence = Weights.of(log_weights).evidence
        if not evidence.error > _EVIDENCE_ERROR:
            break
        tempering.follow(theta[np.argsort(log_weights)[-8:]])
    return evidence if tempering.stalled_at is None else replace(evidence, doubt=STALLED)


def _suited(effort: Effort, prior: Prior) -> Effort:
    """A covariance has about d^2 / 2 numbers to be learnt."""
    factor = max(len(prior.names) / 8, 1) ** 2
    return replace(effort.times(factor), components=math.ceil(effort.components / factor**0.5))
